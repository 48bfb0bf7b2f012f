"""Reduction for accuracy in frequency bands or in a time window."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.limited import band_factor, band_nodes, window_factor
from ..linalg.model import Array, Model
from ..linalg.modes import Split
from ..linalg.norms import Peak
from ..results.balancing import Balancing
from ..results.measures import BandMeasure, Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing, ProjectedCut
from ..results.reduction import Cut
from ..results.tables import Rows
from ..systems import Labels, System, unpack_split

_ON_SAMPLE = 1e-9  # a time within this many samples of one is that sample

Interval = tuple[float, float]


class BandBalancing(ProjectedBalancing):
    """The balancing of Gramians over frequency bands."""

    _title = "frequency-limited"
    _measure_name = "peak gain in the band"
    _values_name = "frequency-limited singular values"
    _plain_fallback = True
    _keeps_stability = False

    def __init__(self, labels: Labels, split: Split, bands: list[Interval]) -> None:
        stable, period = split.stable, float(labels.dt or 1)
        self._bands = bands
        ends = [(low * period, min(high * period, np.pi)) for low, high in bands]
        ends = ends if stable.discrete else bands
        rules = [band_nodes(split.poles, *band, stable.discrete) for band in ends]
        self._grids = [np.union1d(band, rule[0]) for band, rule in zip(ends, rules, strict=True)]
        omega, weights = np.hstack(rules)
        L, R = (band_factor(model, omega, weights) for model in (stable, stable.dual()))
        super().__init__(labels, split, L, R[::-1])

    @cached_property
    def _measure(self) -> Measure:
        return BandMeasure(self._split.response(), self._grids)

    def _notes(self, cut: Cut | None) -> Rows:
        bands = ", ".join(f"{low:g} to {high:g}" for low, high in self._bands)
        rows = [*super()._notes(cut), ("band", f"{bands} rad/s")]
        if cut is not None and cut.lost_stability:
            rows.append(("mismatch in the band", f"{self._error(cut, None).gain:.4g}"))
        return rows


class WindowBalancing(ProjectedBalancing):
    """The balancing of Gramians over a time window."""

    _title = "time-limited"
    _measure_name = "H2 norm in the window"
    _values_name = "time-limited singular values"
    _methods = ("truncate",)
    _plain_fallback = True
    _keeps_stability = False

    def __init__(self, labels: Labels, split: Split, window: Interval, span: Interval) -> None:
        self._window, self._span = window, span
        L, R = (window_factor(model, *span) for model in (split.stable, split.stable.dual()))
        super().__init__(labels, split, L, R[::-1])

    def _error(self, cut: Cut, limit: float | None) -> Peak:
        assert isinstance(cut, ProjectedCut)
        reduced = cut.response().model
        error: Model = self._split.stable.parallel(reduced._replace(C=-reduced.C))
        return Peak(
            float(np.hypot.reduce(error.C @ window_factor(error, *self._span), None, initial=0.0))
        )

    def _error_curve(self, cut: Cut, omega: Array) -> None:
        return None  # the measure is not one over frequency

    def _notes(self, cut: Cut | None) -> Rows:
        return [*super()._notes(cut), ("window", "{:g} to {:g} s".format(*self._window))]


def _intervals(value: Any, argument: str, form: str) -> list[Interval]:
    """Check a pair or a list of pairs, and return them sorted, with overlaps merged."""
    try:
        pairs = np.array(value)
    except ValueError:
        pairs = np.array(None)
    if pairs.dtype.kind not in "iuf" or pairs.ndim not in (1, 2):
        raise TypeError(f"{argument} must be {form}, not {value!r}")
    if pairs.shape[-1] != 2 or pairs.size == 0 or (argument == "time" and pairs.size > 2):
        raise ValueError(f"{argument} must be {form}, not {value!r}")
    merged: list[Interval] = []
    for low, high in sorted(pairs.astype(float).reshape(-1, 2).tolist()):
        if not 0 <= low < high:
            raise ValueError(
                f"{argument} must start at 0 or more and rise, not ({low:g}, {high:g})"
            )
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def _span(window: Interval, dt: float | None) -> Interval:
    """Return a window's start and length; in discrete time, in powers of A."""
    start, end = window
    if not dt:
        return start, end - start
    first = max(1, math.ceil(start / dt - _ON_SAMPLE))  # sample k of the response has A^(k-1)
    last = np.floor(end / dt + _ON_SAMPLE)
    if last < first:
        raise ValueError(
            f"time=({start:g}, {end:g}) holds no sample after the first, with dt={dt:g}; widen it"
        )
    return first - 1, last - first + 1


def limited_balancing(sys: System, *, omega: Any = None, time: Any = None) -> Balancing:
    """Balance a model once over bands or a window, to inspect it and reduce it to any order.

    The arguments are those of `limited_reduction`.

    Returns
    -------
    Balancing
        With `time`, its only method is "truncate".

    Examples
    --------
    >>> cx.limited_balancing(ct.tf(1, [1, 1]), omega=(0, 1)).hsv
    array([0.25])
    """
    if (omega is None) == (time is None):
        raise ValueError(
            "give either omega=(low, high) in rad/s or time=(start, end) in seconds"
            + ("" if omega is None else ", not both")
        )
    split, labels = unpack_split(sys)
    if time is not None:
        [window] = _intervals(time, "time", "one pair (start, end)")
        span = _span(window, labels.dt)
        return WindowBalancing(labels, split, window, span)
    bands = _intervals(omega, "omega", "a pair (low, high) or a list of pairs")
    if labels.dt and bands[-1][0] * labels.dt >= np.pi:
        raise ValueError(
            f"omega has a band from {bands[-1][0]:g} rad/s, but the Nyquist frequency of sys "
            f"is {np.pi / labels.dt:g} rad/s"
        )
    return BandBalancing(labels, split, bands)


def limited_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    omega: Any = None,
    time: Any = None,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a model so that it is accurate in frequency bands, or over a time window.

    Parameters
    ----------
    sys, orders, name
        As in `balanced_reduction`. Unstable modes are kept.
    omega : (low, high) or list of them, optional
        Bands in rad/s. `high` may be inf, and stops at the Nyquist frequency.
    time : (start, end), optional
        In place of `omega`: a window of the impulse response, in seconds and with
        both ends included. `end` may be inf. ``dt=True`` counts as one second.
    tol : float, optional
        In place of `orders`: the largest measured error. That is the peak gain of
        G - G_r in the bands, or the root of its impulse response's energy in the window.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: balanced truncation with the Gramians' integrals taken over the bands
    or the window only.

    Guarantees: none. A result that lost stability comes with a warning; with
    `tol`, the result is stable.

    Cost: O(n^3) for a few ports. Each error measured in a window costs that again.

    Accuracy: the factors come from Gauss quadrature. With no limit, values above 1e-8
    of the largest match the published ones of benchmark models to 1e-7.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.4, for weighted Gramians, of which
    a band is the limit.

    Examples
    --------
    >>> G = cx.examples.shear_building()
    >>> Gr = cx.limited_reduction(G, 8, omega=(15, 22))
    >>> bool(abs(Gr(18j) - G(18j)) < 0.1 * abs(cx.balred(G, 8)(18j) - G(18j)))
    True
    """
    orders = read_orders(orders, tol=tol)
    return limited_balancing(sys, omega=omega, time=time).reduce(orders, tol=tol, name=name)
