"""Gramians with frequency weights that keep stability, or that have integrators."""

import numpy as np

from .gramians import controllability_factor, weighted_factor
from .model import Array, Model, largest, times
from .modes import Split
from .norms import linf_norm
from .projection import Projection
from .schur import solve_sylvester

_DOMINANT = 1e3  # stands for infinity, beside the rest of a factor


def stable_factor(model: Model, weight: Model | None, metric: Array) -> tuple[Array, float]:
    """Return a factor of a Gramian above Enns' P that keeps stability, and its bound's factor.

    Enns' P solves a Lyapunov equation with the indefinite term B F' + F B'. This is
    replaced by B S B' + F S^-1 F', for the diagonal S that is least in the metric
    ``metric @ metric.T``. Then B is among the inputs, which gives the bound.
    """
    (T, B, _, _, discrete), n = model, model.n
    if weight is None or weight.n == 0:
        return controllability_factor(T, B @ weight.D if weight else B, discrete), 1.0
    joint = weighted_factor(model, weight)
    signal = weight.C @ joint[n:]
    cross, power = times(joint[:n], signal.T), weight.D @ weight.D.T
    F = T @ cross + B @ (power + signal @ signal.T) / 2 if discrete else cross + B @ power / 2
    seen_B, seen_F = (np.linalg.norm(times(metric.T, M), axis=0) for M in (B, F))
    S = np.divide(seen_F, seen_B, out=np.zeros(len(seen_B)), where=seen_B > 0)
    root = np.sqrt(np.maximum(S, 1e-12 * S.max(initial=0.0) or 1.0))
    L = controllability_factor(T, np.hstack([B * root, F / root * (seen_B > 0)]), discrete)
    scaled = weight._replace(C=weight.C / root[:, None], D=weight.D / root[:, None])
    return L, linf_norm(scaled).gain * (1 + 4e-4)  # the most by which a flat peak is missed


def parted_factor(model: Model, weight: Split | None) -> tuple[Array, Array]:
    """Return a factor of the finite part of Enns' P, and the directions where P is infinite.

    Undamped modes w of the weight drive the states X w for ever. The rest, x - X w, decays.
    """
    (T, B, _, _, discrete), n = model, model.n
    if weight is None:
        return controllability_factor(T, B, discrete), T[:, :0]
    X = solve_sylvester(T, weight.kept.A, -B @ weight.kept.C)
    joint = model.after(weight.stable)
    forcing = np.vstack([joint.B[:n] - X @ weight.kept.B, joint.B[n:]])
    return controllability_factor(joint.A, forcing, discrete)[:n], X


class Interpolation(Projection):
    """A projection whose spaces hold the columns of X and of Y, as `parted_factor` gives them.

    The error then has zeros that cancel the weights' undamped poles.
    """

    def __init__(self, model: Model, L: Array, X: Array, R: Array, Y: Array) -> None:
        self._X, self._Y = _independent(X, R), _independent(Y, L)
        size = _DOMINANT * (largest(times(R.T, L)) or 1.0)
        super().__init__(model, np.hstack([size * self._X, L]), np.hstack([size * self._Y, R]))

    def projected(self, size: int, method: str) -> tuple[Model, Array, Array]:
        left, right = self.balancer.bases(size, self.model.B)
        if size < max(self._X.shape[1], self._Y.shape[1]):
            raise np.linalg.LinAlgError
        right = _through(self._X, left, right)
        left = _through(self._Y, right.T, left.T).T
        return self.source(method).project(left, right), left, right

    def responses(self, omega: Array, low: int, high: int, method: str) -> Array:
        raise ValueError("these cuts are not nested")


def _independent(X: Array, metric: Array) -> Array:
    """Return a basis of the columns of X that is orthonormal after ``metric.T``."""
    seen = times(metric.T, X)
    lengths = np.linalg.norm(seen, axis=0)
    X, seen = (M[:, lengths > 0] / lengths[lengths > 0] for M in (X, seen))
    _, values, Vt = np.linalg.svd(seen, full_matrices=False)
    return np.asarray(X @ Vt[values > 1e-13].T / values[values > 1e-13])


def _through(X: Array, left: Array, right: Array) -> Array:
    """Change `right` so that it spans X, and ``left @ right`` stays I."""
    return np.asarray(right + (X - right @ (left @ X)) @ np.linalg.pinv(left @ X))
