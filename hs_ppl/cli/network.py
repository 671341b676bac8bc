"""The command for gene networks."""

from pathlib import Path
from typing import Any

import click

from hs_ppl.cli.options import FILE, file_options, fit_options, given, out_option
from hs_ppl.cli.run import Run
from hs_ppl.cli.terminal import say


@click.command()
@click.argument("expression", type=FILE)
@click.option(
    "--prior-network", type=FILE, help="An edge list, adjacency matrix, SIF or GMT, matched by name."
)
@click.option(
    "--prior-column", metavar="COLUMN", help="The edge list's classes or weights (0: no edge); or none."
)
@click.option(
    "--codata",
    type=FILE,
    multiple=True,
    help="A prior network, or pairs of genes with a column for each weight. Repeat it for several.",
)
@click.option("--prior-expression", type=FILE, help="A second data set, whose network becomes the prior.")
@click.option("--covariates", type=FILE, help="A table of columns to adjust for; they may be categorical.")
@click.option("--transform", metavar="NAME", help="Of each gene: none (default), log or rank-normal.")
@click.option(
    "--transpose/--no-transpose", default=None, help="Genes are in rows (default: only if the ids show it)."
)
@click.option(
    "--rule", metavar="NAME", help="How edges are selected: fdr (default), threshold (the paper's) or dss."
)
@click.option("--fdr", type=float, help="The false discovery rate of the rule fdr (default 0.1).")
@click.option(
    "--robust/--no-robust",
    default=None,
    help="Correct for noisy samples, stray cells and hidden factors (default), or fit the data as they are.",
)
@click.option("--factors", type=int, help="Remove so many hidden factors (default: as the data suggest).")
@click.option("--all-pairs", is_flag=True, help="Write every pair of genes, not only the selected edges.")
@file_options
@fit_options("likelihood")
@out_option
def network(out: Path, all_pairs: bool, codata: tuple[Path, ...], **options: Any) -> None:
    """Reconstruct a gene network from an EXPRESSION table with samples in rows."""
    with Run(out, "edges.csv", "network.graphml", "prior_edges.csv") as run:
        from hs_ppl.applications import network as application
        from hs_ppl.io.output import write_csv

        found = application.network(codata=codata or None, **given(options))
        write_csv(found.edges(all_pairs), out / "edges.csv")
        found.to_graphml(out / "network.graphml")
        if found.learned_prior is not None:
            write_csv(found.learned_prior, out / "prior_edges.csv")
        say(found)
        selection = {"rule": found.rule, "fdr": found.fdr, "level": found.level, "classes": found.classes()}
        cleaning = found.cleaning and found.cleaning.describe()
        run.finish(found, found.fit, selection=selection, cleaning=cleaning, converged=found.converged)
