"""Positive-real Gramians, and how far a model is from being passive.

A stable square model is passive when its dissipation, the least eigenvalue of
(G + G*) / 2, is at no frequency negative.
"""

import numpy as np
import scipy.linalg

from .gramians import attenuate, controllability_factor, observability_factor
from .model import Array, Model, block_diagonal, times
from .modes import split_modes
from .norms import gains, pole_frequencies
from .resolvent import boundary_point
from .response import Response
from .riccati import solve_riccati
from .schur import margins

_LEVELS = 30
_LOSSLESS = 1e-6  # how far, relatively, undamped modes may be from dissipating nothing


def dissipation(values: Array) -> Array:
    """Return the least eigenvalue of the Hermitian part of each matrix in a stack."""
    return np.asarray(np.linalg.eigvalsh((values + values.conj().transpose(0, 2, 1)) / 2)[:, 0])


def sampled_dissipation(G: Response, omega: Array) -> tuple[float, float]:
    """Return the least dissipation at these frequencies and between them, and where it is."""
    omega = np.unique(omega)
    finite = omega[np.isfinite(omega)]
    between = [(finite[:-1] + finite[1:]) / 2, np.sqrt(finite[:-1]) * np.sqrt(finite[1:])]
    omega = np.concatenate([omega, *between])
    values = dissipation(G(omega))
    return float(values.min()), float(omega[values.argmin()])


def shortfall(G: Response, rounding: float) -> tuple[float, float]:
    """Return what a stable model needs added to D to be passive, and at which frequency.

    The frequencies at which the dissipation crosses a level are zeros of
    G + G*. The level falls to the least sample between them until none is left.
    """
    discrete = G.model.discrete
    least, where = sampled_dissipation(G, pole_frequencies(G.poles, discrete))
    model = G.model.bilinear() if discrete else G.model
    for _ in range(_LEVELS if model.n else 0):
        level = min(least, 0.0) - rounding
        omega = _crossings(model, level)
        found, there = sampled_dissipation(G, 2 * np.arctan(omega) if discrete else omega)
        if found < least:
            least, where = found, there
        if found >= level:
            break
    return (rounding - least if least < -rounding else 0.0), where


def _crossings(model: Model, level: float) -> Array:
    """Return frequencies that include all at which G + G* - 2 level I is singular."""
    A, B, C, D, _ = model
    n, sizes = model.n, np.abs(np.linalg.eigvals(A))
    shift = float(np.sqrt(sizes.min() * sizes.max())) * 1.0471  # off any pole or zero
    dynamics = block_diagonal([A, -A.T]) - shift * np.eye(2 * n)
    direct = D + D.T - 2 * level * np.eye(len(D))
    pencil = np.block([[dynamics, np.vstack([B, -C.T])], [np.hstack([C, B.T]), direct]])
    # Inverting about a real point needs no inverse of D + D', and no slow QZ iteration.
    inverted = np.linalg.eigvals(np.linalg.inv(pencil)[: 2 * n, : 2 * n])
    omega = np.abs((shift + 1 / inverted[inverted != 0]).imag)
    return np.append(omega, [0.0, 2 * omega.max(initial=shift)])


def lossless_feedthrough(kept: Response, scale: float) -> Array | None:
    """Return the D with which undamped modes are passive and lossless, or None if there is none.

    It is zero in continuous time. `scale` is a typical frequency of the whole model.
    """
    discrete = kept.model.discrete
    if margins(kept.poles, discrete).min() < -_LOSSLESS * scale:
        return None
    omega = np.unique(np.abs(np.angle(kept.poles) if discrete else kept.poles.imag))
    # Look at each pole from three sides, well short of the next distinct one.
    gaps = np.abs(np.concatenate([omega, -omega]) - omega[:, None])
    radius = 0.1 * np.where(gaps > _LOSSLESS * scale, gaps, scale).min(axis=1, initial=scale)
    beside = kept(np.concatenate([omega - radius, omega + radius]))
    outside = boundary_point(omega, discrete)
    outside = kept.at(outside * (1 + radius) if discrete else outside + radius)
    hermitian = (beside + beside.conj().transpose(0, 2, 1)) / 2
    D = -hermitian[gains(beside).argmin()].real * discrete
    rounding = _LOSSLESS * gains(np.concatenate([beside, outside])).max()
    lossless = gains(hermitian + D).max() <= rounding
    return D if lossless and dissipation(outside + D).min() >= -rounding else None


def positive_real_factors(model: Model) -> tuple[Array, Array]:
    """Return factors of both positive-real Gramians of a stable model in Schur form.

    One Riccati equation gives Q. With W the Gramian of its closed loop, the dual
    solution is P = (Q + W^-1)^-1. Raises ValueError unless the dissipation is positive.
    """
    T, B, C, D, discrete = model
    X, K, _ = solve_riccati(T, B, np.zeros(T.shape), -D - D.T, -C.T, discrete)
    root = np.linalg.cholesky(D + D.T - B.T @ X @ B if discrete else D + D.T)
    R = observability_factor(T, root.T @ K, discrete)
    inputs = scipy.linalg.solve_triangular(root, B.T, lower=True).T
    loop = split_modes(Model(T - times(B, K), inputs, root.T @ K, D, discrete))
    if loop.kept.n:
        raise np.linalg.LinAlgError
    W = times(loop.right, controllability_factor(loop.stable.A, loop.stable.B, discrete))
    return attenuate(W, R), R
