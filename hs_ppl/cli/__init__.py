"""The ``hs-ppl`` command: arguments in, files out. Commands import what computes only when they run."""

from typing import Any

import click

from hs_ppl import __version__
from hs_ppl.cli.eqtl import eqtl
from hs_ppl.cli.network import network
from hs_ppl.cli.regression import compare_priors, demo, fit, report, validate
from hs_ppl.errors import InputError, NumericalError


class _Commands(click.Group):
    """Shows the package's errors as messages: exit code 2 for bad input, 1 for a failed computation."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, NumericalError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="hs-ppl")
def main() -> None:
    """Sparse regression with grouped shrinkage priors, and the evidence of how far to trust it.

    Start with: hs-ppl demo
    """


for _command in (demo, fit, validate, compare_priors, network, eqtl, report):
    main.add_command(_command)
