"""Time and peak memory of hs.eqtl on simulated genes with linkage, locally and on Dask.

Each run is a new process, so its time includes importing, compiling, reading the PLINK file and starting
workers. Memory is the largest sampled sum of the resident sizes of that process and its workers.

The rows for 20,000 genes are projections: the straight line through the two measured sizes. That assumes
genes of the same size, as many rounds of empirical Bayes and the same cores. It overstates memory if the
cache of blocks, which has a cap, was not yet full in the smaller run.
"""

import multiprocessing
import os
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from bed_reader import to_bed

import hs_ppl as hs
from comparisons import common

PROJECTED = 20_000
WINDOW, GENE_SPACING = 100_000, 150_000
"""The default window of hs.eqtl, and about the mean distance between human protein-coding genes."""
GENE_LENGTH = 30_000
FOUNDERS, SWITCH, MUTATION = 12, 0.02, 0.005


def haplotypes(count: int, snps: int, rng: np.random.Generator) -> np.ndarray:
    """(snps, count) alleles. Each haplotype is a mosaic of a few founders', so that linkage decays."""
    alleles, founder = np.empty((snps, count), np.int8), rng.integers(FOUNDERS, size=count)
    for snp in range(snps):
        founder = np.where(rng.random(count) < SWITCH, rng.integers(FOUNDERS, size=count), founder)
        carried = rng.permutation(FOUNDERS) < rng.integers(1, FOUNDERS // 2 + 1)
        alleles[snp] = carried[founder] ^ (rng.random(count) < MUTATION)
    return alleles


def simulate(folder: Path, genes: int, people: int, snps_per_gene: int) -> None:
    """Write a study. Half the genes have an eQTL, likelier inside, that explains 10 to 40% of variance."""
    rng = np.random.default_rng(0)
    length, ids = genes * GENE_SPACING + 2 * WINDOW, [f"person{k}" for k in range(people)]
    count = snps_per_gene * length // (2 * WINDOW + GENE_LENGTH)
    positions = np.sort(rng.choice(length, count, replace=False)) + 1
    dosages = haplotypes(2 * people, count, rng).reshape(count, 2, people).sum(axis=1, dtype=np.int8)
    properties = {"iid": ids, "chromosome": ["1"] * count, "bp_position": positions}
    properties |= {
        "sid": [f"snp{k}" for k in range(count)],
        "allele_1": ["A"] * count,
        "allele_2": ["G"] * count,
    }
    to_bed(folder / "genotypes.bed", dosages.T, properties=properties)

    names, starts = [f"gene{k}" for k in range(genes)], WINDOW + GENE_SPACING * np.arange(genes)
    ends = starts + (GENE_LENGTH * rng.uniform(0.2, 1.8, genes)).astype(int)
    expression = rng.standard_normal((genes, people))
    for gene in np.flatnonzero(rng.random(genes) < 0.5):
        near = np.arange(*positions.searchsorted([starts[gene] - WINDOW, ends[gene] + WINDOW]))
        odds = np.where((starts[gene] <= positions[near]) & (positions[near] <= ends[gene]), 5.0, 1.0)
        causal, share = dosages[rng.choice(near, p=odds / odds.sum())], rng.uniform(0.1, 0.4)
        expression[gene] += np.sqrt(share / (1 - share)) * causal / causal.std()
    pd.DataFrame(expression.T, ids, names).to_csv(folder / "expression.csv", index_label="sample")
    bounds = pd.DataFrame({"gene_id": names, "chrom": "1", "start": starts, "end": ends})
    bounds.to_csv(folder / "genes.csv", index=False)


def _map(folder: Path, workers: int | None) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # Or only the first run would pay for compiling.
    files = (folder / name for name in ("genotypes.bed", "expression.csv", "genes.csv"))
    result = hs.eqtl(*files, workers=workers)
    np.savez(
        folder / "answer.npz",
        mean=np.concatenate([each.mean for each in result.fit.posteriors]),
        sweeps=[each.sweeps for each in result.fit.posteriors],
        selected=result.genes()["selected"].sum(),
        converged=result.fit.converged,
    )


def measure(folder: Path, workers: int | None) -> tuple[dict[str, Any], np.ndarray]:
    """Map the study in a new process; give the measurements and the standardised posterior means."""
    process = multiprocessing.get_context("spawn").Process(target=_map, args=(folder, workers))
    began, total, largest = time.perf_counter(), 0, 0
    process.start()
    main = psutil.Process(process.pid)
    while process.is_alive():
        with suppress(psutil.NoSuchProcess):
            sizes = [each.memory_info().rss for each in (main, *main.children(recursive=True))]
            total, largest = max(total, sum(sizes)), max(largest, *sizes)
        process.join(0.25)
    seconds = time.perf_counter() - began
    if process.exitcode:
        raise SystemExit(f"The run with workers={workers} failed.")
    with np.load(folder / "answer.npz") as answer:
        return {
            "seconds": seconds,
            "peak_gb": total / 1e9,
            "largest_process_gb": largest / 1e9,
            "coefficients": len(answer["mean"]),
            "sweeps_per_gene": float(answer["sweeps"].mean()),
            "selected_genes": int(answer["selected"]),
            "converged": bool(answer["converged"]),
        }, answer["mean"]


def compare(genes: int, people: int, snps: int, workers: int) -> list[dict[str, Any]]:
    """A row for the local run and one for Dask, with the largest difference between their means."""
    with tempfile.TemporaryDirectory() as name:
        simulate(Path(name), genes, people, snps)
        (local, expected), (dask, found) = (measure(Path(name), count) for count in (None, workers))
    head = {"genes": genes, "people": people, "source": "measured"}
    return [
        {"run": "local", **head, **local},
        {"run": f"{workers} workers", **head, **dask, "largest_difference": np.abs(found - expected).max()},
    ]


def project(small: dict[str, Any], large: dict[str, Any]) -> dict[str, Any]:
    """The straight line through two measured rows, at `PROJECTED` genes."""
    beyond = (PROJECTED - large["genes"]) / (large["genes"] - small["genes"])
    grown = ("seconds", "peak_gb", "largest_process_gb", "coefficients")
    head = {"run": large["run"], "genes": PROJECTED, "people": large["people"], "source": "projected"}
    return head | {name: large[name] + beyond * (large[name] - small[name]) for name in grown}


def main(argv: list[str] | None = None) -> None:
    """Write genome_wide.csv."""
    flags = common.parser(__doc__)
    flags.add_argument("--people", type=int, default=100)
    flags.add_argument("--snps", type=int, default=220, help="the mean number in a gene's window")
    flags.add_argument("--workers", type=int, default=2)
    args = common.arguments(flags, argv)
    sizes = (
        [(3, 40, 12), (4, 40, 12)]
        if args.quick
        else [(genes, args.people, args.snps) for genes in (200, 2000)]
    )
    small, large = (
        common.cached(args.cache, ("genome-wide", *size, args.workers), partial(compare, *size, args.workers))
        for size in sizes
    )
    rows = [*small, *large, *map(project, small, large)]
    common.write_table(pd.DataFrame(rows), args.out, "genome_wide")


if __name__ == "__main__":
    main()
