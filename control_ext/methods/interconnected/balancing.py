"""The `Balancing` and the `Reduction` of a network."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control
import numpy as np

from ..._progress import progress_bar
from ..._warn import warn
from ...linalg.hidden import without_hidden
from ...linalg.model import Array, Model, block_diagonal
from ...linalg.modes import Split, split_modes
from ...linalg.network import close
from ...linalg.norms import Peak
from ...linalg.response import Response, solved_response
from ...plotting import parts_plot
from ...results.balancing import Balancing
from ...results.measures import Measure
from ...results.orders import read_order, read_orders
from ...results.reduction import Cut, Reduction
from ...results.tables import Rows, leading
from .gramians import Loop
from .ranking import Ranking

Request = dict[str, int] | int

_TIE = 1e-6  # errors this close, relatively, are equal, and the better promise wins


@dataclass(frozen=True, eq=False)
class NetworkCut(Cut):
    """A cut whose `model` is the closed loop."""

    ranking: Ranking
    orders: dict[str, int]
    parts: dict[str, Cut]
    split: Split

    @property
    def proven(self) -> bool:
        """Whether a theorem makes the loop stable."""
        if self.lost_stability or self.ranking.kind in ("lyapunov", "error"):
            return False
        return self.ranking.kind == "structured" or (
            self.ranking.delta(self.orders) < 1
            and not any(part.lost_stability for part in self.parts.values())
        )

    @property
    def bound(self) -> float | None:
        bounded = self.proven and self.ranking.kind != "stability"
        return self.ranking.delta(self.orders) if bounded else None


class NetworkReduction(Reduction):
    """A `Reduction` whose `order` is the total of the parts that were open to reduction."""

    _cut: NetworkCut

    @property
    def orders(self) -> dict[str, int]:
        """The order of each of those parts."""
        return dict(self._cut.orders)

    @property
    def gramians(self) -> str:
        """The kind of Gramians used; for "auto", the kind that it chose."""
        return self._cut.ranking.kind

    @property
    def stability_proven(self) -> bool:
        """Whether a theorem makes the loop stable. `stable` is checked in any case."""
        return self._cut.proven


def read_request(order: Any) -> Request:
    """Check a total order, or a dict of orders."""
    if isinstance(order, Mapping):
        return {name: read_order(value) for name, value in order.items()}
    return read_order(order)


def read_requests(orders: Any, method: str, tol: Any) -> list[Request] | None:
    """Do what `read_orders` does, where an order may be a dict."""
    return read_orders(orders, method, tol, read_request)


def check_names(names: Any, known: Any, argument: str) -> None:
    """Raise an error that lists the `known` subsystems, unless all `names` are among them."""
    for name in names:
        if not isinstance(name, str) or name not in known:
            listed = ", ".join(map(repr, known))
            raise ValueError(f"{argument}: {name!r} is not one of the subsystems, {listed}")


class NetworkBalancing(Balancing):
    """The balancing of a network's parts.

    `tiers` holds lists of kinds of Gramians. The best stable cut of the first
    tier that has one is taken. The very first kind is the one that is shown.
    """

    _measure_name = "H-infinity norm, closed loop"
    _values_name = "structured singular values"
    _report_type = NetworkReduction

    def __init__(
        self, loop: Loop, tiers: list[list[str]], objective: str, progress: bool | None
    ) -> None:
        self._loop, self._tiers, self._objective, self._progress = loop, tiers, objective, progress
        self._labels, self._automatic = loop.network.labels, len(tiers) > 1
        self._title = "parts of a network"
        self._shown = self._rank(tiers[0][0])
        self._rankings: dict[str, Ranking | None] = {self._shown.kind: self._shown}
        parts = self._shown.parts.values()
        self._values = np.sort(np.concatenate([part._values for part in parts]))[::-1]
        self._lowest, self._highest = sum(part._lowest for part in parts), len(self._values)

    @property
    def hsv(self) -> dict[str, Array]:
        """The structured singular values of each part; inf for modes that are always kept."""
        return {name: part.hsv for name, part in self._shown.parts.items()}

    @property
    def gramians(self) -> dict[str, tuple[Array, Array]]:
        """P and Q of each part, in its own coordinates; zero on modes that are always kept."""
        return {name: self._shown.gramians(name) for name in self._shown.parts}

    def error_bound(self, order: Any) -> float | None:
        """Return the proven bound for a total order or a dict of orders, or None."""
        request = self._checked(read_request(order))
        cut = self._best(request, "truncate")
        return cut.bound if cut else None

    def plot(self, *, ax: Any = None, title: str | None = None, **kwargs: Any) -> Any:
        """Plot the parts' singular values side by side, on one log scale.

        The arguments are those of `Balancing.plot`. `ax` may also hold axes for each part.
        """
        default = f"Structured singular values of {self._labels.name} ({self._shown.kind})"
        return parts_plot(self.hsv, default, ax, title, kwargs)

    def _rank(self, kind: str) -> Ranking:
        with progress_bar(f"{kind} Gramians", progress=self._progress) as bar:
            return Ranking(kind, self._loop, self._loop.factors(kind, self._objective, bar.update))

    def _available(self, kinds: list[str]) -> Iterator[Ranking]:
        for kind in kinds:
            if kind not in self._rankings:
                try:
                    self._rankings[kind] = self._rank(kind)
                except ValueError:  # "auto" goes on with the other kinds
                    self._rankings[kind] = None
            if ranking := self._rankings[kind]:
                yield ranking

    def _checked(self, request: Request) -> Request:
        """Check the names in a request, and drop those of parts that stay as they are anyway."""
        if isinstance(request, int):
            return request
        parts, reducible = self._loop.network.parts, self._shown.parts
        check_names(request, parts, "orders")
        for name, order in request.items():
            if name not in reducible and order != parts[name].model.n:
                raise ValueError(
                    f"orders: {name!r} has no states, or subsystems= leaves it out; "
                    f"the parts open to reduction are {', '.join(map(repr, reducible))}"
                )
        return {name: order for name, order in request.items() if name in reducible}

    def _cuts(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        requests = read_requests(orders, method, tol)
        if requests is None:
            assert tol is not None
            cuts = [self._within(float(tol), method)]
        else:
            cuts = [self._granted(self._checked(request), method) for request in requests]
        for cut in cuts:
            assert isinstance(cut, NetworkCut)
            lost = [repr(name) for name, part in cut.parts.items() if part.lost_stability]
            if lost and not cut.lost_stability:
                warn(
                    f"the reduced loop is stable, but {', '.join(lost)} gained unstable modes; "
                    'gramians="combined" keeps the parts stable by themselves'
                )
        return cuts

    def _granted(self, request: Request, method: str) -> NetworkCut:
        """Return the cut for a request, and say what is wrong with it."""
        cut = self._best(request, method)
        if cut is None or (cut.lost_stability and self._automatic):
            fault = "ill-posed" if cut is None else "unstable"
            raise ValueError(
                f"the reduced loop is {fault} at orders={request} with every kind of Gramians "
                f"tried; it is stable at orders={self._working(request, method)}"
            )
        if isinstance(request, int) and cut.order != request:
            warn(f"order {request} {self._why_not(request)}; using order {cut.order}")
        for name, order in request.items() if isinstance(request, dict) else ():
            if cut.orders[name] != order:
                reason = cut.ranking.parts[name]._why_not(order)
                warn(f"order {order} of {name!r} {reason}; using order {cut.orders[name]}")
        if cut.lost_stability:
            warn(
                f"the reduced loop is unstable at orders {cut.orders}; "
                'keep more states, or try gramians="auto"'
            )
        return cut

    def _why_not(self, order: int) -> str:
        if self._lowest <= order <= self._highest:
            return "is above the minimal order: the other states have no effect beyond rounding"
        return super()._why_not(order)

    def _working(self, request: Request, method: str) -> Request:
        """Return the next request above a failed one that gives a stable loop."""
        start = self._shown.orders(request)
        for more in range(1, self._highest - sum(start.values()) + 1):
            grown = self._shown.grow(start, more)
            other = {k: grown[k] for k in request} if isinstance(request, dict) else request + more
            cut = self._best(other, method)
            if cut and not cut.lost_stability:
                return other
        full = self._shown.orders(self._highest)
        return {k: full[k] for k in request} if isinstance(request, dict) else self._highest

    def _best(self, request: Request, method: str) -> NetworkCut | None:
        """Return the stable cut with the least error, else an unstable one, else None."""
        failed = None
        for kinds in self._tiers:
            tried = [self._cut_by(ranking, request, method) for ranking in self._available(kinds)]
            stable = [cut for cut in tried if cut and not cut.lost_stability]
            if len(stable) > 1:
                errors = [self._error(cut, None).gain for cut in stable]
                least = min(errors) * (1 + _TIE)
                stable = [cut for cut, e in zip(stable, errors, strict=True) if e <= least]
            if stable:
                return max(stable, key=lambda cut: (cut.order, cut.bound is not None, cut.proven))
            failed = failed or next(filter(None, tried), None)
        return failed

    def _closed(self, parts: Mapping[str, Cut] | None) -> Model | None:
        network = self._loop.network
        if parts is None:
            return None
        models = [parts.get(name, part).model for name, part in network.parts.items()]
        try:
            return close(models, network.wiring)
        except np.linalg.LinAlgError:
            return None

    def _cut_by(self, ranking: Ranking, request: Request, method: str) -> NetworkCut | None:
        orders = ranking.orders(request)
        parts = ranking.cuts(orders, method)
        closed = self._closed(parts)
        if parts is None or closed is None:
            return None
        split = split_modes(closed) if parts else self._loop.split
        if parts and len(self._loop.split.hidden):
            split = without_hidden(split, closed)
        total = sum(orders.values())
        return NetworkCut(total, method, closed, split.kept.n > 0, ranking, orders, parts, split)

    def _cut(self, order: int, method: str) -> Cut | None:
        return self._best(order, method)

    @cached_property
    def _measure(self) -> Measure:
        return Measure(self._loop.split.response())

    def _error(self, cut: Cut, limit: float | None) -> Peak:
        assert isinstance(cut, NetworkCut)
        if not cut.parts:
            return Peak(0.0)
        return self._measure.peak(Response(cut.split.stable, cut.split.poles), limit)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        def may_pass(ranking: Ranking, order: int) -> bool:
            closed = self._closed(ranking.cuts(ranking.orders(order), method))
            if closed is None:
                return False
            return bool(self._measure.may_pass(omega[:2], solved_response(closed, omega[:2]), tol))

        rankings = list(self._available(self._tiers[0]))
        return [k for k in orders if any(may_pass(ranking, k) for ranking in rankings)]

    def _cut_bound(self, cut: Cut) -> float | None:
        assert isinstance(cut, NetworkCut)
        return cut.bound

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, NetworkCut)
        maps = [
            cut.ranking.parts[name]._maps(cut.parts[name])
            if name in cut.parts
            else (np.eye(part.model.n),) * 2
            for name, part in self._loop.network.parts.items()
        ]
        return block_diagonal([pair[0] for pair in maps]), block_diagonal([p[1] for p in maps])

    def _is_stable(self, cut: Cut) -> bool:
        return not cut.lost_stability

    def _system(self, cut: Cut, name: str | None) -> control.StateSpace:
        assert isinstance(cut, NetworkCut)
        models = {key: part.model for key, part in cut.parts.items()}
        return self._loop.network.replace(models).build(name)

    def _full_system(self) -> control.LTI:
        return self._labels.build(self._loop.split.stable, self._labels.name)

    def _notes(self, cut: Cut | None) -> Rows:
        kind, parts = self._shown.kind, self._shown.parts
        if not isinstance(cut, NetworkCut):
            rows = [("Gramians", f"auto; values from {kind}" if self._automatic else kind)]
            rows += [(f"values of {name}", leading(part._values)) for name, part in parts.items()]
            return rows[:13] + [("...", f"{len(parts) - 12} more parts")] * (len(parts) > 12)
        orders = ", ".join(f"{k} {r} of {parts[k]._full_order}" for k, r in cut.orders.items())
        return [
            ("stability", "proven" if cut.proven else "checked from the poles only"),
            ("Gramians", cut.ranking.kind + " (chosen by auto)" * self._automatic),
            ("parts", orders),
        ]
