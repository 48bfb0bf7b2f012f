"""A basis for a structure's motion, which grows by solves at the frequencies that need it.

The first solves find the slowest modes and the static deflections. Each later shift matches
the response and its first derivatives there. Only the inputs or only the outputs start the
solves, whichever are fewer: a column of either kind matches one more number.
"""

import copy

import numpy as np
import scipy.linalg

from ..model import Array, Model, times
from ..tolerances import NOISE
from .factors import Sparse, factorize, is_symmetric
from .modal import Projected, Shapes, modal_form
from .pencil import plain
from .structure import Structure

_SLOW = 1e-9  # the first shift, as an eigenvalue, relative to those at the scale of the mesh
_OFF_AXIS = 0.05  # keeps a shift from hitting a lightly damped pole


class Basis:
    """Orthonormal columns, and the structure's matrices projected on them."""

    def __init__(self, model: Structure) -> None:
        self.model, self._rayleigh = model, model.rayleigh() if model.order == 2 else None
        self._symmetric = [is_symmetric(M) for M in model[:3]]
        self._V, self.size = np.zeros((len(model.B), 0), order="F"), 0
        self._small = [np.zeros((0, 0))] * 3
        self._dual = len(model.F) < model.B.shape[1]
        self.width = min(len(model.F), model.B.shape[1])
        self.slowest = (_SLOW * model.stiffness) ** (1 / model.order)

    @property
    def V(self) -> Array:
        """The columns."""
        return self._V[:, : self.size]

    @property
    def decoupled(self) -> bool:
        """Whether the modes of K and the inertia are those of the model."""
        return self._symmetric[2] and (self.model.order == 1 or self._rayleigh is not None)

    def shift(self, omega: float) -> complex:
        """Return the shift that serves a frequency. Without mass, a real one does."""
        omega = max(omega, self.slowest)
        return omega * (_OFF_AXIS + 1j) if self.model.order == 2 else omega

    def extend(self, s: complex, columns: int) -> None:
        """Add about so many columns of the Krylov space at a shift."""
        model, end, trans = self.model, self.size + columns, "T" if self._dual else "N"
        lu = factorize(model.dynamic(s))
        W = self.add(lu.solve((model.F + plain(s) * model.G).T if self._dual else model.B, trans))
        if not self.decoupled and W.size:  # the dampers' own static deflections
            self.add(lu.solve((model.C.T if self._dual else model.C) @ W, trans))
        while W.size and self.size < end:
            W = self.add(lu.solve(model.inertia @ W, trans))

    def add(self, W: Array) -> Array:
        """Add what is new in some real or complex columns, and return it."""
        lengths = np.linalg.norm(W, axis=0)
        W, count = W[:, lengths > 0] / lengths[lengths > 0], np.count_nonzero(lengths)
        rest = self._rest(np.hstack([W.real, W.imag]) if np.iscomplexobj(W) else W)
        new = _range(self._rest(_range(rest, NOISE)), 0.5)
        if self.size + new.shape[1] > self._V.shape[1]:
            room = np.empty((len(W), 3 * (self.size + new.shape[1]) // 2 + 32), order="F")
            room[:, : self.size], self._V = self.V, room
        self._V[:, self.size : self.size + new.shape[1]] = new
        self.size += new.shape[1]
        if np.iscomplexobj(W) and new.size:
            return _range(rest[:, :count] + 1j * rest[:, count:], NOISE)
        return new

    def projection(self) -> tuple[Model, Shapes]:
        """Return the model on this basis."""
        for i, M in enumerate(self.model[:3]):
            if i != 1 or self._rayleigh is None:
                self._small[i] = _bordered(self._small[i], M, self.V, self._symmetric[i])
        M, C, K = self._small
        return modal_form(self.model, self.V, Projected(M, self._rayleigh or C, K))

    def copy(self) -> "Basis":
        """Return a basis that can grow apart from this one."""
        other = copy.copy(self)
        other._V, other._small = self.V, list(self._small)  # noqa: SLF001
        return other

    def _rest(self, W: Array) -> Array:
        return W - times(self.V, times(self.V.T, W)) if self.size and W.size else W


class ModalDamping:
    """The response of a structure with a damping ratio, which has no sparse matrix.

    Away from resonance, a mode's response is smooth in its frequency, and real shifts
    capture it. At resonance it is that of Rayleigh damping, which one more shift captures.
    """

    def __init__(self, model: Structure) -> None:
        self._basis = basis = Basis(model)
        for s in np.geomspace(basis.slowest, 3 * model.stiffness**0.5, 8):
            basis.extend(s, 5 * basis.width)
        basis.projection()

    def at(self, point: complex) -> tuple[Array, float]:
        """Return the transfer matrix, and its rounding."""
        basis = self._basis.copy()
        if point:
            basis.extend(point, 12 * basis.width)
        A, B, C, D, _ = basis.projection()[0]
        return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D, 0.0


def _range(W: Array, floor: float) -> Array:
    if not W.size:
        return W
    U, values, _ = scipy.linalg.svd(W, full_matrices=False, check_finite=False)
    return np.asarray(U[:, values > floor])


def _bordered(small: Array, M: Sparse, V: Array, symmetric: bool) -> Array:
    """Return V' M V, given its leading block."""
    known, size = len(small), V.shape[1]
    result = np.zeros((size, size))
    result[:known, :known] = small
    for start in range(known, size if M.nnz else 0, 64):
        own = slice(start, min(start + 64, size))
        before = V[:, : own.stop].T
        result[: own.stop, own] = column = times(before, M @ V[:, own])
        result[own, : own.stop] = (column if symmetric else times(before, M.T @ V[:, own])).T
    return result
