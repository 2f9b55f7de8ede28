"""The forms in which a model may give a covariance, checked and made into matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.models.base import Model
from twistlab.engine.models.blame import called, fault
from twistlab.engine.models.calls import check_absent_rows
from twistlab.engine.models.inputs import watching_reads
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.linalg import cholesky


def initial_law(model: Model) -> tuple[Array, Array]:
    """The mean (d,) and covariance (d, d) of the first state."""

    def pair() -> tuple[Array, Array]:
        mean, covariance = model.initial()
        return np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)

    size = model.dimension
    (mean, covariance), absent = called(model, "initial()", lambda: watching_reads(pair))
    if absent and model._inputs.first == 1:
        check_absent_rows(model, "initial", lambda: np.append(*pair()), absent)
    if mean.shape not in {(), (size,)} or not np.isfinite(mean).all():
        raise fault(model, "initial()", f"must give a finite mean of shape ({size},)")
    return np.broadcast_to(mean, (size,)), checked_covariance(model, "initial()", covariance)


def full_covariance(value: ArrayLike, size: int) -> Array:
    """A number or a vector gives the diagonal."""
    covariance = np.asarray(value, dtype=float)
    return covariance * np.eye(size) if covariance.shape in {(), (size,)} else covariance


def checked_covariance(model: Model, method: str, value: ArrayLike) -> Array:
    size = model.dimension
    covariance = full_covariance(value, size)
    if covariance.shape != (size, size):
        shapes = f"gave a covariance of shape {covariance.shape}, not {(size, size)}"
        raise fault(model, method, shapes)
    check_semidefinite(model, method, covariance)
    return covariance


def is_diagonal_covariance(matrix: Array) -> bool:
    """Whether it is one matrix with nothing but variances, which needs no factorisation."""
    if matrix.ndim != 2 or np.count_nonzero(matrix) != np.count_nonzero(matrix.diagonal()):
        return False
    return bool(matrix.min() >= 0 and matrix.max() < np.inf)


def check_semidefinite(model: Model, method: str, covariance: Array) -> None:
    if is_diagonal_covariance(covariance):
        return
    with np.errstate(all="ignore"):
        root = cholesky(covariance)
        sds = np.sqrt(covariance.diagonal(0, -2, -1))
        errors = np.abs(root @ root.mT - covariance)
        valid = (errors <= 1e-5 * sds[..., None] * sds[..., None, :]).all()
    if not valid or np.abs(covariance - covariance.mT).max() > 1e-8 * np.abs(covariance).max():
        raise fault(model, method, "gave a covariance that is not symmetric positive semi-definite")


def gives_matrices(method: Callable[[Array, Any], Any], state: Array, t: Any = 2) -> bool:
    """Whether a covariance that may depend on x and t comes as matrices, or as variances.

    Shapes alone cannot tell when there are as many particles as coordinates, so it is asked once
    with more axes than any filter has.
    """
    x = np.broadcast_to(state, (1, 1, 1, len(state)))
    with np.errstate(all="ignore"):
        return np.ndim(method(x, np.full((1, 1, 1, 1), np.max(t)))) in (2, 3, 5)


def as_matrices(value: ArrayLike, size: int, matrices: bool) -> Array:
    """(..., P, d, d), where P is 1 unless it differs between the particles."""
    covariance = np.asarray(value, dtype=float)
    if not matrices:
        covariance = covariance[..., None] if size == 1 else covariance[..., None] * np.eye(size)
    return covariance.reshape((1,) * (3 - covariance.ndim) + covariance.shape)
