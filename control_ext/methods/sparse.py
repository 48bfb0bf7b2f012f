"""Balanced truncation of large sparse models, from their matrices."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from .._progress import progress_bar
from ..linalg.adi import LowRank, low_rank_factors
from ..linalg.gramians import gramian_factors, lyapunov_residual
from ..linalg.hidden import without_hidden
from ..linalg.model import Array, Model, static, times
from ..linalg.modes import Split, split_modes
from ..linalg.pencil import Pencil, equilibrate_pencil, factorize, is_singular
from ..linalg.projection import Balancer, Projection
from ..linalg.response import Response
from ..matrices import unpack_matrices
from ..results.balancing import Balancing
from ..results.measures import SampledMeasure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import Labels, check_choice, check_size, warn_of_hidden
from .balanced import StandardBalancing

DENSE_STATES = 500
"""Up to this size the dense core is used; docs/performance.md has the measurement."""

_BLOCK = 32  # columns of a tall factor that are multiplied at once


class SparseReduction(Reduction):
    """A `Reduction` of a model that was given by its matrices."""

    _balancing: "DenseBalancing | LowRankBalancing"

    @property
    def residuals(self) -> tuple[float, float]:
        """The residuals of the equations for P and Q, relative to B B' and C' C."""
        return self._balancing._residuals

    @property
    def sampled(self) -> bool:
        """Whether `error` is the largest on a grid of frequencies, and so may be too low."""
        return isinstance(self._balancing, LowRankBalancing)


class DenseBalancing(StandardBalancing):
    """The standard balancing of E^-1 A, for a small model."""

    _title = "balanced, dense Gramians"
    _report_type = SparseReduction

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
        L, R = gramian_factors(split.stable)
        split = split._replace(left=split.left / scale, right=split.right * scale[:, None])
        super().__init__(labels, split, L, R)
        stable = split.stable
        self._residuals = lyapunov_residual(stable, L), lyapunov_residual(stable.dual(), R[::-1])

    def _notes(self, cut: Cut | None) -> Rows:
        return _residual_rows(self._residuals)


class LowRankBalancing(ProjectedBalancing):
    """The balancing of low-rank factors, on a model of all the states that they resolve."""

    _title = "balanced, low-rank Gramians"
    _measure_name = "largest gain on a frequency grid: sampled, not a norm"
    _report_type = SparseReduction

    def __init__(
        self, labels: Labels, model: Pencil, scale: Array, factors: LowRank, progress: bool | None
    ) -> None:
        self._model, self._scale, self._factors, self._progress = model, scale, factors, progress
        L, R, self._residuals = factors
        A, E = (_between(R, M, L) for M in (model.A, model.E))
        projected = Model(A, times(R.T, model.B), times(model.C, L), model.D, model.discrete)
        balancer = Balancer(np.eye(L.shape[1]), np.eye(R.shape[1]), E)
        rank = balancer.rank
        self._bases = balancer.bases(rank, projected.B)
        resolved, root = projected.project(*self._bases), np.diag(balancer.values[:rank] ** 0.5)
        none, identity = static(0 * model.D, model.discrete), np.eye(rank)
        split = Split(none, resolved, np.zeros(0), identity, identity)
        super().__init__(labels, split, root, root)

    @cached_property
    def _measure(self) -> SampledMeasure:
        resolved = Response(self._split.stable, remember=True)
        return SampledMeasure(resolved, self._model, self._progress)

    def _part(self, projection: Projection, size: int, method: str) -> Model:
        part = projection.reduced(size, method)
        if method == "truncate":
            return part
        missed = self._measure.exact(np.zeros(1))[0].real - projection.source(method).D
        return part._replace(D=part.D + missed)

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        (left, right), (down, up), (L, R, _) = super()._maps(cut), self._bases, self._factors
        left = (self._model.E.T @ times(R, (left @ down).T)).T
        return left / self._scale, times(L, up @ right) * self._scale[:, None]

    def _why_not(self, order: int) -> str:
        if order > self._highest:
            return f"is above the {self._highest} states that the low-rank Gramians resolve"
        return super()._why_not(order)

    def _notes(self, cut: Cut | None) -> Rows:
        return _residual_rows(self._residuals)

    @property
    def _full_order(self) -> int:
        return len(self._scale)


def _residual_rows(residuals: tuple[float, float]) -> Rows:
    return [("Gramian residuals", "{:.1e}, {:.1e}".format(*residuals))]


def _between(R: Array, M: Any, L: Array) -> Array:
    """Return R' M L, without a second copy of L."""
    blocks = (L[:, i : i + _BLOCK] for i in range(0, max(L.shape[1], 1), _BLOCK))
    return np.hstack([times(R.T, M @ block) for block in blocks])


def sparse_balancing(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    *,
    dt: float | bool | None = 0,
    solver: str = "auto",
    max_steps: int = 2000,
    progress: bool | None = None,
) -> Balancing:
    """Balance a large sparse model once, to inspect it and reduce it to any order.

    The arguments are those of `sparse_reduction`.

    Returns
    -------
    Balancing
        From low-rank Gramians, `hsv` has only the values that they resolve, and there
        is no error bound. Its reports also have `residuals` and `sampled`.

    Examples
    --------
    >>> report = cx.sparse_balancing(*cx.examples.convection_diffusion(40)).report(6)
    >>> report.sampled, report.error_bound, report.right.shape
    (True, None, (1600, 6))
    """
    check_choice(solver, ("auto", "dense", "lowrank"), "solver")
    if not isinstance(max_steps, Integral) or max_steps < 1:
        raise ValueError(f"max_steps must be a positive whole number, not {max_steps!r}")
    model, labels = unpack_matrices(A, B, C, D, E, dt)
    n = len(model.B)
    dense = solver == "dense" or (solver == "auto" and n <= DENSE_STATES)
    if dense:
        check_size(n, 'with solver="dense", A')
    model, scale = equilibrate_pencil(model)
    if is_singular(model.E):
        raise ValueError(
            "E is singular, so the model has algebraic equations; eliminate those states first "
            "(in a structure, the fixed and the massless degrees of freedom)"
        )
    if dense:
        return DenseBalancing(labels, model, scale)
    with progress_bar("Gramians", None, progress) as bar:

        def tick(residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
            bar.update()

        factors = low_rank_factors(model, int(max_steps), tick)
    return LowRankBalancing(labels, model, scale, factors, progress)


def sparse_reduction(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    *,
    orders: Orders | None = None,
    tol: float | None = None,
    method: str = "truncate",
    dt: float | bool | None = 0,
    solver: str = "auto",
    max_steps: int = 2000,
    progress: bool | None = None,
    name: str | None = None,
) -> Any:
    """Reduce the stable model E x' = A x + B u, y = C x + D u to a small `StateSpace`.

    Parameters
    ----------
    A, B, C, D, E : sparse or dense matrices
        Real, of any format and dtype. B and C may be vectors. E must be
        invertible, and is the identity by default.
    orders, method, name
        As in `balanced_reduction`.
    tol : float, optional
        In place of `orders`: the largest error, as sampled on a frequency grid.
    dt : float, True or None
        The timebase. With a sampling period, x' is the next state.
    solver : {"auto", "dense", "lowrank"}
        "auto" is dense up to 500 states. "lowrank" makes no dense n by n array.
    max_steps : int
        The low-rank iteration gives up after this many steps.
    progress : bool, optional
        Whether long runs show a progress bar; by default, in a terminal or a notebook.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: the square-root method, on factors from a low-rank ADI iteration with
    adaptive shifts.

    Guarantees: those of `balanced_reduction` for dense Gramians. Low-rank ones prove
    no bound; the result's stability is checked. An unstable mode is found only if
    the inputs reach it or the outputs see it.

    Cost: a few sparse LU factorizations for a diffusive model, and about one for each
    lightly damped mode that matters. Measuring an error takes about ten more.

    Accuracy: both Lyapunov equations are solved to a relative residual of 1e-12.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.3, for the truncation.

    Examples
    --------
    >>> A, B, C, D, E = cx.examples.convection_diffusion(50)
    >>> A.shape, cx.sparse_reduction(A, B, C, D, E, orders=8).nstates
    ((2500, 2500), 8)
    """
    orders = read_orders(orders, method, tol)
    bal = sparse_balancing(
        A, B, C, D, E, dt=dt, solver=solver, max_steps=max_steps, progress=progress
    )
    return bal.reduce(orders, method, tol=tol, name=name)
