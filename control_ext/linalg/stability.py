"""Which poles are unstable: those that rounding cannot tell from one on or past the boundary.

No fixed offset does this. A double integrator in dense coordinates splits into
poles at +-1e-8 and must stay whole, while a model with all poles near -1e-9 is
stable. So a doubtful pole counts as unstable when the whole way from it to the
boundary consists of poles of matrices within rounding of A.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .model import EPS, Array, Model, largest
from .scaling import equilibrate
from .schur import schur_form

_ROUNDING = 20 * EPS  # the relative change of A that counts as rounding
_NEAR = EPS**0.5  # beyond this relative distance a lone pole is not in doubt
_RING = 1e-2  # the relative radius within which a multiple pole may have scattered
_NEIGHBOURS = 8  # the most poles of such a ring that lie between two of them
_WAY = (1.0, 0.7236, 0.3820)  # stops on the way; irrational, to miss other poles


def margins(poles: Array, discrete: bool, alpha: float | None = None) -> Array:
    """Return each pole's distance inside the stability boundary; negative outside."""
    if discrete:
        return np.asarray((1.0 if alpha is None else alpha) - np.abs(poles))
    return np.asarray((alpha or 0.0) - poles.real)


def unstable_poles(
    T: Array, Z: Array, poles: Array, discrete: bool, alpha: float | None = None
) -> Array:
    """Mark the unstable poles of a Schur form, as `schur_form` returns it."""
    margin = margins(poles, discrete, alpha)
    size = largest(T)
    unstable = margin <= 4 * EPS * max(size, discrete)
    if len(T) == 0 or margin.min() > _NEAR * size:
        return unstable

    seeds = poles[unstable]
    cleared: list[complex] = []
    doubtful = ~unstable & (margin <= _RING * size) & (poles.imag >= 0)
    for i in sorted(np.flatnonzero(doubtful), key=lambda i: margin[i]):
        pole = poles[i]
        outward = pole / abs(pole) if discrete and pole else 1.0
        edge = pole + margin[i] * outward
        if any(abs(edge - other) <= margin[i] / 2 for other in cleared):
            continue  # a pole nearer to the same stretch of the boundary is stable
        gap = np.abs(seeds - pole).min(initial=np.inf)
        if gap <= 10 * margin[i]:
            block = T
        elif margin[i] <= _NEAR * size:
            # Only the states that this pole was computed from can have moved it.
            own = _mixed_with(Z, slice(i, i + 1))
            block = T[own[0] : own[-1] + 1, own[0] : own[-1] + 1]
        elif gap <= _RING * size and np.count_nonzero(np.abs(poles - pole) <= gap) <= _NEIGHBOURS:
            block = T  # a ring of scattered poles may cross the boundary anywhere
        else:
            continue
        if all(_nearly_a_pole(block, pole + step * (edge - pole)) for step in _WAY):
            unstable[i : i + (2 if pole.imag else 1)] = True
            seeds = np.append(seeds, pole)
        else:
            cleared.append(edge)
    return unstable


def is_stable(model: Model) -> bool:
    """Tell whether every pole of a model in any coordinates is stable."""
    return not unstable_poles(*schur_form(equilibrate(model)[0].A), model.discrete).any()


def restore_integrators(T: Array, Z: Array, poles: Array, discrete: bool) -> None:
    """Put integrators among the `poles` that lead a Schur form back in place, exactly.

    Rounding scatters them around s = 0 or z = 1. Once they are decoupled in a
    small model, nothing shows any more that this was rounding, and the next
    reduction would take half of them for stable. Each null vector is rotated
    to the front and its column cleared, which changes T and Z by rounding only.
    """
    kept, offsets = len(poles), np.abs(poles - discrete)
    near = offsets[offsets <= _RING * largest(T)]
    if not near.any():
        return
    own = _mixed_with(Z, slice(kept))
    rounding = _ROUNDING * lapack.dlange("F", T[np.ix_(own, own)])
    block, U = T[:kept, :kept] - discrete * np.eye(kept), np.eye(kept)
    found = 0
    while found < len(near):
        rest = slice(found, kept)
        _, values, Vt = scipy.linalg.svd(block[rest, rest])
        if values[-1] > rounding:
            break
        V = Vt[::-1].T
        block[rest] = V.T @ block[rest]
        block[:, rest], U[:, rest] = block[:, rest] @ V, U[:, rest] @ V
        block[rest, found] = 0.0
        found += 1
    if found:
        rest = slice(found, kept)
        block[rest, rest], V, _ = schur_form(block[rest, rest])
        block[:found, rest], U[:, rest] = block[:found, rest] @ V, U[:, rest] @ V
        T[:kept, :kept] = block + discrete * np.eye(kept)
        T[:kept, kept:], Z[:, :kept] = U.T @ T[:kept, kept:], Z[:, :kept] @ U


def _mixed_with(Z: Array, columns: slice) -> Array:
    """Return the Schur vectors that share a state with the given ones."""
    return np.flatnonzero(Z[Z[:, columns].any(axis=1)].any(axis=0))


def _nearly_a_pole(T: Array, z: complex) -> bool:
    """Tell whether T - z I is singular to rounding, by inverse iteration."""
    size = lapack.dlange("F", T)
    T = T / size
    shift = np.array([[z.real, z.imag], [-z.imag, z.real]]) / size
    X = np.cos(np.arange(2.0 * len(T))).reshape(-1, 2)
    for side in "NTN":
        X, scale, _ = lapack.dtrsyl(T, shift, X / lapack.dlange("F", X), side, side, isgn=-1)
        if not scale > _ROUNDING * lapack.dlange("F", X):
            return True
    return False
