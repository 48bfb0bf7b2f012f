"""The chain of norms between the largest Hankel singular value and twice their sum."""

from typing import NamedTuple

import numpy as np

from ...adapters.systems import System, unpack_split
from ...core.projected import StandardReducer
from ...linalg.dense.norms import gains, peak_gain
from .impulse import impulse_l1


class NormBounds(NamedTuple):
    """Four sizes of a stable model, each at most the next."""

    hankel: float
    hinf: float
    l1: float
    upper: float


def norm_bounds(sys: System) -> NormBounds:
    """Return the chain ``hankel <= hinf <= l1 <= upper`` of a stable model.

    Parameters
    ----------
    sys : StateSpace or TransferFunction

    Returns
    -------
    hankel : float
        The largest Hankel singular value, which does not depend on D.
    hinf : float
        The H-infinity norm, D included.
    l1 : float
        The norm of D, plus the integral (in discrete time, the sum) of the
        largest singular value of the rest of the impulse response.
    upper : float
        The norm of D, plus twice the sum of all Hankel singular values.

    Notes
    -----
    Method and cost: one balancing, O(n^3), then a frequency search and a
    quadrature on the minimal part.

    Guarantees: the chain is a theorem. `upper` counts a repeated value as often
    as it occurs. Counted once, as the source prints it, it is below `l1` for
    an all-pass model.

    Accuracy: `l1` is good to about four digits, or three for damping ratios
    below 1e-3; the others to about nine.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", Theorem 7.8.

    Examples
    --------
    >>> [round(size, 2) for size in cx.norm_bounds(ct.tf([2, 3], [1, 1, 2]))]
    [1.61, 2.97, 3.56, 4.92]
    """
    split, labels = unpack_split(sys)
    if split.kept.n:
        raise ValueError(
            f"sys has {split.kept.n} unstable poles, so its norms are infinite; "
            "norm_bounds needs a stable model"
        )
    reducer = StandardReducer(labels, split)
    model = reducer.nearest(reducer.highest, "truncate").model
    full = reducer.measure.full
    feedthrough = float(gains(model.D[None])[0])
    hankel = float(reducer.values.max(initial=0.0))
    upper = feedthrough + 2 * float(reducer.values.sum())
    hinf = peak_gain(lambda omega: gains(full(omega)), full.poles, model.discrete).gain
    # Where the chain is tight, rounding and quadrature must not turn it around.
    hinf = float(np.clip(hinf, hankel, upper))
    l1 = float(np.clip(feedthrough + impulse_l1(model), hinf, upper))
    return NormBounds(hankel, hinf, l1, upper)
