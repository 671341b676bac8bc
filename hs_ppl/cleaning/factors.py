"""Hidden factors: what many genes share beyond what a few neighbours explain.

A large principal component is no evidence of one, since a hub or a tight module makes one too. So each gene
is regressed on its few best predictors and on any hubs, and a factor is a mix of the leading components that
the median gene needs beside those. Genes are columns of length one throughout.
"""

import numpy as np
from scipy import linalg, special

from hs_ppl.cleaning.neighbours import Components, find_neighbours

_MOST_COMPONENTS, _MOST_GENES, _FEWEST_GENES = 24, 300, 20
_LEAST_NEED, _NEED_OF_FEW = 2.6, 18.0
"""A sparse network's own components are needed by up to the first plus the second over √genes."""
_LEAST_SHARE = 1 / 12
"""Beside a strong factor, other components seem needed to correct its score."""
_HUB = 2.5
"""A gene is a hub if the components miss it by under so many times their own error."""
_REFINEMENTS = 2
"""With more, a score can drift on to the noise of a single gene."""
_JITTER = 1e-10


def remove_factors(data: np.ndarray, rows: int, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The (n, k) orthonormal scores of the factors, and centred (n, p) data without them.

    ``rows`` is the data's degrees of freedom. ``count`` overrides the number that the data suggest.
    """
    genes, none = data.shape[1], (np.zeros((len(data), 0)), data)
    size = max(min(_MOST_COMPONENTS, rows // 8, genes // 10) * (genes >= _FEWEST_GENES), count or 0)
    if count == 0 or size == 0:
        return none
    unit = data / np.linalg.norm(data, axis=0)
    leading, chosen = (
        Components.of(unit, leading_directions(unit, size)[1]),
        np.arange(genes)[:: -(-genes // _MOST_GENES)],
    )
    near, hubs = find_neighbours(unit, leading, chosen, rows), _hubs(leading)
    if count is None:
        others = ~np.isin(chosen, hubs)
        known = np.hstack([np.where(np.isin(near, hubs), -1, near), np.tile(hubs, (len(near), 1))])
        need = _needs(unit, leading, chosen[others], known[others], rows)[0]
        count = int(np.sum(need > max(_LEAST_NEED + _NEED_OF_FEW / np.sqrt(genes), _LEAST_SHARE * need[0])))
    if count == 0:
        return none
    # The components hold the network's own variation too, of which the residuals are free.
    scores, noise = (
        np.linalg.qr(leading.scores @ _needs(unit, leading, chosen, near, rows)[1][:, :count])[0],
        0.0,
    )
    for _ in range(_REFINEMENTS):
        values, scores = leading_directions(
            _residuals(unit, scores / np.sqrt(1 + noise), chosen, near, rows), count
        )
        noise = np.minimum(1 / values, 1)
    # Taking out all of a score would make the genes collinear, so the share that is its own noise stays.
    return scores, data - (scores * (1 - np.sqrt(noise))) @ (scores.T @ data)


def leading_directions(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest squared singular values, and their left vectors."""
    wide = matrix.shape[0] < matrix.shape[1]
    gram = matrix @ matrix.T if wide else matrix.T @ matrix
    values, vectors = linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    return values[::-1], vectors[:, ::-1] if wide else np.linalg.qr(matrix @ vectors[:, ::-1])[0]


def _hubs(leading: Components) -> np.ndarray:
    """The genes that have no variation of their own beside the components, at most one for each."""
    _, loadings, weights = leading
    own = 1 - (loadings**2).sum(axis=1)
    ratio = own / np.maximum(((loadings @ ((weights.T * own) @ weights)) * loadings).sum(axis=1), 1e-12)
    best = np.argsort(ratio)[: loadings.shape[1]]
    return best[ratio[best] < _HUB]


def _needs(
    unit: np.ndarray, leading: Components, genes: np.ndarray, near: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Mixes of the components, most needed first: the median gene's t² over chance's, and the weights."""
    count, products = leading.scores.shape[1], []
    for gene, own in zip(genes, near, strict=True):
        known = unit[:, own[own >= 0]]
        rest = np.column_stack(
            [leading.scores - np.outer(unit[:, gene], leading.weights[gene]), unit[:, gene]]
        )
        overlap = known.T @ rest
        slopes = np.linalg.solve(known.T @ known + _JITTER * np.eye(len(overlap)), overlap)
        products.append(rest.T @ rest - overlap.T @ slopes + _JITTER * np.eye(count + 1))
    gram, pull, total = (np.array(products)[:, *part] for part in (np.s_[:-1, :-1], np.s_[:-1, -1], (-1, -1)))
    left = total - (pull * np.linalg.solve(gram, pull[..., None])[..., 0]).sum(axis=1)
    degrees = np.maximum(rows - count - (near >= 0).sum(axis=1), 1)
    pull = pull / np.sqrt(np.maximum(left, _JITTER) / degrees)[:, None]
    mixes = linalg.eigh(pull.T @ pull, gram.mean(axis=0))[1]
    need = (
        np.median((pull @ mixes) ** 2 / ((gram @ mixes) * mixes).sum(axis=1), axis=0)
        / special.ndtri(0.75) ** 2
    )
    order = np.argsort(-need)
    return need[order], mixes[:, order]


def _residuals(
    unit: np.ndarray, scores: np.ndarray, genes: np.ndarray, near: np.ndarray, rows: int
) -> np.ndarray:
    """Genes less their neighbours' part in a regression beside the scores, over the length of its noise."""
    found = np.empty((len(genes), len(unit)))
    for residual, gene, own in zip(found, genes, near, strict=True):
        both = unit[:, [*own[own >= 0], gene]]
        along = scores.T @ both
        products = both.T @ both - along.T @ along + _JITTER * np.eye(both.shape[1])
        slopes = np.append(-np.linalg.solve(products[:-1, :-1], products[:-1, -1]), 1)
        noise = max(products[-1] @ slopes, _JITTER) * rows / max(rows - len(along) - len(slopes) + 1, 1)
        residual[:] = both @ slopes / np.sqrt(noise)
    return found.T
