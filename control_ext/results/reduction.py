"""The report on one reduced model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import control

from ..linalg.model import Array, Model
from .tables import Rows, Tabulated

if TYPE_CHECKING:
    from .balancing import Balancing


@dataclass(frozen=True, eq=False)
class Cut:
    """One reduced model, as a `Balancing` passes it between its own steps."""

    order: int
    method: str
    model: Model
    lost_stability: bool
    """Whether something that was stable, and was meant to stay so, is not."""


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class Reduction(Tabulated):
    """A reduced model, with what is proven and what is measured about it.

    `Balancing.report` returns it. It is read-only, and each field is computed
    on first use.

    Examples
    --------
    >>> G = ct.tf([2, 3], [1, 1, 2])
    >>> report = cx.balancing(G).report(1)
    >>> report.order, report.stable, round(report.error, 4), round(report.error_bound, 4)
    (1, True, 1.7122, 1.7122)
    """

    _balancing: Balancing
    _cut: Cut
    _name: str | None

    def __init__(self, balancing: Balancing, cut: Cut, name: str | None = None) -> None:
        vars(self).update(_balancing=balancing, _cut=cut, _name=name)

    @cached_property
    def system(self) -> control.StateSpace:
        """The reduced model."""
        return self._balancing._system(self._cut, self._name)

    @property
    def order(self) -> int:
        """The order that the reduced model really has."""
        return self._cut.order

    @cached_property
    def error_bound(self) -> float | None:
        """A proven upper bound on `error`, up to rounding; None where no theorem gives one."""
        if self._cut.lost_stability:
            return None
        return self._balancing._cut_bound(self._cut)

    @cached_property
    def error(self) -> float:
        """The error in the method's own measure; inf if the reduction lost stability."""
        return self._balancing._measured(self._cut).gain

    @cached_property
    def stable(self) -> bool:
        """Whether the result is stable, checked from its poles."""
        return self._balancing._is_stable(self._cut)

    @property
    def left(self) -> Array:
        """The map of a state of the full model to the reduced one: ``x_r = left @ x``."""
        return read_only(self._maps[0])

    @property
    def right(self) -> Array:
        """The map back: ``right @ x_r`` approximates ``x``."""
        return read_only(self._maps[1])

    def plot(self, omega: Any = None, **kwargs: Any) -> control.ControlPlot:
        """Plot the reduced model against the original; see `reduction_plot`."""
        from ..comparison import reduction_plot  # which imports this module

        return reduction_plot(self._balancing._full_system(), self, omega, **kwargs)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        return self._balancing._maps(self._cut)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Reduction is read-only; cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Reduction is read-only; cannot delete {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        # python-control's systems cannot be pickled; they are built again on first use.
        state = vars(self).items()
        return {k: v for k, v in state if not isinstance(v, control.InputOutputSystem)}

    def _table(self) -> tuple[str, Rows]:
        balancing, bound = self._balancing, self.error_bound
        return f"Reduction of {balancing._labels.name}", [
            ("method", f"{balancing._title}, {self._cut.method}"),
            ("order", f"{self.order} of {balancing._full_order}"),
            ("error", f"{self.error:.4g} ({balancing._measure_name})"),
            ("error bound", "none" if bound is None else f"{bound:.4g}"),
            ("stable", "yes" if self.stable else "no"),
            *balancing._notes(self._cut),
        ]
