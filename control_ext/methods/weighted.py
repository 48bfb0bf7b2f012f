"""Frequency-weighted balanced truncation."""

from functools import cached_property
from typing import Any

import control
import numpy as np

from ..linalg.gramians import (
    controllability_factor,
    weighted_factor,
    weighted_factors,
)
from ..linalg.model import Array, Model, append, static, times
from ..linalg.modes import Split, split_modes
from ..linalg.norms import linf_norm
from ..linalg.projection import distinct
from ..linalg.response import Response
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing
from ..systems import Labels, System, check_choice, real_matrix, unpack_split, unpack_together


class WeightedBalancing(ProjectedBalancing):
    """A balancing for the error ``outputs * (G - G_r) * inputs``.

    `constant` is the factor of the error bound, if there is one.
    """

    _measure_name = "weighted H-infinity norm"
    _values_name = "weighted Hankel singular values"
    _partial_gramians = True
    _unstable_advice = 'is unstable; try another order, or gramians="stable"'

    def __init__(
        self,
        labels: Labels,
        factored: tuple[Split, Array, Array],
        inputs: Response | None,
        outputs: Response | None,
        constant: float | None,
    ) -> None:
        super().__init__(labels, *factored)
        self._inputs, self._outputs, self._constant = inputs, outputs, constant
        self._title = f"weighted ({'Enns' if constant is None else 'stable'})"
        self._keeps_stability = constant is not None or not (inputs and outputs)

    def _bound(self, order: int) -> float | None:
        if self._constant is None:
            return None
        return 2 * self._constant * float(distinct(self._values[order:]).sum())

    @cached_property
    def _measure(self) -> Measure:
        return Measure(self._split.response(), self._outputs, self._inputs)


def _read_weight(weight: Any, sys: System, model: Model, side: str) -> Response | None:
    """Check a weight, and return it in Schur form, on all the channels of its side."""
    if weight is None:
        return None
    argument, inputs = f"{side}_weight", side == "input"
    channels = model.D.shape[inputs]
    if isinstance(weight, control.InputOutputSystem):
        # An unspecified timebase counts as continuous once there are states.
        base = control.ss([], [], [], 1, sys.dt or (0 if model.n else sys.dt))
        W = unpack_together({"sys": base, argument: weight})[1][1][0]
    else:
        D = real_matrix(weight, argument)
        W = static(np.diag(D) if D.ndim == 1 else np.atleast_2d(D), model.discrete)
    split = split_modes(W)
    if split.kept.n:
        raise ValueError(
            f"{argument} is unstable, or has a pole on the stability boundary; "
            "move its poles inside, which need hardly change its gain"
        )
    W, poles = split.stable, split.poles
    if W.D.shape == (1, 1):
        W, poles = append([W] * channels, W.discrete), np.tile(poles, channels)
    if W.D.shape[not inputs] != channels:
        raise ValueError(
            f"{argument} must have {channels} {'outputs' if inputs else 'inputs'} to match the "
            f"{side}s of sys, or be SISO; it is {W.D.shape[0]} by {W.D.shape[1]}"
        )
    return Response(W, poles, remember=True)


def _stable_factor(model: Model, weight: Model | None, metric: Array) -> tuple[Array, float]:
    """Return a factor of a Gramian above Enns' P that keeps stability, and its bound's factor.

    Enns' P solves a Lyapunov equation with the indefinite term B F' + F B'. This is
    replaced by B S B' + F S^-1 F', for the diagonal S that is least in the metric
    ``metric @ metric.T``. Then B is among the inputs, which gives the bound.
    """
    (T, B, _, _, discrete), n = model, model.n
    if weight is None or weight.n == 0:
        return controllability_factor(T, B @ weight.D if weight else B, discrete), 1.0
    joint = weighted_factor(model, weight)
    signal = weight.C @ joint[n:]
    cross, power = times(joint[:n], signal.T), weight.D @ weight.D.T
    F = T @ cross + B @ (power + signal @ signal.T) / 2 if discrete else cross + B @ power / 2
    seen_B, seen_F = (np.linalg.norm(times(metric.T, M), axis=0) for M in (B, F))
    S = np.divide(seen_F, seen_B, out=np.zeros(len(seen_B)), where=seen_B > 0)
    root = np.sqrt(np.maximum(S, 1e-12 * S.max(initial=0.0) or 1.0))
    L = controllability_factor(T, np.hstack([B * root, F / root * (seen_B > 0)]), discrete)
    scaled = weight._replace(C=weight.C / root[:, None], D=weight.D / root[:, None])
    return L, linf_norm(scaled).gain * (1 + 4e-4)  # the most by which a flat peak is missed


def weighted_balancing(
    sys: System, *, input_weight: Any = None, output_weight: Any = None, gramians: str = "enns"
) -> Balancing:
    """Balance a model once with frequency weights, to inspect it and reduce it to any order.

    The arguments are those of `weighted_reduction`.

    Examples
    --------
    >>> G, W = cx.examples.shear_building(), ct.tf([1, 0], [1, 20])
    >>> report = cx.weighted_balancing(G, input_weight=W, gramians="stable").report(8)
    >>> report.stable and report.error <= report.error_bound
    True
    """
    check_choice(gramians, ("enns", "stable"), "gramians")
    split, labels = unpack_split(sys)
    model = split.whole()
    inputs = _read_weight(input_weight, sys, model, "input")
    outputs = _read_weight(output_weight, sys, model, "output")
    Wi, Wo = (weight.model if weight else None for weight in (inputs, outputs))
    L, R = weighted_factors(split.stable, Wi, Wo)
    if gramians == "enns":
        return WeightedBalancing(labels, (split, L, R), inputs, outputs, None)
    (L, first), (R, second) = (
        _stable_factor(split.stable, Wi, R),
        _stable_factor(split.stable.dual(), Wo.dual() if Wo else None, L[::-1]),
    )
    return WeightedBalancing(labels, (split, L, R[::-1]), inputs, outputs, first * second)


def weighted_reduction(
    sys: System,
    orders: Orders | None = None,
    method: str = "truncate",
    *,
    input_weight: Any = None,
    output_weight: Any = None,
    gramians: str = "enns",
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a model so that ``output_weight * (G - G_r) * input_weight`` is small.

    Parameters
    ----------
    sys, orders, method, name
        As in `balanced_reduction`. Unstable modes are kept.
    input_weight, output_weight : LTI system, matrix or number, optional
        Stable, proper, and on the timebase of `sys`. A SISO weight applies to
        every channel, and a vector stands for a diagonal matrix.
    gramians : {"enns", "stable"}
        "enns" is usually the more accurate. "stable" has guarantees.
    tol : float, optional
        In place of `orders`: the largest measured weighted H-infinity error.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: the Gramians of the model's states in the weighted cascades (Enns), or
    larger ones that solve Lyapunov equations of the model itself ("stable").

    Guarantees: "enns" has no bound. It keeps stability with one weight; with two
    it may not, and warns. "stable" keeps stability and has a bound.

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
    orders = read_orders(orders, method, tol)
    bal = weighted_balancing(
        sys, input_weight=input_weight, output_weight=output_weight, gramians=gramians
    )
    return bal.reduce(orders, method, tol=tol, name=name)
