"""State-space matrices, without names or a sampling period."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import blas

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)


class Model(NamedTuple):
    """Real matrices of x' = A x + B u, y = C x + D u. Nothing writes to them."""

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.A)

    def project(self, left: Array, right: Array) -> Model:
        """Return the model in the states ``left @ x``, where ``left @ right = I``."""
        A, B, C, D, discrete = self
        return Model(times(times(left, A), right), times(left, B), times(C, right), D, discrete)

    def truncate(self, order: int) -> Model:
        """Return the model of the first `order` states."""
        A, B, C, D, discrete = self
        return Model(A[:order, :order], B[:order], C[:, :order], D, discrete)

    def dual(self) -> Model:
        """Return the transposed model, its states reversed so that a Schur form stays one."""
        A, B, C, D, discrete = self
        return Model(A.T[::-1, ::-1], C.T[::-1], B.T[:, ::-1], D.T, discrete)

    def parallel(self, other: Model) -> Model:
        """Return the sum of two models, with this one's states first."""
        return Model(
            scipy.linalg.block_diag(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, other.C]),
            self.D + other.D,
            self.discrete,
        )

    def after(self, other: Model) -> Model:
        """Return the product ``self * other``, with this one's states first.

        The cascade of two models in Schur form is in Schur form.
        """
        A = scipy.linalg.block_diag(self.A, other.A)
        A[: self.n, self.n :] = self.B @ other.C
        return Model(
            A,
            np.vstack([self.B @ other.D, other.B]),
            np.hstack([self.C, self.D @ other.C]),
            self.D @ other.D,
            self.discrete,
        )


def static(D: Array, discrete: bool) -> Model:
    """Return the gain `D` as a model without states."""
    outputs, inputs = D.shape
    return Model(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D, discrete)


def largest(M: Array) -> float:
    """Return the largest absolute entry of a real array, or 0 for an empty one."""
    flat = M.ravel("K")
    return abs(flat.item(blas.idamax(flat))) if flat.size else 0.0


def times(M: Array, N: Array) -> Array:
    """Return M @ N for real matrices, by scipy's BLAS if they are large.

    numpy and scipy each bring a BLAS whose threads spin for a while after use.
    Going back and forth between the two makes the pools fight over the cores.
    """
    if M.size * N.shape[1] < 100_000:
        return M.dot(N)
    flip_m, flip_n = not M.flags.f_contiguous, not N.flags.f_contiguous
    return blas.dgemm(1.0, M.T if flip_m else M, N.T if flip_n else N, 0.0, None, flip_m, flip_n)
