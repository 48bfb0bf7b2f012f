"""A structure projected on a basis, as a first-order model in the coordinates of its modes."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..model import Array, Model, times
from ..tolerances import DOUBT, EPS, NEAR, NOISE
from .structure import Structure


class Projected(NamedTuple):
    """V' M V, V' C V and V' K V; for Rayleigh damping, its two numbers in place of the second."""

    M: Array
    C: Array | tuple[float, float]
    K: Array


class Shapes(NamedTuple):
    """How the states x of a projection stand for a structure's unknowns.

    q is ``V X positions x``, and q' is ``V X velocities x``. The first `heavy` columns of
    V X have unit inertia, and the others none, but unit stiffness.
    """

    model: Structure
    V: Array
    X: Array
    heavy: int
    positions: Array
    velocities: Array
    placed: int
    """How many of the states are positions. They come first."""

    def lift(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Turn maps from and to the states into maps from and to [q; q'], or q without mass."""
        model, V, X, heavy, *_, count = self
        weights = np.zeros((X.shape[1], len(left)))
        weights[:count] = left[:, :count].T
        by_inertia, by_stiffness = (
            times(V, X[:, own] @ weights[own]) for own in (slice(heavy), slice(heavy, None))
        )
        lefts = [model.inertia @ by_inertia + (model.K + model.K.T) @ by_stiffness / 2]
        rights = [times(V, X @ (self.positions @ right))]
        if model.order == 2:
            lefts.append(model.M @ times(V, X[:, :heavy] @ left[:, count:].T))
            rights.append(times(V, X @ (self.velocities @ right)))
        return np.vstack(lefts).T, np.vstack(rights)


def modal_form(model: Structure, V: Array, small: Projected) -> tuple[Model, Shapes]:
    """Return the one-sided projection, which keeps the energies, and so stability."""
    first_order = model.order == 1
    inertia = small.C if first_order else small.M
    assert isinstance(inertia, np.ndarray)
    X, squares = _modes(inertia, (small.K + small.K.T) / 2, model.stiffness)
    rigid = _rigid(model, V, X, squares)
    squares[rigid] = 0.0
    B, F, G = times(V.T, model.forces), times(model.F, V), times(model.G, V)
    C = None if first_order or isinstance(small.C, tuple) else small.C
    if len(rigid):
        X[:, rigid], hidden = _turned_rigid(model, V, X[:, rigid], C)
        X, squares = np.delete(X, rigid[hidden], axis=1), np.delete(squares, rigid[hidden])
    heavy, size = len(squares), X.shape[1]
    K = np.diag(np.append(squares, np.ones(size - heavy)))
    if first_order:
        M, C, damped = 0 * K, np.diag(1.0 * (np.arange(size) < heavy)), heavy
    else:
        M = np.diag(1.0 * (np.arange(size) < heavy))
        C, damped = _damping(model, V, X, small.C, squares)
        skew = small.K - small.K.T
        if abs(skew).max(initial=0.0) > NOISE * abs(small.K).max(initial=0.0):
            K += times(X.T, times(skew, X)) / 2
    B = X.T @ B
    if model.pushes and model.ratio:  # it damps a mode's motion relative to the supports
        lags = 2 * model.ratio / np.sqrt(np.where(squares > 0, squares, np.inf))
        B[:heavy, model.B.shape[1] :] += lags[:, None] * (X.T @ (V.T @ model.pushes[0]))[:heavy]
    modal = Structure(M, C, K, B, F @ X, G @ X, model.D)
    return _first_order(modal, model, V, X, heavy, damped)


def _modes(inertia: Array, K: Array, stiffness: float) -> tuple[Array, Array]:
    """Return the shapes, those without inertia last, and the eigenvalues of the others.

    The reciprocals are computed, so that the slow modes are the accurate ones.
    """
    for shift in stiffness * np.geomspace(NEAR, 1e3, 10) if len(K) else ():
        try:
            inverses, X = scipy.linalg.eigh(inertia, K + shift * inertia)
        except np.linalg.LinAlgError:  # the structure is unstable, so the shift must be larger
            continue
        if inverses[0] < -DOUBT * inverses[-1]:
            break
        inverses, X = inverses[::-1], X[:, ::-1].copy()
        heavy = inverses > 50 * EPS * inverses[0]
        X[:, heavy] /= np.sqrt(inverses[heavy])
        return X, np.einsum("ij,ij->j", X[:, heavy], times(K, X[:, heavy]))
    if len(K):
        raise ValueError(
            "the mass or capacity matrix is not positive semidefinite, or some motion meets "
            "neither inertia nor stiffness, so that the pencil is singular; check the assembly"
        )
    return K, np.zeros(0)


def _rigid(model: Structure, V: Array, X: Array, squares: Array) -> Array:
    """Return the modes whose stiffness is no more than the rounding of K's entries."""
    slow = np.flatnonzero(abs(squares) < NOISE * 1e3 * model.stiffness)
    shapes = times(V, X[:, slow])
    energy = np.einsum("ij,ij->j", shapes, model.K @ shapes)
    return slow[abs(energy) <= _rounding(model.K, shapes)]


def _rounding(matrix: Array, shapes: Array) -> Array:
    return np.asarray(2 * EPS * np.einsum("ij,ij->j", abs(shapes), abs(matrix) @ abs(shapes)))


def _turned_rigid(model: Structure, V: Array, X: Array, C: Array | None) -> tuple[Array, Array]:
    """Mix the rigid modes so that as many as can be are hidden, and mark those.

    A mode that a damper touches is coupled to the others, and stays.
    """
    count = X.shape[1]
    if C is not None:
        values, turn = np.linalg.eigh(X.T @ (C + C.T) @ X / 2)
        X = X @ turn
        count = np.count_nonzero(abs(values) <= _rounding(model.C, times(V, X)).max())
        if abs(X[:, :count].T @ (C - C.T)).max(initial=0.0) > DOUBT * abs(X.T @ C).max():
            count = 0
    shown = count
    for ports in (model.forces, np.vstack([model.F, model.G]).T):
        shapes = times(V, X[:, :shown])
        sizes = np.linalg.norm(abs(shapes).T @ abs(ports), axis=0)
        turn, values, _ = np.linalg.svd(shapes.T @ ports / np.where(sizes > 0, sizes, 1.0))
        X[:, :shown], shown = X[:, :shown] @ turn, np.count_nonzero(values > DOUBT)
    return X, np.arange(shown, count)


def _damping(
    model: Structure, V: Array, X: Array, small: Array | tuple[float, float], squares: Array
) -> tuple[Array, int]:
    """Return C in the modes, and how many have inertia or damping. X is turned to suit."""
    heavy, light = len(squares), X.shape[1] - len(squares)
    modal = np.append(2 * model.ratio * np.sqrt(abs(squares)), np.zeros(light))
    if isinstance(small, tuple):
        a, b = small
        return np.diag(modal + np.append(a + b * squares, [b] * light)), heavy + light * (b != 0)
    values, turn = np.linalg.eigh(X[:, heavy:].T @ (small + small.T) @ X[:, heavy:] / 2)
    X[:, heavy:] = X[:, heavy:] @ turn[:, ::-1]
    C = times(X.T, times(small, X))
    floor = NOISE * (abs(X[:, heavy:]).T @ abs(small) @ abs(X[:, heavy:])).max(initial=0.0)
    rigid = np.flatnonzero(squares == 0)
    free = rigid[abs(C[rigid, rigid]) <= _rounding(model.C, times(V, X[:, rigid]))]
    skew = (C - C.T)[free] / 2  # a gyroscope acts on them all the same
    C[free] = np.where(abs(skew) > DOUBT * abs(C).max(), skew, 0.0)
    C[:, free] = -C[free].T
    return C + np.diag(modal), heavy + int(np.count_nonzero(values > floor))


def _first_order(
    small: Structure, model: Structure, V: Array, X: Array, heavy: int, damped: int
) -> tuple[Model, Shapes]:
    """Solve for each coordinate's highest derivative: its acceleration, velocity or position."""
    M, C, K, B, F, G, *_ = small
    fast = heavy if model.order == 2 else 0  # so many have a velocity among the states
    n = damped + fast
    leading = np.hstack([M[:, :fast], C[:, fast:damped], K[:, damped:]])
    solved = np.hstack([-K[:, :damped], -C[:, :fast], B])
    if np.count_nonzero(leading) == len(leading):  # as it is, unless a point lacks mass
        solved /= leading.diagonal()[:, None]
    else:
        solved = scipy.linalg.lu_solve(scipy.linalg.lu_factor(leading), solved)
    states = np.eye(n, n + B.shape[1])
    positions = np.vstack([states[:damped], solved[damped:]])
    velocities = np.vstack([states[damped:], solved[fast:damped], 0 * solved[damped:]])
    derivative = abs(G[:, damped:] @ B[damped:])
    if (derivative > DOUBT * abs(G).max(initial=0.0) * abs(B[damped:]).sum(axis=0)).any():
        raise ValueError(
            "the model is improper: a force acts where there is neither mass nor damping, and "
            "the velocity there is an output; give that point a mass, or take its position"
        )
    rates, y = (
        np.vstack([velocities[:damped], solved[:fast]]),
        times(F, positions) + times(G, velocities),
    )
    result = model.merged(Model(rates[:, :n], rates[:, n:], y[:, :n], y[:, n:], False))
    return result, Shapes(model, V, X, heavy, positions[:, :n], velocities[:, :n], damped)
