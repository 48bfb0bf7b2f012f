"""Frequency-weighted balanced truncation."""

from functools import partial
from typing import Any, Literal, get_args, overload

import control

from ...adapters.arguments import ManyOrders, Method, OneOrder, Orders, read_choice, read_orders
from ...adapters.signal import as_system
from ...adapters.systems import AnySystem, Labels, has_states
from ...adapters.weights import read_weight
from ...core.large import source_for
from ...core.measures import Measure
from ...core.projected import ProjectedReducer, twice_the_tail
from ...core.reducer import Promise, Reducer
from ...linalg.dense.gramians import gramian_factors
from ...linalg.dense.interpolation import Interpolation
from ...linalg.dense.modes import Split
from ...linalg.dense.projection import Projection
from ...results.balancing import Balancing
from ...results.reduction import Reduction
from .gramians import parted_factor, stable_factor
from .undamped import WEIGHTED, UndampedMeasure, UndampedReducer

WeightedGramians = Literal["enns", "stable"]


class WeightedReduction(Reduction):
    """A `Reduction` whose `error` and `error_bound` are those of the weighted error."""


def _reducer(
    labels: Labels, split: Split, inputs: Split | None, outputs: Split | None, kind: str
) -> Reducer:
    G, transposed = split.stable, outputs and outputs.dual()
    (L, X), (R, Y) = parted_factor(G, inputs), parted_factor(G.dual(), transposed)
    R, Y = R[::-1], Y[::-1]
    projections, bound = [Projection(G, L, R)], None
    undamped = X.shape[1] + Y.shape[1] > 0
    if undamped:
        projections.append(Interpolation(G, L, X, R, Y))
        measure: Measure = UndampedMeasure(split.response(), outputs, inputs)
    else:
        left, right = (W.response() if W else None for W in (outputs, inputs))
        measure = Measure(split.response(), left, right, name=WEIGHTED)
    if kind == "stable" and not undamped:
        wider_L, first = stable_factor(G, inputs and inputs.stable, R)
        wider_R, second = stable_factor(G.dual(), transposed and transposed.stable, L[::-1])
        # A rival is taken only for a smaller error, so the bound holds for it too.
        projections.insert(0, Projection(G, wider_L, wider_R[::-1]))
        bound = partial(twice_the_tail, factor=first * second)
    if kind == "stable" and inputs and outputs:  # with one weight, Enns' cuts are stable
        plain_L, plain_R = gramian_factors(G)
        projections += [Projection(G, L, plain_R), Projection(G, plain_L, R)]
    advice = 'is unstable; try another order, or gramians="stable"'
    return (UndampedReducer if undamped else ProjectedReducer)(
        labels,
        split,
        projections[0],
        "weighted (Enns)" if kind == "enns" else "weighted (stable)",
        "weighted Hankel singular values",
        measure=measure,
        promise=Promise(kind == "stable" or not (inputs and outputs), bound, advice=advice),
        rivals=projections[1:],
        fallback=True,
    )


def weighted_balancing(
    sys: AnySystem,
    *,
    input_weight: Any = None,
    output_weight: Any = None,
    gramians: WeightedGramians = "enns",
) -> Balancing[WeightedReduction]:
    """Balance a model once with frequency weights, to inspect it and reduce it to any order.

    The arguments are those of `weighted_reduction`.

    Examples
    --------
    >>> G, W = cx.examples.shear_building(), ct.tf([1, 0], [1, 20])
    >>> report = cx.weighted_balancing(G, input_weight=W, gramians="stable").report(8)
    >>> report.stable and report.error <= report.error_bound
    True
    """
    gramians = read_choice(gramians, get_args(WeightedGramians), "gramians")
    sys = as_system(sys)
    inputs = read_weight(input_weight, sys, has_states(sys), "input")
    outputs = read_weight(output_weight, sys, has_states(sys), "output")
    make = partial(_reducer, inputs=inputs, outputs=outputs, kind=gramians)
    return Balancing(source_for(sys, make), WeightedReduction)


# fmt: off
@overload
def weighted_reduction(sys: AnySystem, orders: OneOrder | None = ..., method: Method = ..., *,
    input_weight: Any = ..., output_weight: Any = ..., gramians: WeightedGramians = ...,
    tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> control.StateSpace: ...
@overload
def weighted_reduction(sys: AnySystem, orders: ManyOrders, method: Method = ..., *,
    input_weight: Any = ..., output_weight: Any = ..., gramians: WeightedGramians = ...,
    tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def weighted_reduction(
    sys: AnySystem,
    orders: Orders | None = None,
    method: Method = "truncate",
    *,
    input_weight: Any = None,
    output_weight: Any = None,
    gramians: WeightedGramians = "enns",
    tol: float | None = None,
    rtol: float | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Reduce a model so that ``output_weight * (G - G_r) * input_weight`` is small.

    Parameters
    ----------
    sys, orders, method, name
        As in `balanced_reduction`. Unstable modes are kept.
    input_weight, output_weight : LTI system, matrix or number, optional
        Proper, on the timebase of `sys`, and stable but for integrators or undamped
        poles, where the result then matches `sys`. A SISO weight applies to every
        channel, and a vector stands for a diagonal matrix.
    gramians : {"enns", "stable"}
        "stable" has guarantees, and takes Enns' result where that is stable and better.
    tol, rtol : float, optional
        In place of `orders`: the largest measured weighted H-infinity error.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: the Gramians of the model's states in the weighted cascades (Enns), or
    larger ones that solve Lyapunov equations of the model itself ("stable").

    Guarantees: "enns" has no bound. It keeps stability with one weight; with two
    it may not, and warns. "stable" keeps stability, and has a bound if the weights are stable.

    Cost and accuracy: as for `balanced_reduction`; the cascades reuse its Schur form.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.4.

    Examples
    --------
    >>> band = ct.tf([5, 0], [1, 5, 400])
    >>> cx.weighted_reduction(cx.examples.shear_building(), 6, output_weight=band).nstates
    6
    """
    wanted: Any = read_orders(orders, method, tol, rtol)
    bal = weighted_balancing(
        sys, input_weight=input_weight, output_weight=output_weight, gramians=gramians
    )
    return bal.reduce(wanted, method, tol=tol, rtol=rtol, name=name)
