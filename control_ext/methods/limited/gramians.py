"""Factors of Gramians over frequency bands or a time window, for a stable Schur form.

The closed formulas subtract one Gramian from another, and lose every singular
value below 1e-8 of the largest. These factors are sums of squares, and do not.
"""

import numpy as np
import scipy.linalg

from ...linalg.dense.gramians import compress, controllability_factor
from ...linalg.dense.norms import allpass_phase
from ...linalg.dense.resolvent import boundary_point, resolvent
from ...linalg.model import Array, Model, times

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PHASE = 6.0  # radians of all-pass phase that a panel integrates to about 1e-13
_LEVELS = 200
_STEP = 0.25  # |A| h for the first step of a window, where 12 terms of a series are enough
_TERMS = 12


def band_nodes(poles: Array, low: float, high: float, discrete: bool) -> tuple[Array, Array]:
    """Return Gauss nodes and weights for a band, in panels that shrink towards the poles."""
    nodes, weights = [], []
    far = max(low, 4 * np.abs(poles).max(initial=0.0), np.abs(poles.real).sum()) or 1.0
    if np.isinf(high):  # beyond all poles the integrand is smooth in 1 / omega
        u = (_NODES + 1) / 2
        nodes, weights, high = [far / u], [far * _WEIGHTS / (2 * u**2)], far
    start, end = np.array([low]), np.array([high])
    for level in range(_LEVELS + 1):
        middle, half = (start + end) / 2, (end - start) / 2
        distance = np.array(
            [np.abs(z - poles).min(initial=np.inf) for z in boundary_point(middle, discrete)]
        )
        phase = allpass_phase(end, poles, discrete) - allpass_phase(start, poles, discrete)
        wide = ((2 * half > distance) | (phase > _PHASE)) & (level < _LEVELS)
        nodes.append((middle[~wide, None] + half[~wide, None] * _NODES).ravel())
        weights.append((half[~wide, None] * _WEIGHTS).ravel())
        if not wide.any():
            break
        start, end = np.append(start[wide], middle[wide]), np.append(middle[wide], end[wide])
    return np.concatenate(nodes), np.concatenate(weights)


def band_factor(model: Model, omega: Array, weights: Array) -> Array:
    """Return a factor of the controllability Gramian over the bands of these nodes."""
    T, B, *_, discrete = model
    F = np.zeros((model.n, 0))
    step = max(64, 4 * model.n // max(B.shape[1], 1))
    for start in range(0, len(omega) if B.size else 0, step):
        batch = slice(start, start + step)
        X = resolvent(T, B, boundary_point(omega[batch], discrete))
        X *= np.sqrt(weights[batch] / np.pi)
        F = compress(np.hstack([F, X.reshape(model.n, -1).view(float)]))
    return F


def window_factor(model: Model, start: float, length: float) -> Array:
    """Return a factor of the controllability Gramian from `start`, for `length`.

    In discrete time both count powers of A. A short window is doubled until it fits.
    """
    T, B, *_, discrete = model
    if B.size == 0:
        return np.zeros((model.n, 0))
    if start:
        decay = np.linalg.matrix_power(T, int(start)) if discrete else scipy.linalg.expm(T * start)
        B = decay @ B
    if np.isinf(length):
        return controllability_factor(T, B, discrete)
    if discrete:
        return _repeated(T - np.eye(model.n), B, int(length))
    size = np.log2(np.linalg.norm(T, 1) / _STEP) + np.log2(length)
    doublings = max(0, int(np.ceil(size)))
    h = float(np.ldexp(length, -doublings))
    growth, terms = T * h / _TERMS, [B]
    for k in range(1, _TERMS):
        growth = T * h / (_TERMS - k) + times(T * h / (_TERMS - k), growth)
        terms.append(times(T, terms[-1]) * h / k)
    series = ((_NODES + 1) / 2) ** np.arange(_TERMS)[:, None] * np.sqrt(_WEIGHTS * h / 2)
    first = (np.stack(terms, axis=-1) @ series).reshape(model.n, -1)
    return _repeated(growth, first, 2**doublings)


def _repeated(growth: Array, F: Array, count: int) -> Array:
    """Return a factor of the sum of S^k F F' S'^k over k < count, where S = I + growth.

    Squaring S itself would round away the slow modes of a stiff model.
    """
    total = F[:, :0]
    while count:
        if count % 2:
            total = compress(np.hstack([F, total + times(growth, total)]))
        count //= 2
        if count:
            F = compress(np.hstack([F, F + times(growth, F)]))
            growth = 2 * growth + times(growth, growth)
    return total
