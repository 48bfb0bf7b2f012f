"""Sparse models E x' = A x + B u: scaling, LU factors and frequency response."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import SuperLU, splu

from ..dense.resolvent import boundary_point
from ..dense.scaling import power_of_two
from ..model import Array, largest
from ..tolerances import DOUBT, EPS, NOISE

Sparse = Any  # a scipy.sparse array in CSC format

_SYMMETRIC = {"SymmetricMode": True}
_SWEEPS = 40
_PORT_WEIGHT = 0.05  # of B and C against A, when states are scaled


class Pencil(NamedTuple):
    """The real matrices of a sparse model. A and E are sparse, and the rest dense."""

    A: Sparse
    E: Sparse
    B: Array
    C: Array
    D: Array
    discrete: bool

    def continuous(self) -> "Pencil":
        """Return a continuous-time pencil with the same Gramians."""
        A, E, B, C, D, discrete = self
        return Pencil(A - E, A + E, 2**0.5 * B, 2**0.5 * C, D, False) if discrete else self

    def response(self, omega: float) -> Array:
        """Return the frequency response at one frequency, from a factorization of its own."""
        A, E, B, C, D, discrete = self
        if np.isinf(omega):
            return D
        z = boundary_point(np.array(omega), discrete).item()
        real = omega == 0 or (discrete and omega == np.pi)
        return np.asarray(C @ factorize((z.real if real else z) * E - A).solve(B) + D)


def factorize(M: Sparse) -> SuperLU:
    """Return SuperLU's factors. Raises `numpy.linalg.LinAlgError` if M is exactly singular.

    On a mesh, pivoting on the diagonal in minimum-degree order halves the fill. That
    can be unstable, so it is checked, and else replaced by partial pivoting.
    """
    M = scipy.sparse.csc_matrix(M)
    if M.diagonal().all():
        with suppress(RuntimeError), np.errstate(all="ignore"):
            lu = splu(M, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options=_SYMMETRIC)
            b = np.cos(np.arange(M.shape[0]))
            x = lu.solve(b)
            if (abs(M @ x - b) / (abs(M) @ np.ones(len(b)))).max() / abs(x).max() <= NOISE:
                return lu
    elif structural_rank(M != 0) < M.shape[0]:  # on which SuperLU can crash
        raise np.linalg.LinAlgError
    try:
        return splu(M)
    except RuntimeError:
        raise np.linalg.LinAlgError from None


def is_singular(E: Sparse) -> bool:
    """Tell whether a scaled matrix is singular to rounding."""
    diagonal, size = abs(E.diagonal()), largest(E.data)
    if (2 * diagonal - abs(E).sum(axis=0)).min() > DOUBT * size:
        return False  # diagonally dominant
    try:
        lu = factorize(E)
    except np.linalg.LinAlgError:
        return True
    x = np.cos(np.arange(E.shape[0]))
    for side in "NTN":
        x = lu.solve(x / np.linalg.norm(x), side)
        if not largest(x) * size < 1 / EPS:
            return True
    return bool(np.linalg.norm(x) * size > 0.01 / EPS)


def equilibrate_pencil(model: Pencil) -> tuple[Pencil, Array]:
    """Scale the equations, and the states to ``x / scale``. Returns the model and `scale`.

    E gets entries near 1, and each state's row and column then get the same size.
    """
    A, E, B, C, _, _ = model
    n = len(B)
    sizes, rows, scale = abs(E), np.ones(n), np.ones(n)
    if E.diagonal().all():
        rows = scale = power_of_two(abs(E.diagonal()) ** -0.5)
    elif E.nnz:
        for _ in range(8):
            sums = rows * (sizes @ scale), scale * (rows @ sizes)
            up, down = (power_of_two(np.where(s > 0, s, 1.0) ** -0.5) for s in sums)
            rows, scale = rows * up, scale * down
    A, E, B, C, _, _ = _scaled(model, rows, scale)
    links = abs(A - scipy.sparse.diags_array(A.diagonal()))
    rate = largest(A.diagonal()) or 1.0
    step = np.ones(n)
    for ports in (0.0, _PORT_WEIGHT):
        into, out = abs(B).sum(axis=1) / step, abs(C).sum(axis=0) * step
        into, out = (
            v * step**k * ports * rate / (v.max() or 1.0) for v, k in [(into, 1), (out, -1)]
        )
        for _ in range(_SWEEPS):
            row, column = (links @ step + into) / step, ((1 / step) @ links + out) * step
            coupled = (row > 0) & (column > 0)
            ratio = np.where(coupled, row, 1.0) / np.where(coupled, column, 1.0)
            if (abs(np.log2(ratio)) < 2).all():
                break
            step *= ratio**0.25  # half the way, as all states move at once
        rate = max(rate, float(np.median(row)))
    step = power_of_two(step)
    return _scaled(model, rows / step, scale * step), scale * step


def _scaled(model: Pencil, rows: Array, columns: Array) -> Pencil:
    A, E, B, C, D, discrete = model
    left, right = scipy.sparse.diags_array(rows), scipy.sparse.diags_array(columns)
    A, E = ((left @ M @ right).tocsc() for M in (A, E))
    return Pencil(A, E, B * rows[:, None], C * columns, D, discrete)
