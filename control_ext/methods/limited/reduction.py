"""Reduction for accuracy in frequency bands or in a time window."""

import math
from functools import partial
from typing import Any, overload

import control
import numpy as np

from ...adapters.arguments import (
    Interval,
    ManyOrders,
    Method,
    OneOrder,
    Orders,
    read_intervals,
    read_orders,
)
from ...adapters.systems import AnySystem, Labels
from ...core.cut import Cut
from ...core.large import source_for
from ...core.measures import Measure
from ...core.projected import ProjectedReducer
from ...core.reducer import Promise, Reducer, Rows
from ...core.tuning.problem import Problem
from ...linalg.dense.modes import Split
from ...linalg.dense.projection import Projection
from ...linalg.tolerances import SLACK
from ...results.balancing import Balancing
from ...results.reduction import Reduction
from .gramians import band_factor, band_nodes, window_factor
from .measures import BandMeasure, WindowMeasure

# Tuning counts the error outside the bands too, or nothing would hold the gain there. At the
# start's error inside, it may be this many times the model's norm.
_OUTSIDE = 100


class LimitedReduction(Reduction):
    """A `Reduction` whose `error` is that in the bands, or in the window."""


class BandReducer(ProjectedReducer):
    """An unstable cut has no error, but may still match the band."""

    def notes(self, cut: Cut | None) -> Rows:
        rows = super().notes(cut)
        if cut is not None and cut.lost_stability:
            rows.append(("mismatch in the band", f"{self.measure.peak(cut.response).gain:.4g}"))
        return rows

    def problem(self, cut: Cut) -> Problem:
        assert isinstance(self.measure, BandMeasure)
        whole = Measure(self.measure.full)
        outside = max(whole.norm(), whole.peak(cut.response).gain)
        weight = self.measure.weight(self.measure.peak(cut.response).gain / outside / _OUTSIDE)
        problem = Problem(Measure(self.measure.full, weight))
        problem.landmarks = np.concatenate(
            [grid[[0, len(grid) // 2, -1]] for grid in self.measure.grids]
        )
        return problem


class WindowReducer(ProjectedReducer):
    """Its error is an energy."""

    untunable = "tuning lowers a peak gain, and the error in a time window is none"


def _in_bands(labels: Labels, split: Split, bands: list[Interval]) -> Reducer:
    if labels.dt and bands[-1][0] * labels.dt >= np.pi:
        raise ValueError(
            f"omega has a band from {bands[-1][0]:g} rad/s, but the Nyquist frequency of sys "
            f"is {np.pi / labels.dt:g} rad/s"
        )
    G, period = split.stable, float(labels.dt or 1)
    ends = (
        [(low * period, min(high * period, np.pi)) for low, high in bands] if G.discrete else bands
    )
    rules = [band_nodes(split.poles, *band, G.discrete) for band in ends]
    grids = [np.union1d(band, rule[0]) for band, rule in zip(ends, rules, strict=True)]
    L, R = (band_factor(model, *np.hstack(rules)) for model in (G, G.dual()))
    return BandReducer(
        labels,
        split,
        Projection(G, L, R[::-1]),
        "frequency-limited",
        "frequency-limited singular values",
        measure=BandMeasure(split.response(), grids),
        promise=Promise(stable=False),
        fallback=True,
        rows=[("band", ", ".join(f"{low:g} to {high:g}" for low, high in bands) + " rad/s")],
    )


def _in_window(labels: Labels, split: Split, window: Interval) -> Reducer:
    G, span = split.stable, _span(window, labels.dt)
    L, R = (window_factor(model, *span) for model in (G, G.dual()))
    return WindowReducer(
        labels,
        split,
        Projection(G, L, R[::-1]),
        "time-limited",
        "time-limited singular values",
        measure=WindowMeasure(split.response(), span),
        promise=Promise(stable=False),
        methods=("truncate",),
        fallback=True,
        rows=[("window", "{:g} to {:g} s".format(*window))],
    )


def _span(window: Interval, dt: float | None) -> Interval:
    """Return a window's start and length; in discrete time, in powers of A."""
    start, end = window
    if not dt:
        return start, end - start
    first = max(1, math.ceil(start / dt - SLACK))  # sample k of the response has A^(k-1)
    last = np.floor(end / dt + SLACK)
    if last < first:
        raise ValueError(
            f"time=({start:g}, {end:g}) holds no sample after the first, with dt={dt:g}; widen it"
        )
    return first - 1, last - first + 1


def limited_balancing(
    sys: AnySystem, *, omega: Any = None, time: Any = None
) -> Balancing[LimitedReduction]:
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
    if time is not None:
        [window] = read_intervals(time, "time", "one pair (start, end)")
        return Balancing(source_for(sys, partial(_in_window, window=window)), LimitedReduction)
    bands = read_intervals(omega, "omega", "a pair (low, high) or a list of pairs")
    return Balancing(source_for(sys, partial(_in_bands, bands=bands)), LimitedReduction)


# fmt: off
@overload
def limited_reduction(sys: AnySystem, orders: OneOrder | None = ..., method: Method = ..., *,
    omega: Any = ..., time: Any = ..., tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> control.StateSpace: ...
@overload
def limited_reduction(sys: AnySystem, orders: ManyOrders, method: Method = ..., *, omega: Any = ...,
    time: Any = ..., tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def limited_reduction(
    sys: AnySystem,
    orders: Orders | None = None,
    method: Method = "truncate",
    *,
    omega: Any = None,
    time: Any = None,
    tol: float | None = None,
    rtol: float | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Reduce a model so that it is accurate in frequency bands, or over a time window.

    Parameters
    ----------
    sys, orders, method, name
        As in `balanced_reduction`. Unstable modes are kept. With `time`, the only
        method is "truncate".
    omega : (low, high) or list of them, optional
        Bands in rad/s. `high` may be inf, and stops at the Nyquist frequency.
    time : (start, end), optional
        In place of `omega`: a window of the impulse response, in seconds and with
        both ends included. `end` may be inf. ``dt=True`` counts as one second.
    tol, rtol : float, optional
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
    wanted: Any = read_orders(orders, method, tol, rtol)
    return limited_balancing(sys, omega=omega, time=time).reduce(
        wanted, method, tol=tol, rtol=rtol, name=name
    )
