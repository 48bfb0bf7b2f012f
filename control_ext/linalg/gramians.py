"""Cholesky factors of Gramians, from SLICOT's SB03OD (Hammarling's method).

A factor F has one row for each state, and its Gramian is F F'. Gramians are
never formed or multiplied: that would lose every singular value below 1e-8 of
the largest.
"""

import warnings

import numpy as np
import slycot
from slycot.exceptions import SlycotError, SlycotWarning

from .model import Array, Model, largest, times
from .modes import Split, split_modes
from .scaling import rescale

_RESCALINGS = 3
_WORTHWHILE = 100.0
_SHORT = 16  # states in a chain too short for its scale to drift unseen


def observability_factor(T: Array, C: Array, discrete: bool) -> Array:
    """Return the lower triangular factor of Q, for a stable T in real Schur form."""
    n = len(T)
    size = largest(C)
    if size == 0:
        return np.zeros((n, n))
    if len(C) > n:
        C = np.asarray(np.linalg.qr(C, mode="r"))
    padded = np.zeros((n, n), order="F")  # slycot wants the right-hand side square
    padded[: len(C)] = C / size
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", SlycotWarning)
            U, scale, _ = slycot.sb03od(
                n, len(C), T, np.eye(n, order="F"), padded, "D" if discrete else "C", "F"
            )
    except (SlycotError, SlycotWarning):
        raise ValueError(
            "the model's Gramians cannot be computed in double precision: some poles are "
            "too close to the stability boundary for the size of A; keep those out of "
            "the reduction (alpha= in balanced_reduction), or remove the fastest modes"
        ) from None
    U *= size / scale
    return U.T


def controllability_factor(T: Array, B: Array, discrete: bool) -> Array:
    """Return a factor of P, for a stable T in real Schur form.

    It is upper triangular with its columns reversed, so the large ones come first.
    """
    # SB03OD's transposed mode strides through memory and takes twice as long.
    flipped = observability_factor(T.T[::-1, ::-1], B.T[:, ::-1], discrete)
    return np.asfortranarray(flipped[::-1])


def gramian_factors(model: Model) -> tuple[Array, Array]:
    """Return the factors of P and Q, for a stable model in real Schur form."""
    T, B, C, _, discrete = model
    return controllability_factor(T, B, discrete), observability_factor(T, C, discrete)


def split_with_factors(model: Model, alpha: float | None = None) -> tuple[Split, Array, Array]:
    """Split any model, and return the split with the factors of its stable part.

    Balancing rows against columns is local, and can leave the scale drifting
    along a chain of states. The Gramians show that, and the work is then redone.
    """
    split = split_modes(model, alpha)
    L, R = gramian_factors(split.stable)
    for _ in range(_RESCALINGS):
        scale = _better_scale(model, split, L, R)
        if scale is None:
            break
        del L, R
        split = split_modes(model, alpha, scale)
        L, R = gramian_factors(split.stable)
    return split, L, R


def _better_scale(model: Model, split: Split, L: Array, R: Array) -> Array | None:
    """Return the scale that gives P and Q equal diagonals, if that saves two digits or more.

    Rounding in the singular values grows with |A| |L| |R|.
    """
    n, Z = model.n, split.Z
    if np.count_nonzero(Z) <= 2 * n:
        return None  # no more than pairs of states were mixed
    if n <= _SHORT and split.scale.max() <= _WORTHWHILE * split.scale.min():
        return None
    # A few random combinations of the columns give the rows' lengths closely enough.
    sketch = np.random.default_rng(0).standard_normal((len(L), 16))
    kept, stable = Z[:, : split.kept.n], Z[:, split.kept.n :]
    reached = times(L, sketch)
    reach = np.linalg.norm(times(stable, reached) + kept @ (split.X @ reached), axis=1)
    sight = np.linalg.norm(times(stable, times(R, sketch)), axis=1)
    if not (0 < reach.max() < np.inf and 0 < sight.max() < np.inf):
        return None
    reach, sight = (np.maximum(v / v.max(), 1e-14) for v in (reach, sight))
    gain = np.linalg.norm(reach) * np.linalg.norm(sight) / (reach @ sight)
    if gain < _WORTHWHILE:
        return None
    scale = split.scale * 2 ** np.round(np.log2(reach / sight) / 2)
    before, after = (largest(rescale(model, s).A) for s in (split.scale, scale))
    return scale if gain * before >= _WORTHWHILE * after else None
