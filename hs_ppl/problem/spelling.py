"""Labels that differ only in case or padding."""

import re
from collections.abc import Iterable

from hs_ppl.errors import DataWarning, listing, warn

_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+", re.IGNORECASE)
"""AA, Aa and aa are three genotypes."""


def respellings(names: Iterable[object]) -> dict[str, str]:
    """For each label that is an earlier one but for case or spaces, that earlier one."""
    first: dict[str, str] = {}
    texts = [name for name in dict.fromkeys(names) if isinstance(name, str) and not _GENOTYPE.fullmatch(name)]
    pairs = ((name, first.setdefault(" ".join(name.casefold().split()), name)) for name in texts)
    return {name: usual for name, usual in pairs if name != usual}


def unified(names: Iterable, what: str) -> list:
    """Labels typed into a file, each in its first spelling."""
    names = list(names)
    if changed := respellings(names):
        message = (
            f"{what}: {listing(changed)} joined {listing(dict.fromkeys(changed.values()))}, from which they "
            "differ only in case or spaces. To keep them apart, give them other names."
        )
        warn(message, DataWarning)
    return [changed.get(name, name) for name in names]


def question_spelling(names: Iterable[object], what: str) -> None:
    """Warn of such labels in a program's own values, where they may be meant."""
    if changed := respellings(names):
        message = (
            f"{what}: {listing(changed)} and {listing(dict.fromkeys(changed.values()))} differ only in "
            "case or spaces, and were kept apart."
        )
        warn(message, DataWarning)
