"""PLINK's transposed text, from --export A-transpose or --recode A-transpose."""

from collections.abc import Sequence

_LEADING = ("CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT")
_ROLES = ("chromosome", "snp", "centimorgans", "position", "effect_allele", "other_allele")


def traw_roles(header: Sequence[str]) -> dict[str, int]:
    """The column of each role if this is the header of a .traw, whose alleles may be 0, 1 or 2; else none."""
    return {role: column for column, role in enumerate(_ROLES)} if tuple(header[:6]) == _LEADING else {}
