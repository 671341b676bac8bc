"""Keeping an application's warnings about its data, so that its report and saved fit can repeat them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hs_ppl.errors import DataWarning, warn


@contextmanager
def noted() -> Iterator[list[str]]:
    """Fill a list with the block's `DataWarning`s, and give all its warnings at the user's call."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield notes
    finally:
        for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
            notes += [message] * (category is DataWarning)
            warn(message, category)
