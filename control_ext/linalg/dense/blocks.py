"""Hammarling's method for a block-diagonal Schur form, in O(n^2).

SLICOT factors each block's Gramian. What the block leaves of C to the later ones follows
from one Sylvester equation, whose other side is diagonal in complex numbers.
"""

import numpy as np
import slycot

from ..model import Array, largest
from ..tolerances import EPS
from .schur import schur_poles

_SIZE = 500  # below it, one call of SLICOT is faster
_REAL = 0.2  # and so it is above this share of real poles, for which the factor soon ends
_OSCILLATING = (
    0.1  # a pair nearer the real axis, for its decay, has a factor that is hard to invert
)


def is_modal(T: Array) -> bool:
    """Tell whether a large Schur form is block diagonal, but for the rounding that made it."""
    if len(T) < _SIZE:
        return False
    poles = schur_poles(T)
    # Each entry must be negligible beside the slower of the two poles that it couples.
    floor = len(T) * EPS * np.minimum(10 * abs(poles), abs(poles).max())
    if (abs(T[0, 2:]) > floor[0]).any() or np.mean(poles.imag == 0) > _REAL:
        return False
    coupling, pairs = np.abs(np.triu(T, 1)), np.flatnonzero(poles.imag > 0)
    coupling[pairs, pairs + 1] = 0.0
    apart = (coupling.max(axis=0) <= floor).all() and (coupling.max(axis=1) <= floor).all()
    return bool(apart and (poles.imag[pairs] > -_OSCILLATING * poles.real[pairs]).all())


def modal_factor(T: Array, C: Array) -> Array:
    """Return the upper triangular U with U' U = Q, in continuous time."""
    n, every = len(T), schur_poles(T)
    starts = np.flatnonzero(every.imag >= 0)
    poles, paired = every[starts], every.imag[starts] > 0
    # In this scale a pair's block is [a w; -w a], and its two columns are one complex one.
    scale, first = np.ones(n), starts[paired]
    scale[first + 1] = poles.imag[paired] / T[first, first + 1]
    C = C * scale
    columns = C[:, starts] + 1j * paired * C[:, starts + paired]
    rows = np.zeros((n, len(starts)), complex)
    for i, (start, pole) in enumerate(zip(starts.tolist(), poles.tolist(), strict=True)):
        k, own, later = 2 if pole.imag else 1, columns[:, i], columns[:, i + 1 :]
        own = np.array([own.real, own.imag][:k]).T
        if (size := largest(own)) < 1e-150:
            continue
        block = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])[:k, :k]
        U = _factor(block, own / size)
        inverse = np.linalg.inv(U)
        M, normal = U @ block @ inverse, own @ inverse / size
        sources, s = normal.T @ later, poles[i + 1 :]
        X = rows[start : start + k, i + 1 :]
        if k == 1:
            X[:] = -sources / (s + pole)
        else:  # (M' + s)^-1, by its adjugate
            adjugate = np.array([[M[1, 1], -M[1, 0]], [-M[0, 1], M[0, 0]]])
            X[:] = -(adjugate @ sources + s * sources) / ((s + pole) * (s + pole.conjugate()))
        rows[start : start + k, i] = size * (U @ [1, 1j][:k])
        later -= normal @ X
    U = np.empty((n, n))
    U[:, starts], U[:, first + 1] = rows.real, rows.imag[:, paired]
    return U / scale


def _factor(block: Array, C: Array) -> Array:
    k = len(block)
    square = np.linalg.qr(C, "r") if len(C) > k else np.vstack([C, np.zeros((k - len(C), k))])
    U, scale, _ = slycot.sb03od(k, k, block, np.eye(k), square, "C", "F")
    return np.asarray(U / scale)
