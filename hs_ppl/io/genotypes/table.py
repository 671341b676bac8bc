"""Plain tables of dosages."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.genome import CHROMOSOME_HEADINGS, Regions, parse_positions
from hs_ppl.io.genotypes.reader import Batch, Reader
from hs_ppl.io.genotypes.traw import traw_roles
from hs_ppl.io.reading import options
from hs_ppl.io.sheets import Sheet, Source, find_column
from hs_ppl.io.tables import read_table
from hs_ppl.problem.matrices import labels, sample_ids

_HEADINGS = {
    "snp": ("snp", "snpid", "rsid", "variantid", "variant", "id", "marker", "name", "unnamed0", ""),
    "chromosome": CHROMOSOME_HEADINGS,
    "position": ("position", "pos", "bp"),
    "effect_allele": ("effectallele", "counted", "a1", "alt"),
    "other_allele": ("otherallele", "a2", "ref", "alt"),
    "centimorgans": ("cm",),
}
_PLACE_IN_ID = re.compile(
    r"^(?:snp_|indel:\w+_)?(?P<chromosome>(?:chr)?(?:\d+[LRAB]?|[XYZW]|MT?))[:_-](?P<position>\d+)"
    r"(?:[:_-](?P<other_allele>[ACGTN]+)[:_/>-](?P<effect_allele>[ACGTN]+))?(?:$|[:_-])",
    re.IGNORECASE,
)
_FIX = "Give the columns chrom and pos, or ids such as 22:41000964:C:T (chromosome, position, REF, ALT)."


class TableReader(Reader):
    """Variants in rows, placed by their columns or their ids; or in columns, placed by their ids."""

    def __init__(self, source: Source) -> None:
        sheet = Sheet(source, "genotypes")
        placed = sum(bool(_PLACE_IN_ID.match(name)) for name in sheet.header[1:])
        # A .traw's samples, such as 1_1 and 2_2, can look like places.
        if sheet.header[:2] == ["FID", "IID"] or (2 * placed >= len(sheet.header) and not _has_places(sheet)):
            sheet = _turned(source, sheet.name)
        self._sheet, self._roles = sheet, traw_roles(sheet.header)
        for role, headings in ({} if self._roles else _HEADINGS).items():
            column = find_column(sheet.header, headings)
            # A1 and A2 may be samples: an allele is never a dosage.
            is_sample = (
                column is not None and "allele" in role and re.match(r"[\d.]|NA$|$", sheet.first[column])
            )
            if column is not None and column not in self._roles.values() and not is_sample:
                self._roles[role] = column
        if "snp" not in self._roles and 0 not in self._roles.values():
            self._roles["snp"] = 0
        self._columns = [column for column in range(len(sheet.header)) if column not in self._roles.values()]
        declared = [sheet.first[self._roles["chromosome"]]] if "chromosome" in self._roles else []
        super().__init__(sheet.name, tuple(sheet.header[column] for column in self._columns), declared)

    def _batches(self, regions: Regions, samples: np.ndarray) -> Iterator[Batch]:
        unknown = 0
        columns = [self._columns[sample] for sample in samples]
        for cells, dosages in self._sheet.batches(list(self._roles.values()), columns):
            variants = self._variants(cells.set_axis(list(self._roles), axis=1))
            dosages = np.where(np.isin(dosages, options().missing_codes or ()), np.nan, dosages)
            covered = regions.cover(variants)
            unknown += (variants["effect_allele"][covered] == "counted").sum()
            yield Batch(variants[covered], dosages[covered])
        if unknown:
            warn(
                f"{self.name} names no alleles for {unknown:,} variants, so their effect allele is given as "
                "'counted', the one that the table counts. Add the columns ref and alt.",
                DataWarning,
            )

    def _variants(self, cells: pd.DataFrame) -> pd.DataFrame:
        cells = cells.assign(snp=cells.get("snp", "."))
        if len(absent := [role for role in _PLACE_IN_ID.groupindex if role not in cells]):
            cells = cells.join(cells["snp"].str.extract(_PLACE_IN_ID)[absent])
        if "effect_allele" in absent:
            cells = _with_counted_allele(cells)
        if (unplaced := cells[["chromosome", "position"]].fillna("").eq("").any(axis=1)).any():
            line = unplaced.idxmax()
            raise InputError(f"{self.name}, line {line}: '{cells['snp'][line]}' has no place. {_FIX}")
        return cells.assign(
            chromosome=self.keys(cells["chromosome"]),
            position=parse_positions(cells["position"], self.name),
            effect_allele=cells["effect_allele"].fillna("").replace("", "counted"),
            other_allele=cells["other_allele"].fillna("").replace("", "other"),
        )


def _has_places(sheet: Sheet) -> bool:
    return all(find_column(sheet.header, _HEADINGS[role]) is not None for role in ("chromosome", "position"))


def _with_counted_allele(cells: pd.DataFrame) -> pd.DataFrame:
    """PLINK's .raw ends each id with the allele that it counts, which need not be the id's ALT."""
    counted = cells["snp"].str.extract(r"\d(?:[:_/>-][ACGT]+[:_/>-][ACGT]+)?_([ACGT]+)(?:\(/\w+\))?$")[0]
    in_id = cells["snp"].str.contains(r"\d[:_-][ACGT]+_[ACGT]+$")
    counted = counted.where(~in_id)
    swapped = counted == cells["other_allele"]
    return cells.assign(
        effect_allele=counted.where(counted.notna(), cells["effect_allele"]),
        other_allele=cells["other_allele"].mask(swapped, cells["effect_allele"]),
    )


def _turned(source: Source, name: str) -> Sheet:
    """A table with samples in rows, as one with variants in rows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* from the pedigree")
        table = source if isinstance(source, pd.DataFrame) else read_table(source)
    table = table.drop(columns=["FID", "PAT", "MAT", "SEX", "PHENOTYPE"], errors="ignore")
    if sample_ids(table) is None:
        if _PLACE_IN_ID.match(labels(table.columns)[0]):
            raise InputError(f"{name} has no sample ids. Give them as its first column or its index.")
        table = table.set_index(table.columns[0])
    return Sheet(table.T.rename_axis(index="snp", columns="sample"), name)
