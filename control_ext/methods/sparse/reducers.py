"""Balancing a sparse model: by dense Gramians if it is small, and else by low-rank ones."""

from functools import cached_property
from typing import Any

import numpy as np

from ...adapters.messages import warn_of_hidden
from ...adapters.systems import Labels
from ...core.cut import Cut
from ...core.projected import ProjectedReducer, StandardReducer
from ...core.reducer import Rows
from ...linalg.dense.gramians import gramian_factors
from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import Split, split_modes
from ...linalg.dense.projection import Balancer, Projection
from ...linalg.dense.response import Response
from ...linalg.model import Array, Model, largest, static, times
from ...linalg.sparse.adi import LowRank
from ...linalg.sparse.pencil import Pencil, factorize
from .measure import SampledMeasure

_BLOCK = 32  # columns of a tall factor that are multiplied at once


class DenseReducer(StandardReducer):
    """The standard balancing of E^-1 A, for a small model."""

    def __init__(self, labels: Labels, model: Pencil, scale: Array) -> None:
        lu = factorize(model.E)
        A, B = lu.solve(model.A.toarray()), lu.solve(model.B) if model.B.size else model.B
        dense = Model(A, B, model.C, model.D, model.discrete)
        split = without_hidden(split_modes(dense), dense)
        if split.kept.n:
            raise ValueError(
                f"the model is not stable: {split.kept.n} of its poles lie on or past the "
                "boundary; check the sign of A and the boundary conditions, or make a "
                "control.StateSpace of it for balanced_reduction, which keeps such modes"
            )
        warn_of_hidden(split, "the model")
        G, (L, R) = split.stable, gramian_factors(split.stable)
        self.residuals = _lyapunov_residual(G, L), _lyapunov_residual(G.dual(), R[::-1])
        split = split._replace(left=split.left / scale, right=split.right * scale[:, None])
        rows = _residual_rows(self.residuals)
        super().__init__(labels, split, Projection(G, L, R), "balanced, dense Gramians", rows=rows)


class LowRankReducer(ProjectedReducer):
    """The balancing of low-rank factors, on a model of all the states that they resolve."""

    def __init__(
        self, labels: Labels, model: Pencil, scale: Array, factors: LowRank, progress: bool | None
    ) -> None:
        self._model, self._scale, self._progress = model, scale, progress
        self._L, self._R, self.residuals = factors
        L, R = self._L, self._R
        A, E = (_between(R, M, L) for M in (model.A, model.E))
        projected = Model(A, times(R.T, model.B), times(model.C, L), model.D, model.discrete)
        balancer = Balancer(np.eye(L.shape[1]), np.eye(R.shape[1]), E)
        rank = balancer.rank
        self._bases = balancer.bases(rank, projected.B)
        resolved, root = projected.project(*self._bases), np.diag(balancer.values[:rank] ** 0.5)
        none, identity = static(0 * model.D, model.discrete), np.eye(rank)
        super().__init__(
            labels,
            Split(none, resolved, np.zeros(0), identity, identity),
            Projection(resolved, root, root),
            "balanced, low-rank Gramians",
            "Hankel singular values",
            rows=_residual_rows(self.residuals),
        )

    @cached_property
    def measure(self) -> SampledMeasure:  # type: ignore[override]
        resolved = Response(self.split.stable, remember=True)
        return SampledMeasure(resolved, self._model, self._progress)

    def cut(self, order: int, method: str) -> Cut | None:
        cut = super().cut(order, method)
        if cut is None or method == "truncate":
            return cut
        # The states that the Gramians do not resolve add to the DC gain too.
        return cut.plus(self.measure.exact(np.zeros(1))[0].real - self.projection.source(method).D)

    def maps(self, cut: Cut) -> tuple[Array, Array]:
        (left, right), (down, up) = super().maps(cut), self._bases
        left = (self._model.E.T @ times(self._R, (left @ down).T)).T
        return left / self._scale, times(self._L, up @ right) * self._scale[:, None]

    def why_not(self, order: int) -> str:
        if order > self.highest:
            return f"is above the {self.highest} states that the low-rank Gramians resolve"
        return super().why_not(order)

    @property
    def full_order(self) -> int:
        return len(self._scale)


def _lyapunov_residual(model: Model, L: Array) -> float:
    """Return the residual of the factor of P, relative to B B', in the Frobenius norm."""
    size = largest(model.B) or 1.0
    B, L = model.B / size, L / size
    AL, source = times(model.A, L), times(B, B.T)
    change = times(AL - L, (AL + L).T) / 2 if model.discrete else times(AL, L.T)
    return float(np.linalg.norm(change + change.T + source) / (np.linalg.norm(source) or 1.0))


def _residual_rows(residuals: tuple[float, float]) -> Rows:
    return [("Gramian residuals", "{:.1e}, {:.1e}".format(*residuals))]


def _between(R: Array, M: Any, L: Array) -> Array:
    """Return R' M L, without a second copy of L."""
    blocks = (L[:, i : i + _BLOCK] for i in range(0, max(L.shape[1], 1), _BLOCK))
    return np.hstack([times(R.T, M @ block) for block in blocks])
