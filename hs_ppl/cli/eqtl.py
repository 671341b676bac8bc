"""The command for eQTL mapping."""

from pathlib import Path
from typing import Any

import click

import hs_ppl as hs
from hs_ppl.cli.options import FILE, file_options, fit_options, given, out_option
from hs_ppl.cli.run import Run
from hs_ppl.cli.terminal import say


@click.command(short_help="Map cis-eQTL from genotypes and expression.")
@click.option(
    "--genotypes",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    multiple=True,
    help="VCF, BCF, PLINK 1 or 2 (a file or the prefix), or a table of dosages. Several are joined.",
)
@click.option(
    "--expression", type=FILE, required=True, help="A FastQTL, tensorQTL or QTLtools BED, or a table."
)
@click.option(
    "--genes",
    type=FILE,
    help="Bounds: a table (gene_id, chrom, start, end), BED or GTF (default: the expression BED's).",
)
@click.option("--covariates", type=FILE, help="A table with samples in rows or in columns.")
@click.option("--annotation", type=FILE, help="A BED whose classes (column 4) form further groups of SNPs.")
@click.option("--codata", type=FILE, help="A table of annotations with a row for each SNP, by its id.")
@click.option(
    "--distance", is_flag=True, default=None, help="Use the distance from the gene's start as co-data."
)
@click.option(
    "--factors",
    type=lambda text: int(text) if text.isdecimal() else text,
    metavar="COUNT|auto",
    help="Add so many principal components of the expression to the covariates.",
)
@click.option("--winsorize", is_flag=True, default=None, help="Clip outlying expression.")
@click.option("--window", type=int, help="Bases to search before and after each gene (default 100000).")
@click.option("--maf", type=float, help="The smallest minor allele frequency (default 0.05).")
@click.option("--coding", metavar="NAME", help="additive (default), or dominant as in the paper.")
@click.option("--transform", metavar="NAME", help="Of the expression: none (default), log or rank-normal.")
@click.option("--rule", metavar="NAME", help="Which SNPs are selected: fdr (default), threshold or dss.")
@click.option("--fdr", type=float, help="The false discovery rate among genes (default 0.05).")
@click.option("--level", type=float, help="The probability of each credible set (default 0.95).")
@file_options
@fit_options("intercept")
@out_option
def eqtl(out: Path, **options: Any) -> None:
    """Regress each gene on the SNPs in and around it, and write genes.csv, signals.csv and snps.csv."""
    from hs_ppl.io.output import write_csv

    with Run(out, "genes.csv", "signals.csv", "snps.csv") as run:
        result = hs.eqtl(**given(options))
        genes = result.genes()
        write_csv(genes, out / "genes.csv")
        write_csv(result.signals(), out / "signals.csv")
        write_csv(result.snps_by_gene(), out / "snps.csv")
        say(result)
        skipped = genes.query("method == 'skipped'").set_index("gene")["reason"]
        run.finish(
            result,
            result.fit,
            eqtl=result.settings,
            counts=result.counts,
            skipped=skipped,
            converged=result.converged,
        )
