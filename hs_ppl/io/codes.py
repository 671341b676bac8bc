"""Numbers that stand for a missing value in a file, such as PLINK's -9."""

from collections.abc import Callable

import numpy as np

from hs_ppl.errors import DataWarning, InputError, warn
from hs_ppl.io.decoding import FilePath
from hs_ppl.io.formats import Known, plink
from hs_ppl.io.reading import options
from hs_ppl.problem.suspects import missing_code

_NONE = "--missing-codes none"


def blank_codes(
    values: np.ndarray, names: list, known: Known, path: FilePath, place: Callable[[int, int], str]
) -> None:
    """Put NaN for the codes that the user or the format names, and refuse what looks like another."""
    named = options().missing_codes
    if named == ():
        return
    coded = np.isin(values, known.missing_codes + (named or ()))
    if known.name == plink.NAME:
        coded |= plink.unknown_zeros(values, names)
    if coded.any():
        codes = " or ".join(f"{code:g}" for code in np.unique(values[coded]))
        why = "" if named else f", as {known.name} does. If they are real, give missing_codes=[] ({_NONE})"
        _warn(f"{path}: {coded.sum():,} value(s) of {codes} were taken as missing{why}.")
        values[coded] = np.nan
    if code := missing_code(values):
        message = (
            f"{path} has {code.value:g}, far from the other values, {len(code.places):,} time(s), first on "
            f"{place(*code.places[0])}. If it means missing, say so with missing_codes "
            f"(--missing-codes={code.value:g}); if it is real, with missing_codes=[] ({_NONE})."
        )
        if code.sure and named is None:
            raise InputError(message)
        _warn(f"{message} It was read as it is.")


def _warn(message: str) -> None:
    warn(message, DataWarning)
