"""The parts of a network, each balanced by one kind of Gramians."""

from collections.abc import Mapping

import numpy as np

from ...core.projected import ProjectedReducer
from ...core.reducer import Cut
from ...linalg.dense.projection import Projection
from ...linalg.model import Array
from ...linalg.tolerances import SLACK
from .gramians import Factors, Loop


class Ranking:
    """Ranks the states of all open parts against each other, and cuts the parts.

    A part at its own full order is left as it is, minimal or not.
    """

    def __init__(self, kind: str, loop: Loop, factors: Factors) -> None:
        self.kind = kind
        self._factors = dict(zip(loop.splits, factors, strict=True))
        self.parts: dict[str, ProjectedReducer] = {}
        for name, (L, R) in self._factors.items():
            labels, split = loop.network.parts[name].labels, loop.splits[name]
            projection = Projection(split.stable, L, R)
            self.parts[name] = ProjectedReducer(labels, split, projection, kind, "singular values")
        self._known: dict[tuple[str, int, str], Cut | None] = {}

    def gramians(self, name: str) -> tuple[Array, Array]:
        """Return P and Q of a part's stable modes, in the part's own coordinates."""
        (L, R), (left, right) = self._factors[name], self.parts[name].split.stable_maps()
        L, R = right @ L, left.T @ R
        return L @ L.T, R @ R.T

    def orders(self, asked: Mapping[str, int] | int) -> dict[str, int]:
        """Return the order of each open part that comes nearest to a request."""
        full = {name: part.full_order for name, part in self.parts.items()}
        if isinstance(asked, int):
            lowest = {name: part.lowest for name, part in self.parts.items()}
            if asked >= sum(full.values()):
                return full
            return self.grow(lowest, asked - sum(lowest.values()))
        for name, order in asked.items():
            if order < full[name]:
                full[name] = min(max(order, self.parts[name].lowest), self.parts[name].highest)
        return full

    def grow(self, orders: Mapping[str, int], count: int) -> dict[str, int]:
        """Return the orders after adding the `count` largest values that they leave out."""
        tails = [self.parts[k].values[order : self.parts[k].highest] for k, order in orders.items()]
        owners = np.repeat(np.arange(len(tails)), [len(tail) for tail in tails])
        values = np.concatenate(tails)
        # Identical parts tie, and rounding should not decide between them.
        chosen = np.argsort(-values * (1 - SLACK * owners), kind="stable")[: max(count, 0)]
        added = np.bincount(owners[chosen], minlength=len(tails)).tolist()
        return {k: order + more for (k, order), more in zip(orders.items(), added, strict=True)}

    def cuts(self, orders: Mapping[str, int], method: str) -> dict[str, Cut] | None:
        """Return the cuts of the parts that change, or None if one of them has none."""
        cuts = {}
        for name, order in orders.items():
            if order < self.parts[name].full_order:
                key = name, order, method
                if key not in self._known:
                    self._known[key] = self.parts[name].cut(order, method)
                if (cut := self._known[key]) is None:
                    return None
                cuts[name] = cut
        return cuts

    def delta(self, orders: Mapping[str, int]) -> float:
        """Return twice the sum of all values left out."""
        return 2 * float(sum(self.parts[k].values[order:].sum() for k, order in orders.items()))
