"""The methods' names in prose, and lists in prose."""

from collections.abc import Iterable

from hs_ppl import engines


def method_label(method: str) -> str:
    """A method's name in prose."""
    return engines.get(method).label


def joined(words: Iterable[str]) -> str:
    """As in ``null, weak and strong``."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def count(amount: int, noun: str) -> str:
    """As in ``1 regression`` and ``4,088 predictors``."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
