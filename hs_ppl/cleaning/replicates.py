"""Samples that are near copies of each other, which would count the same evidence twice."""

import numpy as np
from scipy import special

_LEAST_LIKENESS = 0.5
_FALSE_ALARM = 1e-3
_MOST_SAMPLES, _FEWEST_GENES = 4000, 20
_WILDEST = 3.0


def find_replicates(data: np.ndarray) -> np.ndarray:
    """For centred (n, p) data, a label from 0 for each sample, in order of first appearance.

    Two samples are alike by their correlation once the strong principal components are damped. In a set,
    every pair is more alike than chance would make any.
    """
    samples, genes = data.shape
    if not (4 < samples <= _MOST_SAMPLES and genes >= _FEWEST_GENES):
        return np.arange(samples)
    unit = data / np.maximum(np.sqrt((data**2).mean(axis=0)), 1e-300)
    unit = np.clip(
        unit / np.maximum(np.sqrt((unit**2).mean(axis=1, keepdims=True)), 1e-300), -_WILDEST, _WILDEST
    )
    ridge, wide = float(max(samples, genes)), samples < genes
    inner = (unit @ unit.T if wide else unit.T @ unit) + ridge * np.eye(min(samples, genes))
    hat = np.eye(samples) - ridge * np.linalg.inv(inner) if wide else unit @ np.linalg.solve(inner, unit.T)
    scale = np.maximum(np.diagonal(hat), 1e-300) ** -0.5
    likeness = (hat * scale * scale[:, None])[np.triu_indices(samples, 1)]
    low, middle = np.quantile(likeness, [special.ndtr(-1), 0.5])
    least = max(
        np.tanh(middle - (middle - low) * special.ndtri(_FALSE_ALARM / len(likeness))), _LEAST_LIKENESS
    )
    if likeness.max() < least:
        return np.arange(samples)
    from scipy.cluster import hierarchy

    found = hierarchy.fcluster(
        hierarchy.linkage(np.maximum(1 - likeness, 0), "complete"), 1 - least, "distance"
    )
    _, first, label = np.unique(found, return_index=True, return_inverse=True)
    return first.argsort().argsort()[label]
