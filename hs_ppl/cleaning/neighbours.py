"""A few good predictors for each gene, by forward selection beside the leading principal components."""

from typing import NamedTuple

import numpy as np

_MOST_NEIGHBOURS = 12
_CHUNK_VALUES = 2**22


class Components(NamedTuple):
    """(n, k) orthonormal scores; each gene's products with them; and its weights in them."""

    scores: np.ndarray
    loadings: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, unit: np.ndarray, scores: np.ndarray) -> "Components":
        """From left singular vectors of the data."""
        loadings = unit.T @ scores
        return cls(scores, loadings, loadings / np.maximum((loadings**2).sum(axis=0), 1e-12))


def find_neighbours(unit: np.ndarray, leading: Components, genes: np.ndarray, rows: int) -> np.ndarray:
    """For each of ``genes``, a row of columns of ``unit`` that lower its extended BIC, filled up with −1."""
    size = len(genes) * (leading.scores.shape[1] + _MOST_NEIGHBOURS) * max(unit.shape)
    chunks = np.array_split(genes, min(-(-size // _CHUNK_VALUES), len(genes)))
    return np.vstack([_select(unit, leading, own, rows) for own in chunks])


def _select(unit: np.ndarray, leading: Components, genes: np.ndarray, rows: int) -> np.ndarray:
    """The components, formed without the gene, enter after its first neighbour, lest they hide a hub."""
    each, count = np.arange(len(genes)), leading.scores.shape[1]
    found = np.full((len(genes), max(min(_MOST_NEIGHBOURS, rows // 5), 1)), -1)
    # Each regression's orthonormal directions so far, times every gene
    basis, used = np.zeros((len(genes), count + found.shape[1], unit.shape[1])), 0
    correlations, going = unit.T[genes] @ unit, np.ones(len(genes), bool)
    products, energy = correlations.copy(), np.ones(correlations.shape)

    def add(new: np.ndarray) -> None:
        nonlocal used
        basis[:, used : used + new.shape[1]], used = new, used + new.shape[1]
        energy[:] -= (new**2).sum(axis=1)
        products[:] -= (new[each, :, genes][:, None] @ new)[:, 0]

    for step in range(found.shape[1]):
        if step == 1:
            weights = leading.weights[genes, :, None]
            forced = leading.scores.T - weights * unit.T[genes, None]
            overlap = forced @ unit.T[found[:, 0], :, None] * (found[:, :1, None] >= 0)
            gram = forced @ forced.swapaxes(1, 2) - overlap * overlap.swapaxes(1, 2) + 1e-9 * np.eye(count)
            across = leading.loadings.T - weights * correlations[:, None] - overlap * basis[:, :1]
            add(np.linalg.inv(np.linalg.cholesky(gram)) @ across)
            going[:] = True
        gain = products**2 / np.maximum(energy, 1e-9) * (energy > 1e-6)
        gain[each, genes] = 0
        best = gain.argmax(axis=1)
        left = np.maximum(1 - gain[each, best] / np.maximum(energy[each, genes], 1e-12), 1e-300)
        going &= -(rows - used) * np.log(left) > 2 * np.log(unit.shape[1])
        if step and not going.any():
            break
        found[going, step] = best[going]
        new = (unit.T[best] @ unit)[:, None] - basis[each, :used, best][:, None] @ basis[:, :used]
        add(new * (going / np.sqrt(np.maximum(energy[each, best], 1e-9)))[:, None, None])
    return found
