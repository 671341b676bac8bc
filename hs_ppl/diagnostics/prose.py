"""The methods' names in prose, and lists in prose."""

from collections.abc import Iterable

LABELS = {"vb": "VB", "ep": "EP", "auto": "auto", "gibbs": "Gibbs", "nuts": "NUTS"}


def joined(words: Iterable[str]) -> str:
    """As in ``null, weak and strong``."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def count(amount: int, noun: str) -> str:
    """As in ``1 regression`` and ``4,088 predictors``."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
