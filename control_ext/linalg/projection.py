"""The balancing core: two Gramian factors, one SVD, and the projections that it gives."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .model import EPS, Array, Model, largest, times

# Values this close, relatively, are one repeated value. Example 7.4 of Zhou's chapter needs
# poles 1e20 apart to bring two distinct values so close, which double precision cannot hold.
REPEATED = 1e-10

_HUGE = 1e150  # squares of larger entries overflow
_NEGLIGIBLE = 1e-3 * EPS
_SMALL = 64  # below this size, trimming the product saves less than it costs


class Balancer:
    """The square-root balancing of P = L L' and Q = R R'.

    With a mass matrix E, the bases have ``left @ E @ right = I``.

    Attributes
    ----------
    values : the singular values, decreasing, one for each state.
    rank : how many of them stand above rounding: the minimal order.
    """

    def __init__(self, L: Array, R: Array, E: Array | None = None) -> None:
        n = len(L)
        if not (largest(L) < _HUGE and largest(R) < _HUGE):
            raise ValueError("the model's gain overflows double precision; rescale its signals")
        reached = L if E is None else times(E, L)
        lengths = float(_lengths(reached).dot(_lengths(R)))
        if min(L.shape[1], R.shape[1]) > _SMALL:
            # Any entry of the product is a lower bound on the largest singular value.
            floor = _NEGLIGIBLE * largest(times(R[:, :8].T, reached[:, :8]))
            reach, sight = _lengths(reached.T), _lengths(R.T)
            columns, rows = reach * sight.sum() > floor, sight * reach.sum() > floor
            if not (columns.all() and rows.all()):
                L, reached, R = L.T[columns].T, reached.T[columns].T, R.T[rows].T
        product = times(R.T, reached)
        if max(product.shape) > _SMALL:
            rows, columns = _significant(product), _significant(product.T)
            product, R, L = product.T[columns][:, rows].T, R.T[rows].T, L.T[columns].T
        self._L, self._R = L, R
        self._U, values, self._Vt = _svd(product)
        self.values = values[:n] if len(values) >= n else np.pad(values, (0, n - len(values)))
        # The second term is the rounding that a non-minimal model leaves in the product.
        noise = max(n * values[0], 32 * lengths) if len(values) else 0.0
        self.rank = int(np.count_nonzero(self.values > EPS * noise))

    def bases(self, order: int, B: Array | None = None) -> tuple[Array, Array]:
        """Return `left` and `right` for the first `order` balanced states, up to `rank`.

        Given B, each state's sign makes the largest entry of its row of
        ``left @ B`` positive, so that results repeat across machines.
        """
        weight = self.values[:order] ** -0.5
        left = times(self._U[:, :order].T, self._R.T)
        right = times(self._L, self._Vt[:order].T)
        if B is not None and B.size:
            rows = times(left, B)
            weight = np.copysign(weight, rows.max(axis=1) + rows.min(axis=1))
        return left * weight[:, None], right * weight


def repeats(values: Array) -> Array:
    """Mark each of the decreasing values that repeats the one before it."""
    marks = np.zeros(len(values), bool)
    marks[1:] = values[1:] >= values[:-1] * (1 - REPEATED)
    return marks


def distinct(values: Array) -> Array:
    """Return the decreasing values with each repeated one taken once."""
    return np.asarray(values[~repeats(values)])


def residualize(model: Model, order: int) -> tuple[Model, Array]:
    """Hold the states after `order` at their steady values, which keeps the DC gain.

    Returns the model, and the matrix that gives those states from the others.
    Raises `numpy.linalg.LinAlgError` if they have no steady value.
    """
    A, B, C, D, discrete = model
    r = order
    lag = discrete * np.eye(model.n - r) - A[r:, r:]
    steady = np.linalg.solve(lag, np.hstack([A[r:, :r], B[r:]]))
    if not np.isfinite(steady).all():
        raise np.linalg.LinAlgError
    states, inputs = steady[:, :r], steady[:, r:]
    reduced = Model(
        A[:r, :r] + A[:r, r:] @ states,
        B[:r] + A[:r, r:] @ inputs,
        C[:, :r] + C[:, r:] @ states,
        D + C[:, r:] @ inputs,
        discrete,
    )
    return reduced, states


def _lengths(M: Array) -> Array:
    return np.sqrt(np.vecdot(M, M) if M.size < 4096 else np.einsum("ij,ij->i", M, M))


def _significant(M: Array) -> Array:
    """Return the rows that can move a singular value by more than rounding, longest first."""
    lengths = _lengths(M)
    order = np.argsort(-lengths, kind="stable")
    return order[lengths[order] > _NEGLIGIBLE * lengths.max(initial=0.0)]


def _svd(M: Array) -> tuple[Array, Array, Array]:
    if M.size == 0:
        return M[:, :0], np.zeros(0), M[:0]
    work = 4 * min(M.shape) ** 2 + 70 * sum(M.shape)
    U, values, Vt, info = lapack.dgesdd(M, full_matrices=False, lwork=work)
    if info:  # divide and conquer fails on rare matrices; QR iteration is slower, but does not
        U, values, Vt = scipy.linalg.svd(M, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt
