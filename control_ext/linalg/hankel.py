"""Glover's optimal Hankel-norm approximation of a balanced continuous-time model."""

import numpy as np
import scipy.linalg

from .gramians import gramian_factors
from .model import EPS, Array, Model, times
from .modes import split_modes
from .projection import REPEATED, Balancer

_NOISE = 100 * EPS  # of the largest singular value: the rounding in all of them


def equal_values(values: Array, index: int) -> Array:
    """Mark the decreasing values that rounding cannot tell from the one at `index`."""
    return np.asarray(abs(values - values[index]) <= REPEATED * values[index] + _NOISE * values[0])


def hankel_approximation(model: Model, values: Array, order: int) -> Model:
    """Return the balanced, stable model of `order` states that is nearest in the Hankel norm.

    `values` is the diagonal of the model's Gramians. Raises
    `numpy.linalg.LinAlgError` if `order` lies inside a repeated value.
    """
    A, B, C, D, _ = model
    sigma, cut = values[order], equal_values(values, order)
    if cut[:order].any():
        raise np.linalg.LinAlgError
    U = _isometry(B[cut], C[:, cut], complete=False)
    ratio, A, B, C = values[~cut] / sigma, A[np.ix_(~cut, ~cut)], B[~cut], C[:, ~cut]
    # G minus this model has the gain sigma. Its states are scaled to stay balanced.
    right = 1 / np.sqrt(abs(ratio - 1) * (ratio + 1))
    left = np.copysign(right, ratio - 1)[:, None]
    A = A.T + ratio[:, None] * A * ratio - C.T @ U @ B.T / sigma
    B, C = _reflected(B, C, ratio, U)
    try:
        split = split_modes(Model(left * A * right, left * B, C * right, D - sigma * U, False))
        if split.stable.n != order:
            raise np.linalg.LinAlgError
        mirrored = split.kept._replace(A=-split.kept.A, C=-split.kept.C)
        stable = _balanced(split.stable, order)[0]
        return stable._replace(D=stable.D + _nearest_constant(*_balanced(mirrored)))
    except ValueError:
        raise np.linalg.LinAlgError from None


def state_maps(model: Model, values: Array, reduced: Model) -> tuple[Array, Array]:
    """Return `left` and `right` between a balanced model and one that is no projection of it.

    The free response from ``left @ x`` is the nearest in energy to that from x,
    and ``right @ x_r`` is the x with ``left @ x = x_r`` that is easiest to reach.
    """
    if reduced.n == 0:
        return np.zeros((0, model.n)), np.zeros((model.n, 0))
    own, cross = (
        scipy.linalg.solve_sylvester(reduced.A.T, other.A, -reduced.C.T @ other.C)
        for other in (reduced, model)
    )
    left, root = np.linalg.solve(own, cross), np.sqrt(values)
    weighted = left * root
    lengths = np.linalg.norm(weighted, axis=1)
    return left, root[:, None] * np.linalg.pinv(weighted / lengths[:, None]) / lengths


def _balanced(model: Model, order: int | None = None) -> tuple[Model, Array]:
    """Balance a stable model in Schur form, and return it with its singular values."""
    balancer = Balancer(*gramian_factors(model))
    order = balancer.rank if order is None else order
    if not balancer.values[:order].all():
        raise np.linalg.LinAlgError
    return model.project(*balancer.bases(order, model.B)), balancer.values[:order]


def _reflected(B: Array, C: Array, ratio: Array, U: Array) -> tuple[Array, Array]:
    return ratio[:, None] * B + times(C.T, U), C * ratio + times(U, B.T)


def _isometry(B: Array, C: Array, complete: bool) -> Array:
    """Return the least U with B = -C' U; if `complete`, the orthogonal one nearest to I."""
    W, sizes, Vt = np.linalg.svd(-C @ B)
    k = int(np.count_nonzero(sizes > 1e-13 * sizes[0]))
    U = W[:, :k] @ Vt[:k]
    if complete and k < len(W):
        inner, _, outer = np.linalg.svd(W[:, k:].T @ Vt[k:].T)
        U += W[:, k:] @ inner @ outer @ Vt[k:]
    return np.asarray(U)


def _nearest_constant(model: Model, values: Array) -> Array:
    """Return a constant within the sum of the singular values of a balanced model.

    Each step removes the smallest value at an error of exactly that value. On a
    square model the rest stays balanced, so A is never needed.
    """
    (p, m), width = model.D.shape, max(model.D.shape)
    B, C = np.pad(model.B, [(0, 0), (0, width - m)]), np.pad(model.C, [(0, width - p), (0, 0)])
    constant = np.zeros((width, width))
    while len(values):
        # Only the direction of each row matters, and the lengths would overflow.
        lengths = np.maximum(np.linalg.norm(B, axis=1), np.finfo(float).tiny)
        B, C = B / lengths[:, None], C / lengths
        cut = equal_values(values, -1)
        U, sigma, values = _isometry(B[cut], C[:, cut], complete=True), values[-1], values[~cut]
        constant -= sigma * U
        B, C = _reflected(B[~cut], C[:, ~cut], values / sigma, U)
    return constant[:p, :m]
