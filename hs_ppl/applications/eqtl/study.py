"""Joining genotypes, expression, gene bounds and covariates into one regression for each gene."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from hs_ppl.applications.eqtl.correction import check_choice, winsorised, with_components
from hs_ppl.applications.eqtl.places import place_genes
from hs_ppl.applications.eqtl.store import Store
from hs_ppl.applications.eqtl.variants import CODINGS, classify, distinct_names, prepare
from hs_ppl.errors import DataWarning, InputError, listing, require_choice, warn
from hs_ppl.io.codata import read_codata
from hs_ppl.io.expression import read_covariates, read_expression
from hs_ppl.io.genes import genes_of_expression, read_annotation, read_genes
from hs_ppl.io.genome import Regions
from hs_ppl.io.genotypes import Reader, open_genotypes
from hs_ppl.io.sheets import Source
from hs_ppl.problem.alignment import MISSING, align, complete
from hs_ppl.problem.codata import match_codata
from hs_ppl.problem.matrices import Matrix, called
from hs_ppl.problem.projection import Projection
from hs_ppl.problem.regression import require_rows
from hs_ppl.problem.screening import announce, counted
from hs_ppl.problem.transforms import TRANSFORMS, transformed
from hs_ppl.progress import progress_bar

_NOT_GENOTYPED = "Its chromosome is not in the genotypes."
_CLIPPED, _COMPONENTS = "expression values clipped", "expression components added to the covariates"
_ROUTINE = (
    "variants in the genes' windows",
    "variants left out: minor allele frequency below maf",
    "variants used",
    _CLIPPED,
    _COMPONENTS,
)


@dataclass(frozen=True)
class Preparation:
    """The keywords of `hs_ppl.eqtl` that turn files into regressions, checked. They are described there."""

    window: int
    maf: float
    coding: str
    transform: str
    missing: str
    factors: int | str = 0
    winsorize: bool = False
    distance: bool = False

    def __post_init__(self) -> None:
        check_choice(self.factors)
        require_choice("coding", self.coding, CODINGS)
        require_choice("transform", self.transform, TRANSFORMS)
        require_choice("way to treat missing values", self.missing, MISSING)
        if not (isinstance(self.window, Real) and 0 <= self.window < 1e12 and self.window % 1 == 0):
            raise InputError(f"window must be a whole number of bases, such as 100000; got {self.window!r}.")
        if not (isinstance(self.maf, Real) and 0 <= self.maf <= 0.5):
            raise InputError(f"maf must be a frequency from 0 to 0.5, such as 0.05; got {self.maf!r}.")


class Study(NamedTuple):
    """What is known of a study apart from its numbers.

    Attributes
    ----------
    genes
        Every gene of the expression: its bounds, the range first:last of its rows in ``variants``, and the
        reason if it has no regression.
    variants
        Those that passed the filters, in order of chromosome and position.
    counts
        The samples, genes and variants that were read, used, left out or changed.
    """

    genes: pd.DataFrame
    variants: pd.DataFrame
    counts: dict[str, int]
    preparation: Preparation


def assemble(
    genotypes: Source | Sequence[Source],
    expression: Source,
    genes: Source | None,
    covariates: Source | None,
    annotation: Source | None,
    preparation: Preparation,
    progress: bool | None,
    codata: Source | None = None,
) -> tuple[Study, Store]:
    """Read and check the small inputs, then make one pass over the genotypes in the genes' windows."""
    reader = open_genotypes(genotypes)
    announce(f"Read {reader.name}: the genotypes of {counted(reader.samples, 'sample')}.")
    columns, values, unshrunk, counts = _samples(reader, expression, covariates, preparation)
    bounds = (
        genes_of_expression(expression)
        if genes is None
        else read_genes(genes, reader.declared, preparation.distance)
    )
    source = expression if genes is None else genes
    name = source if isinstance(source, str | PathLike) else called(source, "genes")
    announce(f"Read {name}: the places of {counted(bounds['gene'].tolist(), 'gene')}.")
    table, reader.gene_chromosomes = place_genes(values, bounds), set(bounds["chromosome"])
    intervals = None if annotation is None else read_annotation(annotation)
    known = read_codata(codata) if isinstance(codata, str | PathLike) else codata
    store, window = Store(unshrunk), int(preparation.window)
    regions, parts = Regions(table[table["reason"] == ""], window), []
    with progress_bar("Reading genotypes", None, progress, " variants") as bar:
        for batch in reader.read(regions, columns):
            kept, dosages = prepare(batch, preparation.maf, preparation.coding, counts)
            store.append(dosages)
            parts.append(kept)
            bar.update(len(batch.variants))
    _require_variants(reader, regions, counts, preparation)
    variants = pd.concat(parts, ignore_index=True).reset_index(names="row")
    variants = variants.sort_values(["chromosome", "position", "row"], ignore_index=True)
    variants = variants.assign(
        snp=distinct_names(variants, counts), annotation=classify(variants, intervals, counts)
    )
    table = _windows(table, variants, window, reader.chromosomes)
    usable = (table["reason"] == "").to_numpy()
    store.index_genes(variants, table[usable], values.values.T[usable])
    if known is not None or preparation.distance:
        of_snps = None if known is None else match_codata(known, [variants["snp"].tolist()], "SNP")[0]
        store.index_codata(of_snps, _starts(table[usable]) if preparation.distance else None)
    counts += reader.counts
    used = f"{counted(variants['snp'].tolist(), 'variant')} in {counts['samples used']:,} samples"
    announce(f"Read {counts[_ROUTINE[0]]:,} variants near the genes; using {used}.")
    _warn(table, counts, reader)
    return Study(
        table.drop(columns="strand", errors="ignore"), variants.drop(columns="row"), dict(counts), preparation
    ), store


def _samples(
    reader: Reader, expression: Source, covariates: Source | None, preparation: Preparation
) -> tuple[np.ndarray, Matrix, Matrix, Counter[str]]:
    """The shared samples: their places among the genotypes, their expression and their covariates."""
    known = {name for sample in reader.samples for name in (sample, *_individual_ids(sample))}
    tables = [read_expression(expression, known)]
    ids = _as_in_expression(reader, tables[0])
    tables = [Matrix(reader.name, np.arange(len(ids))[:, None], ("place",), ids), *tables]
    tables += [] if covariates is None else [read_covariates(covariates, ids)]
    for table in tables:
        if table.samples is None:
            raise InputError(
                f"{table.what} has no sample ids to join it to the genotypes by. Give ids such as "
                f"{listing(reader.samples, 3)} as its header, its first column or its index."
            )
    counts = Counter(
        {"samples with genotypes": len(reader.samples), "samples with expression": len(tables[1].values)}
    )
    places, values, *rest = complete(*align(*tables), missing=preparation.missing)
    unshrunk = rest[0] if rest else Matrix("covariates", np.empty((len(places.values), 0)), ())
    counts["samples used"] = len(places.values)
    require_rows(values.what, len(places.values), Projection(unshrunk.values, intercept=True).rank)
    values = transformed(values, preparation.transform)
    if preparation.winsorize:
        values, counts[_CLIPPED] = winsorised(values, unshrunk)
    if preparation.factors:
        given, unshrunk = len(unshrunk.columns), with_components(values, unshrunk, preparation.factors)
        counts[_COMPONENTS] = len(unshrunk.columns) - given
        announce(f"Added {counts[_COMPONENTS]} principal component(s) of the expression to the covariates.")
    return places.values[:, 0], values, unshrunk, counts


def _starts(genes: pd.DataFrame) -> np.ndarray:
    """Each gene's transcription start, and the direction in which it is read; + where no strand is known."""
    reverse = (
        genes["strand"].isin(["-", "-1"]).to_numpy() if "strand" in genes else np.zeros(len(genes), bool)
    )
    if "strand" not in genes and (genes["end"] - genes["start"] > 1).any():
        warn("The genes have no strands, so each is taken to start at its lower coordinate.", DataWarning)
    return np.column_stack([np.where(reverse, genes["end"], genes["start"]), 1 - 2 * reverse]).astype(
        np.int64
    )


def _individual_ids(sample: str) -> list[str]:
    """What the individual id may be, if this is PLINK's FID_IID. Either part may hold a "_" itself."""
    return [sample[found.end() :] for found in re.finditer("_", sample)]


def _as_in_expression(reader: Reader, expression: Matrix) -> tuple[str, ...]:
    """The genotypes' sample ids, without their family ids if only then do they match the expression's."""
    known = set(expression.samples or ())
    if known.intersection(reader.samples) or not all("_" in sample for sample in reader.samples):
        return reader.samples
    ids = tuple(
        next((name for name in _individual_ids(sample) if name in known), sample) for sample in reader.samples
    )
    if changed := [(old, new) for old, new in zip(reader.samples, ids, strict=True) if old != new]:
        message = (
            f"{reader.name}: the sample ids were read as PLINK's FID_IID, and matched by IID: "
            f"'{changed[0][0]}' is '{changed[0][1]}'."
        )
        warn(message, DataWarning)
    return ids


def _require_variants(
    reader: Reader, regions: Regions, counts: Counter[str], preparation: Preparation
) -> None:
    if counts["variants used"]:
        return
    if found := counts["variants in the genes' windows"]:
        raise InputError(
            f"None of the {found:,} variants of {reader.name} near the genes varies with a minor allele "
            f"frequency of at least {preparation.maf}. Lower maf, or check the genotypes."
        )
    if unusable := [f"{count:,} {what}" for what, count in reader.counts.items() if "left out" in what]:
        raise InputError(f"{reader.name} has no genotypes to use near the genes: {unusable[0]}.")
    raise InputError(
        f"{reader.name} has no variant with genotypes within {preparation.window:,} bases of a gene. Its "
        f"chromosomes are {listing(sorted(reader.chromosomes))}, and the genes' are "
        f"{listing(regions.spans)}. Check their names and the genome build, or widen the window."
    )


def _windows(genes: pd.DataFrame, variants: pd.DataFrame, window: int, genotyped: set[str]) -> pd.DataFrame:
    """Add each gene's range of variants, and the reason where it is empty."""
    first, last = np.zeros((2, len(genes)), dtype=np.int64)
    on = variants.groupby("chromosome").indices
    for chromosome, rows in genes.groupby("chromosome").indices.items():
        if chromosome in on:
            positions, offset = variants["position"].to_numpy()[on[chromosome]], on[chromosome][0]
            start, end = genes[["start", "end"]].iloc[rows].to_numpy(dtype=np.int64).T
            first[rows] = offset + positions.searchsorted(start - window)
            last[rows] = offset + positions.searchsorted(end + window, "right")
    why = np.where(
        genes["chromosome"].isin(genotyped),
        "No SNP in its window passes the filters.",
        _NOT_GENOTYPED,
    )
    return genes.assign(
        first=first, last=last, reason=genes["reason"].mask((genes["reason"] == "") & (first == last), why)
    )


def _warn(genes: pd.DataFrame, counts: Counter[str], reader: Reader) -> None:
    messages = [
        f"Skipped {len(names)} gene(s): {listing(names, 5)}. {reason}"
        + f" They have {listing(sorted(reader.chromosomes), 30)}." * (reason == _NOT_GENOTYPED)
        for reason, names in genes.groupby("reason")["gene"]
        if reason
    ]
    unusual = [
        f"{what} ({count:,})"
        for what, count in counts.items()
        if what not in _ROUTINE and not what.startswith("samples")
    ]
    for message in messages + [f"{reader.name}: {'; '.join(unusual)}."] * bool(unusual):
        warn(message, DataWarning)
