"""Matching the names that two files give to one chromosome, such as 23 and X."""

from collections.abc import Collection

_PLINK_NUMBERS = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
_PSEUDOAUTOSOMAL = {"XY": "X", "PAR1": "X", "PAR2": "X"}
_HUMAN, _MOUSE = ([*map(str, range(1, autosomes + 1)), "X", "Y"] for autosomes in (22, 19))
_REFSEQ = (
    {f"NC_{number:06}": name for number, name in enumerate(_HUMAN, 1)}
    | {f"NC_{number:06}": name for number, name in enumerate(_MOUSE, 67)}
    | {"NC_012920": "MT", "NC_005089": "MT"}
)


def numbers_autosomes(keys: Collection[str]) -> bool:
    """Whether one file's chromosomes show a species in which 23 to 26 are autosomes."""
    beyond = any(key.isdecimal() and 26 < int(key) < 100 for key in keys)
    return beyond or {"23", "X"} <= set(keys) or {"24", "Y"} <= set(keys)


def usual_name(key: str, plink_numbers: bool = True) -> str:
    """X for 23, 25, XY, PAR1 and PAR2; Y for 24; MT for 26; and the name of a human or mouse accession."""
    if plink_numbers and key in _PLINK_NUMBERS:
        return _PLINK_NUMBERS[key]
    return _PSEUDOAUTOSOMAL.get(key) or _REFSEQ.get(key.partition(".")[0], key)


def matching(key: str, wanted: Collection[str], plink_numbers: bool) -> str:
    """The wanted key that names the same chromosome, or else ``key``."""
    if key in wanted:
        return key
    name = usual_name(key, plink_numbers)
    if name in wanted:
        return name
    # Two versions of an accession are two builds, and two numbers may be two autosomes.
    twins = (
        other
        for other in sorted(wanted)
        if usual_name(other, plink_numbers) == name
        and not (key in _PLINK_NUMBERS and other in _PLINK_NUMBERS)
        and not (key.startswith("NC_") and other.startswith("NC_"))
    )
    return next(twins, key)


def is_primary(key: str) -> bool:
    """Whether a key names a whole chromosome, and not a patch, a haplotype or a scaffold."""
    return len(usual_name(key)) <= 3 or key.startswith("NC_")
