"""Gramians with frequency weights that keep stability, or that have integrators."""

import numpy as np

from ...linalg.dense.gramians import controllability_factor, weighted_factor
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import FLAT_PEAK, linf_norm
from ...linalg.dense.schur import solve_sylvester
from ...linalg.model import Array, Model, times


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
    return L, linf_norm(scaled).gain * FLAT_PEAK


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
