"""Reduction of a controller, with weights from its closed loop."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._warn import warn
from ..linalg.gramians import weighted_factors
from ..linalg.hidden import in_one_piece
from ..linalg.model import Array, Model
from ..linalg.modes import Split, split_modes
from ..linalg.network import close, feedback_wiring
from ..linalg.norms import Peak, gains
from ..linalg.projection import Projection
from ..linalg.response import Response
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing, ProjectedCut
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import Labels, System, check_choice, shown_split, unpack_together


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


@dataclass(frozen=True, eq=False)
class ControllerCut(ProjectedCut):
    """A cut whose `lost_stability` is about the loop."""

    loop_poles: Array
    part_lost_stability: bool


class ControllerReduction(Reduction):
    """A `Reduction` whose `stable` and `error` are about the closed loop."""

    _cut: ControllerCut
    _balancing: "ControllerBalancing"

    @cached_property
    def stability_proven(self) -> bool:
        """Whether the small-gain condition holds. `stable` is checked in any case."""
        return self._balancing._small_gain(self._cut) < 1


class ControllerBalancing(ProjectedBalancing):
    """Enns' balancing of a controller K, in a loop u = -K y with `plant`."""

    _measure_name = "H-infinity norm, closed loop"
    _values_name = "weighted Hankel singular values"
    _plain_fallback = True
    _keeps_stability = False
    _unstable_advice = "leaves the loop unstable; try another order or weight, or use tol="
    _report_type = ControllerReduction

    def __init__(self, labels: Labels, plant: Model, split: Split, weight: str) -> None:
        self._plant, self._title = plant, f"controller ({weight} weight)"
        (p, m), self._wiring = plant.D.shape, feedback_wiring(plant, sign=-1)
        try:
            loop = split_modes(close([plant, split.whole()], self._wiring))
        except np.linalg.LinAlgError:
            raise ValueError(
                "the loop is ill-posed: the D terms of plant and controller have loop gain 1"
            ) from None
        if loop.kept.n:
            raise ValueError(
                "controller does not stabilize plant: the closed loop is unstable. Check sign, "
                "which is -1 for u = -K y and +1 for u = K y, as in control.feedback"
            )
        # (I + G K)^-1 G, and (I + G K)^-1
        self._weights = [
            Response(loop.stable.select(slice(p), inputs), loop.poles, remember=True)
            for inputs in (slice(m), slice(m, None))
        ]
        SG, S = (response.model for response in self._weights)
        sides = {"output": (None, SG), "input": (SG, None), "performance": (S, SG)}[weight]
        super().__init__(labels, split, *weighted_factors(split.stable, *sides))

    def _cut_along(self, projection: Projection, order: int, method: str) -> ProjectedCut | None:
        cut = super()._cut_along(projection, order, method)
        if cut is None:
            return None
        try:
            loop = split_modes(close([self._plant, cut.model], self._wiring))
        except ValueError:  # which LinAlgError is, too
            return None
        fields = {**vars(cut), "lost_stability": loop.kept.n > 0}
        return ControllerCut(
            **fields, loop_poles=loop.poles, part_lost_stability=cut.lost_stability
        )

    def _cuts(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        cuts = super()._cuts(orders, method, tol)
        for cut in cuts:
            if isinstance(cut, ControllerCut) and cut.part_lost_stability and self._is_stable(cut):
                warn(
                    f"the controller of order {cut.order} gained unstable modes; its loop is stable"
                )
        return cuts

    @cached_property
    def _measure(self) -> Measure:
        return LoopMeasure(self._split.response(), self._weights[0], self._weights[1])

    def _error(self, cut: Cut, limit: float | None) -> Peak:
        assert isinstance(cut, ControllerCut)
        return self._measure.peak(cut.response(), limit, cut.loop_poles)

    def _small_gain(self, cut: ControllerCut) -> float:
        """Return the lesser norm of the two products of K - K_r and (I + G K)^-1 G."""
        if cut.lost_stability or cut.part_lost_stability:
            return np.inf
        full, SG = self._measure.full, self._weights[0]
        sides = Measure(full, left=SG), Measure(full, right=SG)
        return min(measure.peak(cut.response()).gain for measure in sides) * (1 + 4e-4)

    def _is_stable(self, cut: Cut) -> bool:
        return not cut.lost_stability

    def _notes(self, cut: Cut | None) -> Rows:
        rows = super()._notes(cut)
        if isinstance(cut, ControllerCut):
            gain = self._small_gain(cut)
            text = f"proven by small gain ({gain:.3g} < 1)"
            rows.insert(
                0, ("stability", text if gain < 1 else "checked from the loop's poles only")
            )
        return rows


def controller_balancing(
    plant: System, controller: System, *, weight: str = "performance", sign: float = -1
) -> Balancing:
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
    check_choice(weight, ("output", "input", "performance"), "weight")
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
    return ControllerBalancing(labels, G, shown_split(K, "controller"), weight)


def controller_reduction(
    plant: System,
    controller: System,
    orders: Orders | None = None,
    method: str = "truncate",
    *,
    weight: str = "performance",
    sign: float = -1,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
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
