"""Linear algebra on stacks of small matrices.

Points have shape (..., N, d). Matrices have shape (..., P, d, d), where P is 1 if all the points
share one and N if each has its own. Results keep the points adjacent in memory, which is what
makes elementwise work on them fast. For d = 1 each function is plain arithmetic, so the rest of
the engine has one code path. A matrix that cannot be factored gives NaN and spares its stack.
"""

from collections.abc import Callable

import numpy as np

from twistlab.engine.arrays import Array


def apply(matrix: Array, points: Array) -> Array:
    """matrix · point for every point."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0] * points
    if matrix.shape[-3] == 1:
        return (matrix[..., 0, :, :] @ points.mT).mT
    return np.matvec(matrix, points)  # type: ignore[no-any-return]


def total(points: Array) -> Array:
    """The sum over the last axis; a view for d = 1."""
    return points[..., 0] if points.shape[-1] == 1 else np.add.reduce(points, axis=-1)


def product(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def log_diagonal_sum(triangular: Array) -> Array:
    """The log-determinant of a triangular matrix."""
    return total(np.log(triangular.diagonal(0, -2, -1)))


def inverse_root(matrix: Array) -> Array:
    """An upper triangular C with C Cᵀ = matrix⁻¹."""
    if matrix.shape[-1] == 1:
        return matrix**-0.5
    return _or_nan(lambda each: np.linalg.inv(np.linalg.cholesky(each).mT), matrix)


def solve(matrix: Array, columns: Array) -> Array:
    return _or_nan(np.linalg.solve, matrix, columns)


def clip_to_semidefinite(matrix: Array) -> tuple[Array, Array]:
    """The nearest positive semi-definite matrix, and the given one's smallest eigenvalue."""
    values, vectors = np.linalg.eigh(np.where(np.isfinite(matrix), matrix, 0))
    clipped = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
    return np.where(values[..., :1, None] < 0, clipped, matrix), values[..., 0]


def gather(points: Array, indices: Array) -> Array:
    """points[..., indices, :], with indices (..., M) that count through all rows at once."""
    size = points.shape[-1]
    if size == 1:
        return points.take(indices, mode="clip")[..., None]
    axes = range(points.ndim - 1)
    by_coordinate = points.transpose(-1, *axes).reshape(size, -1)
    return by_coordinate.take(indices, axis=1, mode="clip").transpose(*(a + 1 for a in axes), 0)


def _or_nan(function: Callable[..., Array], *stacks: Array) -> Array:
    try:
        return function(*stacks)
    except np.linalg.LinAlgError:
        if stacks[0].ndim == 2:
            return np.full(stacks[-1].shape, np.nan)
        return np.stack([_or_nan(function, *each) for each in zip(*stacks, strict=True)])
