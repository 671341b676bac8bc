"""Running summaries of chains, in memory that does not grow with their length.

The tests hold them to ArviZ, which needs every draw at once: 5 GB for 4 × 16,384 of 10,000 predictors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

_MOST_BATCHES, _FEWEST_BATCHES = 512, 64
_BATCH_VALUES = 2**21


class Estimates(NamedTuple):
    """Of each quantity: mean, sd, split R-hat, and the effective sample size of the mean."""

    mean: np.ndarray
    sd: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray


@dataclass(frozen=True, eq=False)
class Batches:
    """Sums and sums of squares over batches of iterations, which merge in pairs as they pile up.

    Attributes
    ----------
    origin
        What is taken from every value, so that its square keeps its digits.
    sums
        Arrays of shape (batches, 2, chains, quantities) for the complete batches, of ``length`` each.
    partial
        The sums over the iterations that follow them.
    """

    origin: np.ndarray
    partial: np.ndarray
    sums: tuple[np.ndarray, ...] = ()
    length: int = 1
    count: int = 0

    @classmethod
    def around(cls, first: np.ndarray) -> "Batches":
        """No iterations yet, of chains that are near ``first``, of shape (chains, quantities)."""
        return cls(first[0].copy(), np.zeros((2, *first.shape)))

    def add(self, values: np.ndarray) -> "Batches":
        """With more iterations, of shape (iterations, chains, quantities)."""
        centred = values - self.origin
        powers = np.stack([centred, centred**2], axis=1)
        powers[0] += self.partial
        ends = np.arange(self.length - self.count % self.length, len(values) + 1, self.length)
        *pieces, rest = np.split(powers, ends[[0, -1]] if len(ends) else [])
        sums, length, count = self.sums, self.length, self.count + len(values)
        if pieces:
            later = pieces[1].reshape(-1, length, *powers.shape[1:]).sum(axis=1)
            sums += (pieces[0].sum(axis=0, keepdims=True), later)
        partial = rest.sum(axis=0)
        while count // length > np.clip(_BATCH_VALUES // values[0].size, _FEWEST_BATCHES, _MOST_BATCHES):
            whole = np.concatenate(sums)
            paired = len(whole) // 2 * 2
            partial = partial + whole[paired:].sum(axis=0)
            sums, length = (whole[:paired:2] + whole[1:paired:2],), 2 * length
        return replace(self, partial=partial, sums=sums, length=length, count=count)

    def estimates(self) -> Estimates:
        """Summarise at least four iterations. A constant has R-hat 1 and a full sample size."""
        whole = np.concatenate(self.sums)
        draws = self.count * whole.shape[2]
        mean, square = (whole.sum(axis=0) + self.partial).sum(axis=1) / draws
        variance = np.maximum(square - mean**2, 0) * draws / (draws - 1)

        half = len(whole) // 2
        means, squares = np.concatenate([whole[:half], whole[-half:]], axis=2).swapaxes(0, 1) / self.length
        size, centres = half * self.length, means.mean(axis=0)
        within = (squares.mean(axis=0) - centres**2).mean(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = np.sqrt((within + centres.var(axis=0, ddof=1)) / (within * size / (size - 1)))
            ess = draws * variance / (self.length * _long_run_variance(means))
        ess = np.where(ess > 0, np.minimum(ess, draws * np.log10(max(draws, 10))), draws)
        return Estimates(self.origin + mean, np.sqrt(variance), np.where(variance > 0, r_hat, 1.0), ess)


def _long_run_variance(series: np.ndarray) -> np.ndarray:
    """The sum of autocovariances of (time, chains, quantities), by Geyer's initial monotone sequence.

    Differences between the chains count at every lag, as in Vehtari et al. (2021).
    """
    size, centres = len(series), series.mean(axis=0)
    padded = fft.next_fast_len(2 * size, real=True)
    power = (np.abs(fft.rfft(series - centres, padded, axis=0)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded, axis=0)[: size // 2 * 2] / size
    covariance[1:] -= covariance[0] / (size - 1)
    covariance += centres.var(axis=0, ddof=1)
    pairs = np.minimum.accumulate(np.maximum(covariance[::2] + covariance[1::2], 0), axis=0)
    return 2 * pairs.sum(axis=0) - covariance[0]


@dataclass(frozen=True, eq=False)
class Thinned:
    """Every ``stride``-th iteration; the stride doubles whenever twice ``keep`` have piled up."""

    keep: int
    stride: int = 1
    count: int = 0
    kept: tuple[np.ndarray, ...] = ()

    def add(self, values: np.ndarray) -> "Thinned":
        """With more iterations, along the first axis."""
        stride, count = self.stride, self.count + len(values)
        kept = (*self.kept, values[stride - 1 - self.count % stride :: stride].copy())
        while count // stride >= 2 * self.keep:
            kept, stride = (np.concatenate(kept)[1::2].copy(),), 2 * stride
        return Thinned(self.keep, stride, count, tuple(part for part in kept if len(part)))

    def draws(self) -> np.ndarray:
        """At most ``keep`` iterations, spread over the run, with chains first."""
        kept = np.concatenate(self.kept)
        count = min(self.keep, len(kept))
        return kept.swapaxes(0, 1).take(np.arange(count) * len(kept) // count, axis=1)
