"""Frequency-weighted balanced truncation."""

from functools import cached_property
from typing import Any

import control
import numpy as np

from .._warn import warn
from ..linalg.gramians import gramian_factors
from ..linalg.hidden import without_hidden
from ..linalg.model import Array, Model, append, static
from ..linalg.modes import Split, split_modes
from ..linalg.norms import Peak, corner_frequencies, gains
from ..linalg.projection import Projection, distinct
from ..linalg.response import Response
from ..linalg.schur import schur_poles
from ..linalg.weights import Interpolation, parted_factor, stable_factor
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing
from ..results.reduction import Cut
from ..systems import Labels, System, check_choice, real_matrix, unpack_split, unpack_together


class UndampedMeasure(Measure):
    """The weighted error, where a weight has poles on the boundary that the error must cancel.

    They are moved inside by so little that no finite error changes by 1%, and by so much that
    rounding does not show. An error that rises towards one of them is infinite.
    """

    def __init__(self, full: Response, outputs: Split | None, inputs: Split | None) -> None:
        weights = [W for W in (outputs, inputs) if W]
        undamped = np.concatenate([schur_poles(W.kept.A) for W in weights])
        others = np.concatenate([full.poles, *(W.poles for W in weights)])
        repeats = sum(-(-W.kept.n // min(W.kept.D.shape)) for W in weights)
        gap = np.abs(others - undamped[:, None]).min() if len(others) else 1.0
        self._leak = gap * (1e-4 if repeats == 1 else 1e-3)
        self._omega = np.abs(np.angle(undamped) if full.model.discrete else undamped.imag)
        left, right = (self._leaky(W) if W else None for W in (outputs, inputs))
        super().__init__(full, left, right)

    def _leaky(self, weight: Split) -> Response:
        A = weight.kept.A
        A = A - self._leak * (A if weight.kept.discrete else np.eye(len(A)))
        return weight._replace(kept=weight.kept._replace(A=A)).whole_response()

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        near, far = self._omega + self._leak, self._omega + 30 * self._leak
        rounding = 1e-8 * gains(self.full(corner_frequencies(self.full))).max()
        for weight in filter(None, (self.left, self.right)):
            rounding = rounding * gains(weight(near))
        if (self.gain(near, reduced(near)) > 2 * self.gain(far, reduced(far)) + rounding).any():
            return Peak(np.inf)
        return super().peak(reduced, limit, poles)


class WeightedBalancing(ProjectedBalancing):
    """A balancing for the error ``outputs * (G - G_r) * inputs``."""

    _measure_name = "weighted H-infinity norm"
    _values_name = "weighted Hankel singular values"
    _plain_fallback = True
    _unstable_advice = 'is unstable; try another order, or gramians="stable"'

    def __init__(
        self, labels: Labels, split: Split, inputs: Split | None, outputs: Split | None, kind: str
    ) -> None:
        self._inputs, self._outputs = inputs, outputs
        self._title = f"weighted ({'Enns' if kind == 'enns' else kind})"
        self._keeps_stability = kind == "stable" or not (inputs and outputs)
        self._undamped = any(W.kept.n for W in (inputs, outputs) if W)
        self._constant: float | None = None
        G, transposed = split.stable, outputs and outputs.dual()
        (L, X), (R, Y) = parted_factor(G, inputs), parted_factor(G.dual(), transposed)
        R, Y = R[::-1], Y[::-1]
        if kind == "enns" or self._undamped:
            super().__init__(labels, split, L, R)
        else:
            wider_L, first = stable_factor(G, inputs and inputs.stable, R)
            wider_R, second = stable_factor(G.dual(), transposed and transposed.stable, L[::-1])
            super().__init__(labels, split, wider_L, wider_R[::-1])
            # A rival is taken only for a smaller error, so the bound holds for it too.
            self._constant, self._rivals = first * second, [Projection(G, L, R)]
        if self._undamped:
            self._rivals.append(Interpolation(G, L, X, R, Y))
        if kind == "stable" and inputs and outputs:  # with one weight, Enns' cuts are stable
            plain_L, plain_R = gramian_factors(G)
            self._rivals += [Projection(G, L, plain_R), Projection(G, plain_L, R)]

    def _cut(self, order: int, method: str) -> Cut | None:
        if self._undamped and method == "truncate" and self._rivals:
            cut = self._cut_along(self._rivals[0], order, method)
            if cut and not cut.lost_stability:
                return cut
        return super()._cut(order, method)

    def _nearest(self, asked: int, method: str) -> Cut:
        cut = super()._nearest(asked, method)
        if self._undamped and not cut.lost_stability and self._measured(cut).gain == np.inf:
            warn(
                f"at order {cut.order} the weighted error is infinite, since the error does not "
                'vanish at the undamped poles of the weights; keep more states, or use "matchdc"'
            )
        return cut

    def _bound(self, order: int) -> float | None:
        if self._constant is None:
            return None
        return 2 * self._constant * float(distinct(self._values[order:]).sum())

    @cached_property
    def _measure(self) -> Measure:
        full, weights = self._split.response(), (self._outputs, self._inputs)
        if self._undamped:
            return UndampedMeasure(full, *weights)
        left, right = (W.response() if W else None for W in weights)
        return Measure(full, left, right)


def _read_weight(weight: Any, sys: System, model: Model, side: str) -> Split | None:
    """Check a weight, and return its modes, on all the channels of its side."""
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
    split = without_hidden(split_modes(W), W)
    if len(split.growing(schur_poles(split.kept.A))):
        raise ValueError(
            f"{argument} is unstable; mirror its unstable poles, which does not change its gain"
        )
    if W.D.shape == (1, 1):
        kept, stable = (append([part] * channels, W.discrete) for part in split[:2])
        identity = np.eye(kept.n + stable.n)
        return Split(kept, stable, np.tile(split.poles, channels), identity, identity)
    if W.D.shape[not inputs] != channels:
        raise ValueError(
            f"{argument} must have {channels} {'outputs' if inputs else 'inputs'} to match the "
            f"{side}s of sys, or be SISO; it is {W.D.shape[0]} by {W.D.shape[1]}"
        )
    return split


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
    return WeightedBalancing(labels, split, inputs, outputs, gramians)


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
        Proper, on the timebase of `sys`, and stable but for integrators or undamped
        poles, where the result then matches `sys`. A SISO weight applies to every
        channel, and a vector stands for a diagonal matrix.
    gramians : {"enns", "stable"}
        "stable" has guarantees, and takes Enns' result where that is stable and better.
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
    orders = read_orders(orders, method, tol)
    bal = weighted_balancing(
        sys, input_weight=input_weight, output_weight=output_weight, gramians=gramians
    )
    return bal.reduce(orders, method, tol=tol, name=name)
