"""Reduction of a controller, with weights from its closed loop."""

from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Literal, get_args, overload

import control
import numpy as np

from ..adapters.arguments import ManyOrders, Method, OneOrder, Orders, check_choice, read_orders
from ..adapters.messages import warn
from ..adapters.systems import Labels, System, shown_split, unpack_together
from ..core.measures import Measure
from ..core.projected import ProjectedCut, ProjectedReducer
from ..core.reducer import Cut, Promise, Rows
from ..linalg.dense.gramians import weighted_factors
from ..linalg.dense.hidden import in_one_piece
from ..linalg.dense.modes import Split, split_modes
from ..linalg.dense.network import close, feedback_wiring
from ..linalg.dense.norms import FLAT_PEAK, gains
from ..linalg.dense.projection import Projection
from ..linalg.dense.response import Response
from ..linalg.model import Array, Model
from ..results.balancing import Balancing
from ..results.reduction import Reduction

LoopWeight = Literal["output", "input", "performance"]


class LoopMeasure(Measure):
    """The change in the closed loop from r to y, where `left` and `right` are its weights.

    It is (I + left Delta)^-1 left Delta right, which subtracts no two nearly equal loops.
    """

    def gain(self, omega: Array, reduced: Array) -> Array:
        assert self.left and self.right
        loop = self.left(omega) @ (reduced - self.full(omega))
        shifted = np.eye(loop.shape[-1]) + loop
        solvable = np.isfinite(loop).all(axis=(-2, -1))
        solvable[solvable] = np.linalg.det(shifted[solvable]) != 0
        error = np.full(loop.shape, np.inf, complex)
        error[solvable] = np.linalg.solve(shifted[solvable], (loop @ self.right(omega))[solvable])
        return gains(error)


class ControllerReduction(Reduction):
    """A `Reduction` whose `stable` and `error` are about the closed loop."""

    _reducer: "ControllerReducer"

    @cached_property
    def stability_proven(self) -> bool:
        """Whether the small-gain condition holds. `stable` is checked in any case."""
        return self._reducer.small_gain(self._cut) < 1


class ControllerReducer(ProjectedReducer):
    """Enns' balancing of a controller K, in a loop u = -K y with `plant`."""

    def __init__(self, labels: Labels, plant: Model, split: Split, weight: str) -> None:
        self._plant = plant
        try:
            loop = self._loop(split.whole())
        except np.linalg.LinAlgError:
            raise ValueError(
                "the loop is ill-posed: the D terms of plant and controller have loop gain 1"
            ) from None
        if loop.kept.n:
            raise ValueError(
                "controller does not stabilize plant: the closed loop is unstable. Check sign, "
                "which is -1 for u = -K y and +1 for u = K y, as in control.feedback"
            )
        p, m = plant.D.shape
        # S G and S, for S = (I + G K)^-1
        SG, S = (loop.stable.select(slice(p), inputs) for inputs in (slice(m), slice(m, None)))
        sides = {"output": (None, SG), "input": (SG, None), "performance": (S, SG)}[weight]
        left, right = (Response(W, loop.poles, remember=True) for W in (SG, S))
        advice = "leaves the loop unstable; try another order or weight, or use tol="
        super().__init__(
            labels,
            split,
            Projection(split.stable, *weighted_factors(split.stable, *sides)),
            f"controller ({weight} weight)",
            "weighted Hankel singular values",
            measure=LoopMeasure(split.response(), left, right, name="H-infinity norm, closed loop"),
            promise=Promise(stable=False, advice=advice),
            fallback=True,
        )

    def _loop(self, controller: Model) -> Split:
        return split_modes(close([self._plant, controller], feedback_wiring(self._plant, sign=-1)))

    def cut(self, order: int, method: str) -> Cut | None:
        if (cut := super().cut(order, method)) is None:
            return None
        try:
            loop = self._loop(cut.model)
        except ValueError:  # which LinAlgError is, too
            return None
        stable = loop.kept.n == 0
        return replace(cut, lost_stability=not stable, stable=stable, poles=loop.poles)

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        if cut.stable and _gained_modes(cut):
            warn(f"the controller of order {cut.order} gained unstable modes; its loop is stable")
        return cut

    def small_gain(self, cut: Cut) -> float:
        """Return the lesser norm of the two products of K - K_r and (I + G K)^-1 G."""
        if cut.lost_stability or _gained_modes(cut):
            return np.inf
        full, SG = self.measure.full, self.measure.left
        sides = Measure(full, left=SG), Measure(full, right=SG)
        return min(measure.peak(cut.response).gain for measure in sides) * FLAT_PEAK

    def notes(self, cut: Cut | None) -> Rows:
        if cut is None:
            return super().notes(cut)
        gain = self.small_gain(cut)
        text = f"proven by small gain ({gain:.3g} < 1)"
        text = text if gain < 1 else "checked from the loop's poles only"
        return [("stability", text), *super().notes(cut)]


def _gained_modes(cut: Cut) -> bool:
    """Tell whether the controller's stable part has become unstable."""
    return isinstance(cut, ProjectedCut) and cut.split.kept.n > 0


def controller_balancing(
    plant: System, controller: System, *, weight: LoopWeight = "performance", sign: float = -1
) -> Balancing[ControllerReduction]:
    """Balance a controller once for its loop, to inspect it and reduce it to any order.

    The arguments are those of `controller_reduction`.

    Returns
    -------
    Balancing
        In its reports `stable` and `error` are about the closed loop, and
        `stability_proven` says whether the small-gain condition holds.

    Examples
    --------
    >>> G, K = ct.tf(1, [1, -1]), ct.zpk([-5, -30], [-6, -31, -100], 400)
    >>> report = cx.controller_balancing(G, K).report(1)
    >>> report.stable, report.stability_proven
    (True, True)
    """
    check_choice(weight, get_args(LoopWeight), "weight")
    if not isinstance(sign, Real) or sign not in (-1, 1):
        raise ValueError(f"sign must be -1 for u = -K y or +1 for u = K y, not {sign!r}")
    _, ((G, _), (K, labels)) = unpack_together({"plant": plant, "controller": controller})
    if K.D.shape != G.D.T.shape:
        raise ValueError(
            f"controller must have {len(G.D)} inputs and {G.D.shape[1]} outputs, to match the "
            f"outputs and inputs of plant; it has {K.D.shape[1]} and {len(K.D)}"
        )
    G = G._replace(B=-sign * G.B, D=-sign * G.D)
    G = in_one_piece(shown_split(G, "plant"), G).model
    reducer = ControllerReducer(labels, G, shown_split(K, "controller"), weight)
    return Balancing(reducer, ControllerReduction)


# fmt: off
@overload
def controller_reduction(plant: System, controller: System, orders: OneOrder | None = ...,
    method: Method = ..., *, weight: LoopWeight = ..., sign: float = ..., tol: float | None = ...,
    name: str | None = ...) -> control.StateSpace: ...
@overload
def controller_reduction(plant: System, controller: System, orders: ManyOrders,
    method: Method = ..., *, weight: LoopWeight = ..., sign: float = ..., tol: float | None = ...,
    name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def controller_reduction(
    plant: System,
    controller: System,
    orders: Orders | None = None,
    method: Method = "truncate",
    *,
    weight: LoopWeight = "performance",
    sign: float = -1,
    tol: float | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Reduce an output-feedback controller so that its closed loop changes little.

    Parameters
    ----------
    plant, controller : StateSpace or TransferFunction
        Either may be unstable, but their loop must be stable. The controller
        keeps its unstable modes.
    orders, method, name
        As in `balanced_reduction`, for the controller.
    weight : {"performance", "output", "input"}
        With S = (I + G K)^-1, the error K - K_r is weighted by S G on its output
        or its input, for stability; or by S G and S on both, for performance.
    sign : {-1, 1}
        As in ``control.feedback(plant, controller, sign)``.
    tol : float, optional
        In place of `orders`: the largest measured H-infinity error of the closed
        loop ``control.feedback(G * K, I, sign)``. The result then stabilizes the plant.

    Returns
    -------
    StateSpace or list of StateSpace
        The reduced controller, with the same sign convention.

    Notes
    -----
    Method: Enns' weighted balancing of the controller's stable part.

    Guarantees: none in advance. The reduced loop is checked, and a warning says
    if it is unstable.

    Cost: O(n^3) in the states of plant and controller together.

    Accuracy: as for `balanced_reduction`.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.4.

    Examples
    --------
    >>> G, K = ct.tf(1, [1, -1]), ct.zpk([-5, -30], [-6, -31, -100], 400)
    >>> cx.controller_reduction(G, K, tol=0.1).nstates
    1
    """
    orders = read_orders(orders, method, tol)
    bal = controller_balancing(plant, controller, weight=weight, sign=sign)
    return bal.reduce(orders, method, tol=tol, name=name)
