"""Turning a balanced truncation back into states of the original."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ...adapters.arguments import States, read_orders, state_indices
from ...adapters.messages import listed, warn, warn_of_hidden
from ...adapters.systems import System, unpack_states
from ...core.cut import Cut
from ...core.projected import ProjectedCut, StandardReducer, twice_the_tail
from ...core.reducer import Promise, Rows
from ...core.states import dependent, directions, divided, state_errors, transformations
from ...linalg.dense.response import Response
from ...linalg.model import Array
from .hidden import lost_states, showing_states

# Normalized errors that earn a warning: for a state that was asked for, and for the best left.
_BAD, _USELESS = 0.5, 0.9
_SAFE = (
    1e-3  # if their unit rows are this independent, the states that were asked for are not to blame
)


@dataclass(frozen=True, eq=False, kw_only=True)
class RetainedCut(ProjectedCut):
    """A cut whose `model` is in the states ``T @ z`` of the balanced one."""

    chosen: list[int]
    T: Array
    errors: Array


class RetainedReducer(StandardReducer):
    """The usual balancing, whose chosen cuts are then written in original states."""

    untunable = "its states would no longer track the original's; see Reduction.retain"

    def __init__(self, sys: System, keep_states: States | None = None) -> None:
        self._model, every, labels = unpack_states(sys)
        keys = [] if keep_states is None else keep_states
        self._given = state_indices(keys, sys, labels.states, "keep_states")
        split = showing_states(every, self._model, self._given)
        warn_of_hidden(split, "sys")
        self._lost = lost_states(every, split)
        promise = Promise(bound=twice_the_tail, fragile=True)
        super().__init__(
            labels, split, title="state-retaining", promise=promise, methods=("truncate",)
        )

    def select(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        count = len(self._given)
        if count and orders is None and tol is None:
            orders = count
        orders = read_orders(orders, method, tol)
        if orders and min(orders) < count:
            raise ValueError(
                f"keep_states has {count} states, more than order {min(orders)} can hold; "
                "raise the order, or leave it out"
            )
        if count > self.highest:
            raise ValueError(
                f"keep_states: {self._names(self._given)} are dependent, since the model "
                f"has only {self.highest} states that matter; keep fewer"
            )
        return super().select(orders, method, tol)

    def screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        return super().screen([k for k in orders if k >= len(self._given)], method, omega, tol)

    def tracking(self, cut: Cut) -> tuple[Array, Array, Array]:
        """Return each state's H2 error, that over its H2 norm, and the norm."""
        assert isinstance(cut, ProjectedCut)
        errors, sizes = state_errors(self.split, cut)
        normalized = errors / np.where(sizes > 0, sizes, 1.0)
        return np.where(self._lost, np.inf, errors), np.where(self._lost, 1.0, normalized), sizes

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        """Return a cut in states of the model, or else the next that rounding does not spoil."""
        if cut.order < len(self._given):
            raise ValueError(f"keep_states has more states than order {cut.order}; ask for more")
        later = (self.cut(k, "truncate") for k in range(cut.order + 1, self.highest + 1))
        tried = (self._retained(c, tol) for c in chain([cut], later) if c and not c.lost_stability)
        found = next(filter(None, tried), None) or self._unreduced()
        if found.order != cut.order:
            warn(
                f"order {cut.order} cannot be written in the states of sys in double precision, "
                f"since they are nearly dependent; using order {found.order}"
            )
        errors = found.errors
        if bad := [i for i in found.chosen if errors[i] > (_BAD if i in self._given else _USELESS)]:
            warn(
                f"at order {found.order} the reduced model tracks {self._names(bad)} badly "
                f"(relative error up to {errors[bad].max():.2g}); "
                "state_reduction_errors ranks all states"
            )
        return replace(found, states=[self.labels.states[i] for i in found.chosen])

    def _unreduced(self) -> RetainedCut:
        n, split = self._model.n, self.split
        return RetainedCut(
            order=n,
            method="truncate",
            model=self._model,
            response=split.response(),
            lost_stability=False,
            stable=split.is_stable and not len(split.hidden),
            bound=self.bound(self.highest),
            projection=self.projection,
            split=split,
            chosen=list(range(n)),
            T=np.eye(n),
            errors=np.zeros(n),
        )

    def _retained(self, cut: Cut, tol: float | None) -> RetainedCut | None:
        if cut.order == self._model.n:
            return self._unreduced()
        _, errors, sizes = self.tracking(cut)
        right = super().maps(cut)[1]
        rows = directions(self.split, right, sizes)
        for chosen, model, split in transformations(cut.model, right, rows, errors, self._given):
            # The error is measured on these matrices, which are the ones returned.
            moved = replace(cut, model=model, response=Response(split.stable, split.poles))
            spoilt = tol and self.error(moved, tol).gain > tol >= self.error(cut).gain
            if split.kept.n == self.lowest and not spoilt:
                return RetainedCut(**vars(moved), chosen=chosen, T=right[chosen], errors=errors)
        if self._given and (found := dependent(rows[self._given]))[0] < _SAFE:
            culprits = [self._given[i] for i in found[1]]
            raise ValueError(
                f"keep_states: at order {cut.order}, {self._names(culprits)} are dependent: the "
                "reduced model cannot move each by itself; keep other states, or change the order"
            )
        return None

    def maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, RetainedCut)
        if cut.order == self._model.n:
            return cut.T, cut.T
        left, right = super().maps(cut)
        return cut.T @ left, divided(right, cut.T)

    def notes(self, cut: Cut | None) -> Rows:
        rows = super().notes(cut)
        if isinstance(cut, RetainedCut) and cut.chosen:
            worst = max(cut.chosen, key=lambda i: cut.errors[i])
            rows.append(("retained", self._names(cut.chosen)))
            rows.append(("worst state error", f"{cut.errors[worst]:.3g}, {self._names([worst])}"))
        return rows

    def _names(self, states: list[int]) -> str:
        return listed([repr(self.labels.states[i]) for i in states], 12)
