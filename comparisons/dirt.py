"""Ways to spoil simulated expression. Each takes standardised (n, p) data and a generator."""

import numpy as np


def noisy_samples(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A twentieth of the samples get independent noise of three sds."""
    noisy = rng.permutation(len(data)) < len(data) / 20
    return data + 3 * noisy[:, None] * rng.normal(size=data.shape)


def heavy_tails(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multivariate t with 3 degrees of freedom."""
    return data / np.sqrt(rng.chisquare(3, (len(data), 1)) / 3)


def stray_cells(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One cell in a hundred moves by 4 to 8 sds."""
    size = rng.uniform(4, 8, data.shape) * rng.choice([-1, 1], data.shape)
    return data + size * (rng.random(data.shape) < 0.01)


def hidden_factors(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two factors, which together are as large as the genes' own variation."""
    return data + rng.normal(size=(len(data), 2)) @ rng.normal(0, 0.5**0.5, (2, data.shape[1]))


def all_four(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Those four, one upon another."""
    return stray_cells(noisy_samples(hidden_factors(heavy_tails(data, rng), rng), rng), rng)


def batches(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Four batches, each of which shifts a random third of the genes."""
    shifts = rng.normal(size=(4, data.shape[1])) * (rng.random((4, data.shape[1])) < 1 / 3)
    return data + shifts[rng.integers(4, size=len(data))]


def dropouts(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Three cells in a hundred read as 3 sds below the mean."""
    return np.where(rng.random(data.shape) < 0.03, -3, data)


def skew(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Log-normal values that were not logged."""
    return np.exp(0.5 * data)


def cell_tails(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each cell has its own Student t scale, with 5 degrees of freedom (Finegold and Drton 2011)."""
    return data / np.sqrt(rng.chisquare(5, data.shape) / 5)


def repeats(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A third of the samples are near copies of others."""
    count = len(data) // 3
    return np.vstack([data[count:], data[-count:] + 0.05 * rng.normal(size=(count, data.shape[1]))])


DESIGNED_FOR = (noisy_samples, heavy_tails, stray_cells, hidden_factors, all_four)
OTHERS = (batches, dropouts, skew, cell_tails, repeats)
