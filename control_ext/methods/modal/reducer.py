"""Keeping groups of modes, by falling contribution."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from ...adapters.arguments import Interval
from ...adapters.messages import warn
from ...adapters.systems import Labels
from ...core.cut import Cut
from ...core.measures import Measure
from ...core.reducer import Reducer, Rows
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import Peak
from ...linalg.dense.resolvent import boundary_point
from ...linalg.dense.response import Response
from ...linalg.model import Array, Model, static
from ...linalg.sparse.standin import without_ratio
from ...linalg.tolerances import SLACK
from .groups import Group, continuous_poles, joined

_USELESS = 1.5  # an error of so many norms gets a warning
_SCREENED = 16  # frequencies at which all orders are tried at once


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalCut(Cut):
    """A cut that knows its modes."""

    groups: list[Group]
    finite: bool
    """Whether it has every undamped mode that shows, so that its error is finite."""


class ModalReducer(Reducer):
    """Keeps ``split.kept``, and the dominant ones of those `groups` that lie in the `bands`.

    The groups of a sparse model are only some of its modes. Then `complete` is false, and
    `endless` says that it has undamped modes beyond them.
    """

    title = "modal"
    values_name = "contributions of the modes"
    untunable = "tuning would move the poles"

    def __init__(
        self,
        labels: Labels,
        split: Split,
        groups: list[Group],
        bands: list[Interval] | None,
        complete: bool = True,
        endless: bool = False,
    ) -> None:
        self.labels, self.split, self._bands, self._endless = labels, split, bands, endless
        self.lowest = k = split.kept.n
        self.kept = Group(split.kept, split.left[:k], split.right[:, :k])
        self.every = sorted(groups, key=lambda group: (-group.contribution, -group.size))
        self.every.sort(key=lambda group: not self._in_bands(group))
        self.groups = [group for group in self.every if self._in_bands(group)]
        self._orders = list(accumulate((g.model.n for g in self.groups), initial=k))
        self.highest, self.measure = self._orders[-1], Measure(split.response())
        own = [g.contribution for g in self.groups for _ in range(g.model.n)]
        self.values = np.array([np.inf] * k + own)
        self._states = len(split.right)
        origin = np.array([split.stable.origin + 0j])
        self._gains = np.array([g.at(origin)[0].real for g in self.every]).reshape(
            len(groups), *split.stable.D.shape
        )
        self._rest: Array | float = 0.0
        if not complete:
            self._rest = split.response().at(origin)[0].real - split.stable.D - self._gains.sum(0)

    @property
    def full_order(self) -> int:
        return self.behind.states if self.behind else self._states

    def resolved_values(self) -> Array:
        return self.values

    def cut(self, order: int, method: str) -> ModalCut | None:
        if order not in self._orders:
            return None
        count = self._orders.index(order)
        groups, D = self.groups[:count], self._feedthrough(count, method)
        damped = [group for group in groups if not group.undamped]
        part = (joined(damped).model if damped else static(D, self.kept.model.discrete))._replace(
            D=D
        )
        dropped = self.every[count:]
        return ModalCut(
            order=order,
            method=method,
            model=joined([self.kept, *groups]).model._replace(D=D),
            response=Response(part, np.concatenate([np.zeros(0), *(g.poles for g in damped)])),
            lost_stability=False,
            stable=self.lowest == 0 and len(damped) == count,
            groups=[self.kept, *groups],
            finite=not self._endless and all(group.contribution < np.inf for group in dropped),
        )

    def select(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        if self._bands and orders is None and tol is None:
            if not self.groups:
                warn("no mode has its frequency in omega, which is in rad/s")
            orders = self.highest
        return super().select(orders, method, tol)

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        limit = (
            _USELESS * self.norm if tol is None and isinstance(cut, ModalCut) and cut.finite else 0
        )
        if limit and self.measure.peak(cut.response, limit).gain > limit:
            warn(
                f"the error at order {cut.order} is larger than the model's own gain, since its "
                "modes cancel each other, as in a flow or a delay; use balred"
            )
        return cut

    def error(self, cut: Cut | None, limit: float | None = None) -> Peak:
        finite = isinstance(cut, ModalCut) and cut.finite
        return super().error(cut, limit) if finite else Peak(np.inf)

    def h2_error(self, cut: Cut) -> float:
        return super().h2_error(cut) if isinstance(cut, ModalCut) and cut.finite else np.inf

    def has_curve(self, cut: Cut) -> bool:
        return isinstance(cut, ModalCut) and cut.finite

    def maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, ModalCut)
        return joined(cut.groups)[1:3]

    def original(self) -> Model:
        if self.behind and self._endless:
            return without_ratio(self.behind.stand_in.model)
        undamped = [group for group in self.every if group.undamped]
        return joined([self.kept, *undamped]).model.parallel(self.split.stable)

    def screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        counts = [i for i, order in enumerate(self._orders) if order in set(orders)]
        if len(omega) and counts:
            omega = omega[:_SCREENED]
            points = boundary_point(omega, self.kept.model.discrete)
            none = self.kept.model.D * np.zeros((len(omega), 1, 1), complex)
            each = [none if g.undamped else g.at(points) for g in self.groups[: counts[-1]]]
            responses = np.cumsum([none, *each], axis=0)[counts]
            responses += np.array([self._feedthrough(count, method) for count in counts])[:, None]
            counts = np.array(counts)[self.measure.may_pass(omega, responses, tol)].tolist()
        return [self._orders[count] for count in counts]

    def why_not(self, order: int) -> str:
        if self.lowest < order < self.highest:
            return "would part a complex pair, or poles that are close"
        if order > self.highest and (self._bands or self.approximate):
            where = "in omega" if self._bands else "that were found"
            return f"is above the {self.highest} states of the modes {where}"
        return super().why_not(order)

    def notes(self, cut: Cut | None) -> Rows:
        rows = [("modes kept whole", str(self.lowest))] if self.lowest else []
        if self._bands:
            shown = ", ".join(f"{low:g} to {high:g}" for low, high in self._bands)
            rows.append(("range", f"{shown} rad/s"))
        if isinstance(cut, ModalCut) and not cut.finite:
            rows.append(("note", "the error is infinite at the undamped modes that are left out"))
        return rows

    def _feedthrough(self, count: int, method: str) -> Array:
        D = self.split.stable.D
        return D if method == "truncate" else D + self._rest + self._gains[count:].sum(axis=0)

    def _in_bands(self, group: Group) -> bool:
        omega = abs(continuous_poles(group.poles, group.model.discrete)) / float(
            self.labels.dt or 1
        )
        return any(
            ((low * (1 - SLACK) <= omega) & (omega <= high * (1 + SLACK))).any()
            for low, high in self._bands or [(0, np.inf)]
        )
