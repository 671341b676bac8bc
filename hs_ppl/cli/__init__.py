"""The ``hs-ppl`` command: arguments in, files out. Commands import what computes only when they run."""

import atexit
import gc
from typing import Any

import click

from hs_ppl import __version__
from hs_ppl.cli.eqtl import eqtl
from hs_ppl.cli.memory_cap import fit_under_cap, out_of_memory
from hs_ppl.cli.network import network
from hs_ppl.cli.regression import compare_priors, demo, fit, report, validate
from hs_ppl.cli.repeats import check_repeats, spread
from hs_ppl.cli.terminal import escape_unprintable, say, terminal
from hs_ppl.errors import InputError, NumericalError, is_out_of_memory


class _Commands(click.Group):
    """Shows the package's errors as messages: exit code 2 for bad input, 1 for a failed computation."""

    def main(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        escape_unprintable()
        if not args and set(kwargs) <= {"prog_name"}:
            # The process is ours, and collecting garbage takes a fifth of its start.
            gc.set_threshold(1_000_000)
            atexit.register(gc.freeze)
        return super().main(*args, **kwargs)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None:
            arguments = spread("--genotypes", arguments)
            check_repeats(command, ctx, arguments)
            if not set(ctx.help_option_names).intersection(arguments):
                fit_under_cap()
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with terminal():
                return super().invoke(ctx)
        except (InputError, NumericalError) as error:
            message, code = str(error), 2 if isinstance(error, InputError) else 1
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            message, code = out_of_memory(), 2
        say(f"Error: {message}", err=True)
        ctx.exit(code)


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
