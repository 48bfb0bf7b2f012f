"""Balanced truncation of large sparse models, from their matrices."""

from numbers import Integral
from typing import Any, Literal, get_args, overload

import control

from ...adapters.arguments import ManyOrders, Method, OneOrder, Orders, check_choice, read_orders
from ...adapters.matrices import unpack_matrices
from ...adapters.messages import progress_bar
from ...adapters.systems import check_size
from ...linalg.sparse.adi import low_rank_factors
from ...linalg.sparse.pencil import equilibrate_pencil, is_singular
from ...results.balancing import Balancing
from ...results.reduction import Reduction
from .reducers import DenseReducer, LowRankReducer

Solver = Literal["auto", "dense", "lowrank"]

DENSE_STATES = 500
"""Up to this size the dense core is used; docs/performance.md has the measurement."""


class SparseReduction(Reduction):
    """A `Reduction` of a model that was given by its matrices."""

    _reducer: DenseReducer | LowRankReducer

    @property
    def residuals(self) -> tuple[float, float]:
        """The residuals of the equations for P and Q, relative to B B' and C' C."""
        return self._reducer.residuals

    @property
    def sampled(self) -> bool:
        """Whether `error` is the largest on a grid of frequencies, and so may be too low."""
        return isinstance(self._reducer, LowRankReducer)


def sparse_balancing(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    *,
    dt: float | bool | None = 0,
    solver: Solver = "auto",
    max_steps: int = 2000,
    progress: bool | None = None,
) -> Balancing[SparseReduction]:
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
    check_choice(solver, get_args(Solver), "solver")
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
        return Balancing(DenseReducer(labels, model, scale), SparseReduction)
    with progress_bar("Gramians", None, progress) as bar:

        def tick(residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
            bar.update()

        factors = low_rank_factors(model, int(max_steps), tick)
    return Balancing(LowRankReducer(labels, model, scale, factors, progress), SparseReduction)


# fmt: off
@overload
def sparse_reduction(A: Any, B: Any, C: Any, D: Any = ..., E: Any = ..., *,
    orders: OneOrder | None = ..., tol: float | None = ..., rtol: float | None = ...,
    method: Method = ..., dt: float | bool | None = ..., solver: Solver = ..., max_steps: int = ...,
    progress: bool | None = ..., name: str | None = ...) -> control.StateSpace: ...
@overload
def sparse_reduction(A: Any, B: Any, C: Any, D: Any = ..., E: Any = ..., *, orders: ManyOrders,
    tol: float | None = ..., rtol: float | None = ..., method: Method = ...,
    dt: float | bool | None = ..., solver: Solver = ..., max_steps: int = ...,
    progress: bool | None = ..., name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def sparse_reduction(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    *,
    orders: Orders | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    method: Method = "truncate",
    dt: float | bool | None = 0,
    solver: Solver = "auto",
    max_steps: int = 2000,
    progress: bool | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Reduce the stable model E x' = A x + B u, y = C x + D u to a small `StateSpace`.

    Parameters
    ----------
    A, B, C, D, E : sparse or dense matrices
        Real, of any format and dtype. B and C may be vectors. E must be
        invertible, and is the identity by default.
    orders, method, name
        As in `balanced_reduction`.
    tol, rtol : float, optional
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
    wanted: Any = read_orders(orders, method, tol, rtol)
    bal = sparse_balancing(
        A, B, C, D, E, dt=dt, solver=solver, max_steps=max_steps, progress=progress
    )
    return bal.reduce(wanted, method, tol=tol, rtol=rtol, name=name)
