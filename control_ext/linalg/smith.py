"""The Gramian of a large model with clustered poles, as a series that ends below rounding.

With k terms the factor costs k n^2, where Hammarling's method takes several n^3.
"""

import numpy as np
from scipy.linalg import lapack

from .model import EPS, Array, largest, times
from .schur import schur_poles

_LARGE = 300  # states from which this pays
_REST = 1e-4 * EPS  # the series ends when its source has shrunk by this factor


def series_factor(T: Array, B: Array, discrete: bool) -> Array | None:
    """Return a narrow factor of P for a stable quasi-triangular T, or None if there is none."""
    n, m = B.shape
    if n < _LARGE:
        return None
    poles, terms = schur_poles(T), n // (4 * max(m, 2))
    shift = float(np.sqrt(abs(poles).min()) * np.sqrt(abs(poles).max()))
    rate = abs(poles if discrete else (poles + shift) / (poles - shift)).max()
    if rate**terms > _REST:
        return None
    if not discrete:  # the same series, for the Cayley transform
        lu, pivots, _ = lapack.dgetrf(T - shift * np.eye(n), overwrite_a=True)
    end, columns = _REST * largest(B), []
    for _ in range(2 * terms):
        if discrete:
            columns.append(B)
            B = times(T, B)
        else:
            V = lapack.dgetrs(lu, pivots, B)[0]
            columns.append(np.sqrt(2 * shift) * V)
            B = B + 2 * shift * V
        if largest(B) <= end:
            return np.hstack(columns)
    return None  # T is far from normal
