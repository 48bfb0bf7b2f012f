"""What every balancing offers: any order or tolerance from one factorization."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import control
import numpy as np

from .._warn import warn
from ..linalg.model import Array
from ..linalg.modes import is_stable
from ..linalg.norms import Peak
from ..plotting import singular_value_plot
from ..systems import Labels, check_choice
from .orders import METHODS, Orders, read_order, read_orders, smallest_order
from .reduction import Cut, Reduction, read_only
from .tables import Rows, Tabulated, leading


class Balancing(Tabulated, ABC):
    """The expensive part of a reduction, from which every order is cheap.

    `balancing` and the other ``*_balancing`` functions return it.

    Examples
    --------
    >>> bal = cx.balancing(ct.tf([2, 3], [1, 1, 2]))
    >>> bal.hsv.round(4)
    array([1.6061, 0.8561])
    >>> round(bal.error_bound(1), 4)
    1.7122
    >>> bal.reduce(1).nstates
    1
    """

    # A method sets these and fills in the private steps at the end of the class.
    _title = "balanced"
    _measure_name = "H-infinity norm"
    _values_name = "Hankel singular values"
    _methods: tuple[str, ...] = METHODS
    _keeps_stability = True
    """Whether a theorem keeps the cuts stable. If so, one that is not gives way to the
    nearest that is. If not, it is returned with a warning."""
    _unstable_advice = "is unstable; try another order"
    _report_type: type[Reduction] = Reduction

    _labels: Labels
    _values: Array
    _lowest: int
    """The smallest order that can be had."""
    _highest: int
    """The largest: the minimal order."""

    @property
    def hsv(self) -> Any:
        """The method's singular values: decreasing, and inf for modes that are always kept."""
        return read_only(self._values)

    def error_bound(self, order: int) -> float | None:
        """Return the proven bound on the error at `order`, or None if the method has none."""
        order = min(read_order(order), self._highest)
        if order < self._lowest or self._splits_repeated(order):
            return self.report(order).error_bound
        return self._bound(order)

    def reduce(
        self,
        orders: Orders | None = None,
        method: str = "truncate",
        *,
        tol: float | None = None,
        name: str | None = None,
    ) -> Any:
        """Return the reduced system, or a list of them for several orders.

        The arguments are those of `balanced_reduction`.
        """
        systems = [self._system(cut, name) for cut in self._cuts(orders, method, tol)]
        return systems[0] if len(systems) == 1 else systems

    def report(
        self,
        order: int | None = None,
        method: str = "truncate",
        *,
        tol: float | None = None,
        name: str | None = None,
    ) -> Reduction:
        """Return one reduced model as a `Reduction`, with its bound, error and stability."""
        cuts = self._cuts(order, method, tol)
        if len(cuts) != 1:
            raise ValueError("report takes one order; for several, call it for each or use reduce")
        return self._report_type(self, cuts[0], name)

    def plot(self, *, ax: Any = None, title: str | None = None, **kwargs: Any) -> Any:
        """Plot the singular values on a log axis, with the error bound at each order.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default the current figure if it is empty, else a new one.
        title : str, optional
            Replaces the default title.
        **kwargs
            Line properties for the singular values.

        Returns
        -------
        control.ControlPlot
        """
        orders = range(self._lowest, self._highest + 1)
        bounds = {order: self._bound(order) for order in orders}
        return singular_value_plot(
            self._values, bounds, self._values_name, self._labels.name, ax, title, kwargs
        )

    def _table(self) -> tuple[str, Rows]:
        return f"Balancing of {self._labels.name}", [
            ("method", self._title),
            ("states", str(self._full_order)),
            ("orders", f"{self._lowest} to {self._highest}"),
            (self._values_name, leading(self._values)),
            *self._notes(None),
        ]

    def _cuts(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        check_choice(method, self._methods, "method")
        wanted = read_orders(orders, method, tol)
        if wanted is not None:
            return [self._nearest(order, method) for order in wanted]
        assert tol is not None
        return [self._within(float(tol), method)]

    def _nearest(self, asked: int, method: str) -> Cut:
        """Return the cut at the nearest order that can be had, and say why it moved."""
        order = min(max(asked, self._lowest), self._highest)
        cut = self._cut(order, method)
        if cut is None or (cut.lost_stability and self._keeps_stability):
            cut = self._nearest_stable(order, method)
        if cut.order != asked:
            warn(f"order {asked} {self._why_not(asked)}; using order {cut.order}")
        if cut.lost_stability:
            warn(f"the reduction to order {cut.order} {self._unstable_advice}")
        return cut

    def _nearest_stable(self, order: int, method: str) -> Cut:
        orders = range(self._lowest, self._highest + 1)
        for other in sorted(orders, key=lambda k: (abs(k - order), -k)):
            cut = self._cut(other, method)
            if cut is not None and not cut.lost_stability:
                return cut
        raise ValueError(
            f"no order gives a stable model by {method!r} in double precision; "
            "the model is too close to being unstable"
        )

    def _why_not(self, order: int) -> str:
        if order < self._lowest:
            return f"is below the {self._lowest} unstable (or beyond alpha) modes, which are kept"
        if order > len(self._values):
            return f"is above the {len(self._values)} states that there are to reduce"
        if order > self._highest:
            return "is above the minimal order: the other states have no effect beyond rounding"
        if self._splits_repeated(order):
            return "cuts inside a repeated singular value, where the model would lose stability"
        return "would lose stability to rounding"

    def _within(self, tol: float, method: str) -> Cut:
        """Return the cut of the smallest order whose measured error is at most `tol`."""
        if cut := self._smallest(tol, method):
            return cut
        other = self._fallback()
        if other and (cut := other._smallest(tol, method)):
            return cut
        cuts = [each._nearest_stable(each._highest, method) for each in (self, other) if each]
        error, cut = min(((self._measured(c).gain, c) for c in cuts), key=lambda pair: pair[0])
        warn(
            f"no order meets tol={tol:g}; using order {cut.order}, the most that can be had, "
            f"whose error is {error:.3g}"
        )
        return cut

    def _smallest(self, tol: float, method: str) -> Cut | None:
        passed: dict[int | None, Cut] = {}

        def measure(order: int) -> Peak:
            cut = self._cut(order, method)
            peak = self._measured(cut, tol)
            if cut is not None and peak.gain <= tol:
                passed[order] = cut
            return peak

        orders = range(self._lowest, self._highest + 1)
        order = smallest_order(
            [k for k in orders if self._floor(k) <= tol],
            int(np.count_nonzero(2 * self._values > tol)),  # the error is usually near 2 sigma
            tol,
            measure,
            lambda near, omega: self._screen(near, method, omega, tol),
        )
        return passed.get(order)

    def _measured(self, cut: Cut | None, limit: float | None = None) -> Peak:
        if cut is None or cut.lost_stability:
            return Peak(np.inf)
        return self._error(cut, limit)

    # The steps that a method supplies.

    @abstractmethod
    def _cut(self, order: int, method: str) -> Cut | None:
        """Return the reduced model of an order in range, or None if there is none."""

    @abstractmethod
    def _error(self, cut: Cut, limit: float | None) -> Peak:
        """Measure a cut that kept its stability; with `limit`, only well enough to compare."""

    @abstractmethod
    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        """Return `left` and `right` in the caller's coordinates."""

    @abstractmethod
    def _full_system(self) -> control.LTI:
        """Return what a plot compares the result with: a system, or its sampled response."""

    def _bound(self, order: int) -> float | None:
        """Return the proven error bound. It is asked for every order, so it must be cheap."""
        return None

    def _cut_bound(self, cut: Cut) -> float | None:
        """Return the bound of a cut, where that depends on more than its order."""
        return self._bound(cut.order)

    def _floor(self, order: int) -> float:
        """Return a proven lower bound on the error."""
        return 0.0

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        """Return the orders that their errors at `omega` (likeliest first) do not rule out."""
        return orders

    def _fallback(self) -> Balancing | None:
        """Return another way to meet a tolerance, in the same measure."""
        return None

    def _splits_repeated(self, order: int) -> bool:
        return False

    def _is_stable(self, cut: Cut) -> bool:
        return not cut.lost_stability and is_stable(cut.model)

    def _system(self, cut: Cut, name: str | None) -> control.StateSpace:
        return self._labels.build(cut.model, name)

    def _error_curve(self, cut: Cut, omega: Array) -> Array | None:
        """Return the method's error at each frequency; None stands for the gain of G - G_r."""
        return None

    def _notes(self, cut: Cut | None) -> Rows:
        """Return the method's own rows for a report, or for this object if `cut` is None."""
        return []

    @property
    def _full_order(self) -> int:
        return len(self._values)
