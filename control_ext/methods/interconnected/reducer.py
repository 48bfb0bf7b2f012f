"""Cutting the parts of a network, by the kind of Gramians that serves its loop best."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from ...adapters.arguments import read_order, read_orders
from ...adapters.messages import leading, progress_bar, warn
from ...core.measures import Measure
from ...core.reducer import Cut, Reducer, Rows
from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import split_modes
from ...linalg.dense.network import close
from ...linalg.dense.response import Response, solved_response
from ...linalg.model import Array, Model, block_diagonal
from ...linalg.tolerances import TOLERABLE
from .gramians import Loop
from .ranking import Ranking

Request = dict[str, int] | int


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkCut(Cut):
    """A cut whose `model` is the closed loop."""

    ranking: Ranking
    orders: dict[str, int]
    parts: dict[str, Cut]
    proven: bool
    """Whether a theorem makes the loop stable."""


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


class NetworkReducer(Reducer):
    """The balancing of a network's parts.

    `tiers` holds lists of kinds of Gramians. The best stable cut of the first
    tier that has one is taken. The very first kind is the one that is shown.
    """

    title, values_name = "parts of a network", "structured singular values"

    def __init__(
        self, loop: Loop, tiers: list[list[str]], objective: str, progress: bool | None
    ) -> None:
        self._loop, self._tiers, self._objective, self._progress = loop, tiers, objective, progress
        self.labels, self._automatic = loop.network.labels, len(tiers) > 1
        self.measure = Measure(loop.split.response(), name="H-infinity norm, closed loop")
        self.shown = self._rank(tiers[0][0])
        self._rankings: dict[str, Ranking | None] = {self.shown.kind: self.shown}
        parts = self.shown.parts.values()
        self.values = np.sort(np.concatenate([part.values for part in parts]))[::-1]
        self.lowest, self.highest = sum(part.lowest for part in parts), len(self.values)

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
        parts, reducible = self._loop.network.parts, self.shown.parts
        check_names(request, parts, "orders")
        for name, order in request.items():
            if name not in reducible and order != parts[name].model.n:
                raise ValueError(
                    f"orders: {name!r} has no states, or subsystems= leaves it out; "
                    f"the parts open to reduction are {', '.join(map(repr, reducible))}"
                )
        return {name: order for name, order in request.items() if name in reducible}

    def bound_near(self, order: Request) -> float | None:
        cut = self._best(self._checked(order), "truncate")
        return cut.bound if cut else None

    def select(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        requests = read_requests(orders, method, tol)
        if requests is None:
            return super().select(orders, method, tol)
        return [self.finish(self._granted(self._checked(r), method), None) for r in requests]

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        assert isinstance(cut, NetworkCut)
        lost = [repr(name) for name, part in cut.parts.items() if part.lost_stability]
        if lost and not cut.lost_stability:
            warn(
                f"the reduced loop is stable, but {', '.join(lost)} gained unstable modes; "
                'gramians="combined" keeps the parts stable by themselves'
            )
        return cut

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
            warn(f"order {request} {self.why_not(request)}; using order {cut.order}")
        for name, order in request.items() if isinstance(request, dict) else ():
            if cut.orders[name] != order:
                reason = cut.ranking.parts[name].why_not(order)
                warn(f"order {order} of {name!r} {reason}; using order {cut.orders[name]}")
        if cut.lost_stability:
            warn(
                f"the reduced loop is unstable at orders {cut.orders}; "
                'keep more states, or try gramians="auto"'
            )
        return cut

    def why_not(self, order: int) -> str:
        if self.lowest <= order <= self.highest:
            return "is above the minimal order: the other states have no effect beyond rounding"
        return super().why_not(order)

    def _working(self, request: Request, method: str) -> Request:
        """Return the next request above a failed one that gives a stable loop."""
        start = self.shown.orders(request)
        for more in range(1, self.highest - sum(start.values()) + 1):
            grown = self.shown.grow(start, more)
            other = {k: grown[k] for k in request} if isinstance(request, dict) else request + more
            cut = self._best(other, method)
            if cut and not cut.lost_stability:
                return other
        full = self.shown.orders(self.highest)
        return {k: full[k] for k in request} if isinstance(request, dict) else self.highest

    def _best(self, request: Request, method: str) -> NetworkCut | None:
        """Return the stable cut with the least error, else an unstable one, else None."""
        failed = None
        for kinds in self._tiers:
            tried = [self._cut_by(ranking, request, method) for ranking in self._available(kinds)]
            stable = [cut for cut in tried if cut and not cut.lost_stability]
            if len(stable) > 1:  # of equal errors, the better promise wins
                errors = [self.error(cut).gain for cut in stable]
                least = min(errors) * (1 + TOLERABLE)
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
        try:
            every = split_modes(closed) if parts else self._loop.split
        except ValueError:  # rounding has spoilt it
            return None
        split = without_hidden(every, closed) if parts and len(self._loop.split.hidden) else every
        delta, kind = ranking.delta(orders), ranking.kind
        small = delta < 1 and not any(part.lost_stability for part in parts.values())
        proven = kind == "structured" or (kind in ("stability", "combined") and small)
        stable = split.kept.n == 0
        return NetworkCut(
            order=sum(orders.values()),
            method=method,
            model=closed,
            response=Response(split.stable, split.poles) if parts else self.measure.full,
            lost_stability=not stable,
            stable=stable,
            bound=delta if stable and proven and kind != "stability" else None,
            ranking=ranking,
            orders=orders,
            parts=parts,
            proven=stable and proven,
        )

    def cut(self, order: int, method: str) -> Cut | None:
        return self._best(order, method)

    def screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        def may_pass(ranking: Ranking, order: int) -> bool:
            closed = self._closed(ranking.cuts(ranking.orders(order), method))
            if closed is None:
                return False
            return bool(self.measure.may_pass(omega[:2], solved_response(closed, omega[:2]), tol))

        if not len(omega):
            return orders
        rankings = list(self._available(self._tiers[0]))
        return [k for k in orders if any(may_pass(ranking, k) for ranking in rankings)]

    def maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, NetworkCut)
        maps = [
            cut.ranking.parts[name].maps(cut.parts[name])
            if name in cut.parts
            else (np.eye(part.model.n),) * 2
            for name, part in self._loop.network.parts.items()
        ]
        return block_diagonal([pair[0] for pair in maps]), block_diagonal([p[1] for p in maps])

    def system(self, cut: Cut, name: str | None) -> control.StateSpace:
        assert isinstance(cut, NetworkCut)
        models = {key: part.model for key, part in cut.parts.items()}
        return self._loop.network.replace(models).build(name)

    def original(self) -> Model:
        return self._loop.split.stable

    def notes(self, cut: Cut | None) -> Rows:
        kind, parts = self.shown.kind, self.shown.parts
        if not isinstance(cut, NetworkCut):
            rows = [("Gramians", f"auto; values from {kind}" if self._automatic else kind)]
            rows += [(f"values of {name}", leading(part.values)) for name, part in parts.items()]
            return (
                [*rows[:13], ("...", f"{len(parts) - 12} more parts")] if len(parts) > 12 else rows
            )
        orders = ", ".join(f"{k} {r} of {parts[k].full_order}" for k, r in cut.orders.items())
        return [
            ("stability", "proven" if cut.proven else "checked from the poles only"),
            ("Gramians", cut.ranking.kind + (" (chosen by auto)" if self._automatic else "")),
            ("parts", orders),
        ]
