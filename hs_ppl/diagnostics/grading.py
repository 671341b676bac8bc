"""From measured errors to grades. Every error is first reduced by two Monte Carlo standard errors."""

import numpy as np
import pandas as pd

from hs_ppl.diagnostics.marginals import EFFECTS

SHARE = 0.95
"""A grade's first limit must hold for this share of the coefficients, and its second for all."""
MEAN_LIMITS = {"accurate": (0.2, 0.5), "rough": (0.5, 1.0)}
"""Errors of the mean, in posterior sd."""
WIDTH_LIMITS = (1.25, 2.0)
"""Factors by which an accurate interval may be narrower or wider than the reference's."""
MASS_LIMITS = (0.9, 0.75)
"""The reference's mass inside an accurate 95% interval."""
UNGRADED = "no verdict"


def grade_means(rows: pd.DataFrame) -> str:
    """Grade the means of these rows of the comparison as "accurate", "rough" or "wrong"."""
    excess = rows["mean_error"].abs() - 2 * rows["mean_error_mcse"]
    return next((grade for grade, limits in MEAN_LIMITS.items() if _within(excess, limits)), "wrong")


def grade_intervals(rows: pd.DataFrame) -> str:
    """Grade the intervals as "accurate", "too narrow", "too wide" or, if both or misplaced, "wrong"."""
    ratio = rows["width_ratio"].clip(lower=1e-12)
    noise = np.exp(2 * rows["width_ratio_mcse"] / ratio)
    narrow, wide = (not _within(factor / noise, WIDTH_LIMITS) for factor in (1 / ratio, ratio))
    if narrow != wide:
        return "too narrow" if narrow else "too wide"
    covered = _within(-rows["mass"] - 2 * rows["mass_mcse"], (-MASS_LIMITS[0], -MASS_LIMITS[1]))
    return "accurate" if covered and not narrow else "wrong"


def _within(values: pd.Series, limits: tuple[float, float]) -> bool:
    return bool((values <= limits[0]).mean() >= SHARE and (values <= limits[1]).all())


def summarise(comparison: pd.DataFrame, graded: list[str], by: str = "effect") -> pd.DataFrame:
    """One row for each method and class of effect, or value of ``by``; only ``graded`` methods get grades."""
    found = []
    for method, own in comparison.groupby("method", sort=False):
        for effect in EFFECTS if by == "effect" else own[by].unique():
            if len(rows := own[own[by] == effect]):
                errors = rows["mean_error"].abs()
                medians = rows[["sd_ratio", "width_ratio", "distance", "mass"]].median()
                grades = (grade_means(rows), grade_intervals(rows)) if method in graded else (UNGRADED,) * 2
                worst = errors.max(), rows["mass"].min()
                found.append((method, effect, len(rows), errors.median(), *medians, *worst, *grades))
    names = f"method {by} coefficients mean_error sd_ratio width_ratio distance mass largest_error least_mass"
    return pd.DataFrame(found, columns=[*names.split(), "means", "intervals"])
