"""Products, Cholesky factors and their inverses in native code. Every side is a multiple of `LANES`.

Small matrices go by 8 × 8 tiles that stay in vector registers, because LAPACK reaches only a fifth of the
processor's rate at a side of 100. Large ones go to LAPACK.
"""

import numpy as np

from hs_ppl.numerics import tiles
from hs_ppl.numerics.lanes import LANES, add_multiple, clear, dot, set_multiple
from hs_ppl.numerics.native import inner, part, variable

FULL, UPPER_RESULT, UPPER_RIGHT = map(variable, range(3))
"""What `multiply` may skip: nothing; the result below its diagonal; or the zeros of a triangular factor."""
_LARGE, _BAND = 512, 128
_N, _T, _L, _U = map(ord, "NTLU")


@part
def zeros(rows: int, columns: int) -> np.ndarray:
    """A matrix whose rows start on cache lines."""
    spare = np.zeros(rows * columns + LANES)
    start = -np.int64(spare.ctypes.data // 8) % LANES
    return spare[start : start + rows * columns].reshape(rows, columns)


@inner
def multiply(
    out: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, keep: bool, shape: int
) -> None:
    """``out`` becomes ``factor * left.T @ right``, added to itself if ``keep``."""
    rows, columns = out.shape
    if right.size <= _LARGE**2:
        for i in range(0, rows, LANES):
            for j in range(i if shape == UPPER_RESULT else 0, columns, LANES):
                depth = j + LANES if shape == UPPER_RIGHT else len(left)
                tiles.multiply(out, left, right, i, j, 0, depth, factor, keep)
        return
    height = _BAND if shape == UPPER_RESULT else rows
    width = _BAND if shape == UPPER_RIGHT else columns
    turn, stride = (_T, rows) if left.strides[1] == 8 else (_N, len(left))
    for i in range(0, rows, height):
        for j in range(i, columns, width):
            across, down = min(width, columns - j), min(height, rows - i)
            depth = j + across if shape == UPPER_RIGHT else len(left)
            sizes = _N, turn, across, down, depth, factor
            tiles.dgemm(
                (*sizes, right[:, j:], columns, left[:, i:], stride, 1.0 * keep, out[i:, j:], columns)
            )


@inner
def mirror(matrix: np.ndarray) -> None:
    """Copy the upper triangle into the lower."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i]


@inner
def cholesky(matrix: np.ndarray) -> None:
    """Overwrite the upper triangle of UᵀU with U. One that is not positive definite gets NaN."""
    side = len(matrix)
    if side > _LARGE:
        if tiles.dpotrf((_L, side, matrix, side, 0)):
            matrix[0, 0] = np.nan
        return
    for i in range(0, side, LANES):
        tiles.multiply(matrix, matrix, matrix, i, i, 0, i, -1.0, True)
        for r in range(LANES):
            row = matrix[i + r, i : i + LANES]
            set_multiple(row, 1 / np.sqrt(row[r]), row)
            for below in range(r + 1, LANES):
                add_multiple(matrix[i + below, i : i + LANES], -row[below], row)
        for j in range(i + LANES, side, LANES):
            tiles.substitute(matrix, matrix, matrix, i, j, 0, i, -1.0, True)


@inner
def invert(upper: np.ndarray, out: np.ndarray) -> None:
    """Write U⁻ᵀ into ``out``, whose upper triangle is zero and stays so."""
    side = len(upper)
    if side > _LARGE:
        for i in range(side):
            for j in range(i + 1):
                out[i, j] = upper[j, i]
        tiles.dtrtri((_U, _N, side, out, side, 0))
        return
    for i in range(0, side, LANES):
        for r in range(i, i + LANES):
            clear(out[r, i : i + LANES])
            out[r, r] = 1
        for j in range(0, i + 1, LANES):
            tiles.substitute(out, upper, out, i, j, j, i, -1.0, j == i)


@inner
def forward(upper: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite a vector with U⁻ᵀ times it."""
    for i in range(len(upper)):
        vector[i] /= upper[i, i]
        end = i - i % LANES + LANES
        for j in range(i + 1, end):
            vector[j] -= vector[i] * upper[i, j]
        add_multiple(vector[end:], -vector[i], upper[i, end:])


@inner
def backward(upper: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite a vector with U⁻¹ times it."""
    for i in range(len(upper) - 1, -1, -1):
        end = i - i % LANES + LANES
        value = vector[i] - dot(vector[end:], upper[i, end:])
        for j in range(i + 1, end):
            value -= upper[i, j] * vector[j]
        vector[i] = value / upper[i, i]


@inner
def log_determinant(upper: np.ndarray) -> float:
    """log |UᵀU|."""
    value = 0.0
    for i in range(0, len(upper), 2):
        value += 2 * np.log(upper[i, i] * upper[i + 1, i + 1])
    return value
