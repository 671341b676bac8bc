"""Does a gene have an eQTL? A permutation test of its largest correlation with any SNP.

The expression's residuals on the covariates are replaced by normal scores and adjusted once more, so that
neither skew nor an outlier that happens to carry a rare allele can pass for an effect.
"""

import numpy as np
from scipy import special, stats

from hs_ppl.problem.projection import Projection, lengths
from hs_ppl.problem.transforms import rank_normal

PERMUTATIONS = 1000

_FIRST_PERMUTATIONS, _PLAINLY_NULL = 200, 0.3
"""A gene whose p-value after so many permutations is above this gets no more."""
_ENOUGH = 20
"""With fewer permutations than this beyond the data, the p-value comes from the fitted tail."""
_SNPS_AT_ONCE = 2048


class Association:
    """One gene's SNPs, and the null distribution of their best p-value.

    Attributes
    ----------
    X, y
        The SNPs and the expression, adjusted for the intercept and the covariates, each of length one.
    rows
        The number of samples less that of the intercept and the covariates.
    """

    def __init__(
        self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, rng: np.random.Generator
    ) -> None:
        projection = Projection(covariates, intercept=True)
        self._basis = np.linalg.qr(projection.unshrunk(projection.centre(covariates)))[0]
        self.rows = len(y) - projection.rank
        self.X, self.y = self._adjust(X), self._adjust(y[:, None])[:, 0]
        scores, single = _scores(self.y), self.X.astype(np.float32)
        self._null = self._permuted(scores, single, _FIRST_PERMUTATIONS, rng)
        if np.mean(self._null <= self._best([])) < _PLAINLY_NULL:
            more = self._permuted(scores, single, PERMUTATIONS - _FIRST_PERMUTATIONS, rng)
            self._null = np.concatenate([self._null, more])

    def _permuted(
        self, scores: np.ndarray, X: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The best p-values of so many permutations."""
        shuffled = rng.permuted(np.tile(scores, (count, 1)), axis=1).astype(np.float32)
        # X is adjusted already, so adjusting the scores changes only their lengths.
        left = scores @ scores - ((shuffled @ self._basis.astype(np.float32)) ** 2).sum(axis=1, dtype=float)
        largest = [
            np.abs(shuffled @ X[:, start : start + _SNPS_AT_ONCE]).max(axis=1)
            for start in range(0, X.shape[1], _SNPS_AT_ONCE)
        ]
        return self._nominal(np.max(largest, axis=0) / np.sqrt(np.maximum(left, 1e-300)))

    def _best(self, known: list[int]) -> float:
        """The smallest of the SNPs' own p-values, given the SNPs ``known``."""
        given = np.linalg.qr(self.X[:, known])[0]
        scores = self._adjust(_scores(self.y - given @ (given.T @ self.y))[:, None])[:, 0]
        scores -= given @ (given.T @ scores)
        left = np.maximum(1 - ((given.T @ self.X) ** 2).sum(axis=0), 1e-6) * max(scores @ scores, 1e-300)
        return float(self._nominal(np.max(np.abs(scores @ self.X) / np.sqrt(left)), len(known)))

    def p_value(self, known: list[int]) -> float:
        """The p-value for a signal beyond those that the SNPs ``known`` carry."""
        best = self._best(known)
        beyond = int((self._null <= best * (1 + 1e-3)).sum())  # Ties count, to the precision of float32.
        counted = (beyond + 1) / (len(self._null) + 1)
        if beyond >= _ENOUGH or np.ptp(self._null) < 1e-6:
            return counted
        # The tail is a beta distribution's (Ongen et al. 2016), kept between one test's and Bonferroni's.
        mean, variance = self._null.mean(), self._null.var()
        size = mean * (1 - mean) / variance - 1
        try:
            a, b, _, _ = stats.beta.fit(self._null.clip(max=1 - 1e-12), floc=0, fscale=1)
        except stats.FitError:
            a, b = mean * size, (1 - mean) * size
        return float(np.clip(special.betainc(a, b, best), best, min(best * self.X.shape[1], 1)))

    def _adjust(self, columns: np.ndarray) -> np.ndarray:
        rest = columns - self._basis @ (self._basis.T @ columns)
        return rest / np.maximum(lengths(rest), 1e-300)

    def _nominal(self, correlation: np.ndarray, known: int = 0) -> np.ndarray:
        """One SNP's two-sided p-value."""
        p_value = special.betainc((self.rows - known - 1) / 2, 0.5, (1 - correlation**2).clip(min=0))
        return np.maximum(p_value, 1e-300)


def _scores(values: np.ndarray) -> np.ndarray:
    """Normal scores; values that differ only by rounding are tied."""
    return rank_normal(values.round(12)[:, None])[:, 0]
