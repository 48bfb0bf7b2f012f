"""Structures M q'' + C q' + K q = B u, y = F q + G q' + D u. With M = 0, heat flows so too."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..dense.scaling import power_of_two
from ..model import Array
from ..tolerances import DOUBT, NEGLIGIBLE
from .factors import Sparse, is_symmetric, scaled, solved
from .pencil import Pencil, plain

NOMINAL = 0.01
"""The damping ratio with which undamped modes are compared."""


class Structure(NamedTuple):
    """The real matrices of a structure. M, C and K are sparse, and the rest dense."""

    M: Sparse
    C: Sparse
    K: Sparse
    B: Array
    F: Array
    G: Array
    D: Array
    ratio: float = 0.0
    """A damping ratio that every mode of M and K has, besides C."""

    @property
    def discrete(self) -> bool:
        """A structure is in continuous time."""
        return False

    @property
    def order(self) -> int:
        """The highest derivative: 2, or 1 if there is no mass."""
        return 2 if self.M.nnz else 1

    @property
    def n(self) -> int:
        """The number of states."""
        return self.order * len(self.B)

    @property
    def inertia(self) -> Sparse:
        """The matrix of the highest derivative."""
        return self.M if self.M.nnz else self.C

    @property
    def stiffness(self) -> float:
        """A typical eigenvalue of K and the inertia at the scale of the mesh."""
        K, W = abs(self.K.diagonal()), self.inertia.diagonal()
        both = (K > 0) & (W > 0)
        return float(np.median(K[both] / W[both])) if both.any() else 1.0

    def dynamic(self, s: complex) -> Sparse:
        """Return s^2 M + s C + K, with the Rayleigh damping that has `ratio` at this frequency."""
        s = plain(s)
        turn = 2 * self.ratio * s / (2 * abs(s)) if s else 0.0
        return (s * s + turn * abs(s) ** 2) * self.M + s * self.C + (1 + turn) * self.K

    def at(self, point: complex) -> tuple[Array, float]:
        """Return the transfer matrix and its rounding, where there is no `ratio`."""
        value, noise = solved(self.dynamic(point), self.B, self.F + plain(point) * self.G)
        return value + self.D, noise

    def select(self, outputs: Array, inputs: Array) -> "Structure":
        """Return the model between some of the inputs and outputs."""
        F, G, D = (M[outputs] for M in (self.F, self.G, self.D))
        return self._replace(B=self.B[:, inputs], F=F, G=G, D=D[:, inputs])

    def first_order(self) -> Pencil:
        """Return the model in the states [q; q'], where there is no `ratio`."""
        M, C, K, B, F, G, D, _ = self
        if self.order == 1 and not G.any():
            return Pencil(-K, C, B, F, D, False)
        identity = scipy.sparse.eye_array(len(B))
        A = scipy.sparse.block_array([[None, identity], [-K, -C]], format="csc")
        E = scipy.sparse.block_array([[identity, None], [None, M]], format="csc")
        return Pencil(A, E, np.vstack([0 * B, B]), np.hstack([F, G]), D, False)

    def rayleigh(self) -> tuple[float, float] | None:
        """Return a and b, if C is a M + b K in every entry."""
        M, C, K = self[:3]
        if not C.nnz or not M.nnz:
            return 0.0, 0.0
        sizes = abs(C).sum(axis=0)
        weights = scipy.sparse.diags_array(1 / np.where(sizes > 0, sizes, sizes.max()))
        terms, rest, found = [M @ weights, K @ weights], C @ weights, np.zeros(2)
        gram = np.array([[(X * Y).sum() for X in terms] for Y in terms])
        lengths = np.sqrt(gram.diagonal()).clip(1e-300)
        inverse = np.linalg.pinv(gram / lengths / lengths[:, None]) / lengths / lengths[:, None]
        for _ in range(2):  # the second round mends the rounding of the first
            step = inverse @ [(X * rest).sum() for X in terms]
            found, rest = found + step, rest - step[0] * terms[0] - step[1] * terms[1]
        if abs(rest).sum(axis=0).max() > NEGLIGIBLE / 100:
            return None
        a, b = np.where(abs(found) * lengths > NEGLIGIBLE * (abs(found) @ lengths) / 100, found, 0)
        return float(a), float(b)


def as_structure(model: Pencil) -> Structure | None:
    """Recognize a symmetric pencil, or the first-order form of a structure."""
    A, E, B, C, D, discrete = model
    half, odd = divmod(model.n, 2)
    if discrete:
        return None
    q, v = slice(0, half), slice(half, None)
    # The first equations must say that X q' = X v, for an X that is surely invertible.
    if not odd and not (A[q, q].nnz or E[q, v].nnz or (A[q, v] != E[q, q]).nnz or B[q].any()):
        X = E[q, q]
        if X.nnz == half and X.diagonal().all() and E[v, v].nnz:
            return Structure(E[v, v], E[v, q] - A[v, v], -A[v, q], B[v], C[:, q], C[:, v], D)
    return Structure(scipy.sparse.csc_array(A.shape), E, -A, B, C, 0 * C, D)


def moving_part(model: Structure) -> tuple[Structure, Array, Array]:
    """Drop the unknowns that are held at zero, and scale the rest to ``q[free] / scale``.

    Returns the structure, `free` and `scale`. A mesh's boundary rows are such unknowns.
    """
    M, C, K, B, F, G, D, ratio = model
    entries = abs(M) + abs(C) + abs(K)
    entries.eliminate_zeros()
    alone = np.bincount(entries.indices, minlength=len(B)) == (entries.diagonal() > 0)
    free = ~alone | B.any(axis=1)
    if not free.all() and free.any():
        M, C, K = (X[:, free].tocsr()[free].tocsc() for X in (M, C, K))
        B, F, G = B[free], F[:, free], G[:, free]
    else:
        free[:] = True
    model = Structure(M, C, K, B, F, G, D, ratio)
    sizes = abs(K.diagonal()) + model.stiffness * abs(model.inertia.diagonal())
    scale = power_of_two(np.where(sizes > 0, sizes, 1.0) ** -0.5)
    # The equations of a piezoelectric voltage have the sign that hides their energy.
    rows = np.where((K.diagonal() < 0) & (M.diagonal() == 0) & (C.diagonal() == 0), -scale, scale)
    M, C, K = (scaled(X, rows, scale) for X in (M, C, K))
    return Structure(M, C, K, B * rows[:, None], F * scale, G * scale, D, ratio), free, scale


def has_energy(model: Structure) -> bool:
    """Tell whether the inertia and the stiffness look like energies, which a projection keeps."""
    W, K = model.inertia, model.K
    if not (W.nnz and is_symmetric(W) and _may_be_definite(W)):
        return False
    if model.order == 1 and (model.G.any() or not (is_symmetric(K) and _may_be_definite(K))):
        return False
    ties = multipliers(model)
    if ties.any():
        ports = np.vstack([model.B.T, model.F, model.G])
        others = model.C[:, ties].nnz + model.C.T[:, ties].nnz + K[:, ties][ties].nnz
        if others or ports[:, ties].any() or (K[:, ties] != K.T[:, ties]).nnz:
            return False
    return bool((K.diagonal() >= 0).all())


def multipliers(model: Structure) -> Array:
    """Mark the unknowns that have neither inertia nor stiffness, as a constraint's force has."""
    return np.asarray(sum(abs(X.diagonal()) for X in model[:3]) == 0)


def _may_be_definite(M: Sparse) -> bool:
    entries, diagonal = M.tocoo(), M.diagonal()
    products = diagonal[entries.row] * diagonal[entries.col]
    return bool((diagonal >= 0).all() and (entries.data**2 <= (1 + DOUBT) * products).all())
