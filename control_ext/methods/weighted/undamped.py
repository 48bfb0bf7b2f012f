"""Weights with integrators or undamped poles, which the error must cancel."""

import math

import numpy as np

from ...adapters.messages import warn
from ...core.cut import Cut
from ...core.measures import Measure
from ...core.projected import ProjectedReducer
from ...core.tuning.problem import Problem, Signals
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import Peak, corner_frequencies, gains
from ...linalg.dense.response import Response
from ...linalg.dense.schur import schur_poles
from ...linalg.model import Array
from ...linalg.tolerances import DOUBT

WEIGHTED = "weighted H-infinity norm"


class UndampedMeasure(Measure):
    """The weighted error, where a weight has poles on the boundary that the error must cancel.

    They are moved inside by so little that no finite error changes by 1%, and by so much that
    rounding does not show. An error that rises towards one of them is infinite.
    """

    def __init__(self, full: Response, outputs: Split | None, inputs: Split | None) -> None:
        weights = [W for W in (outputs, inputs) if W]
        undamped = np.concatenate([schur_poles(W.kept.A) for W in weights])
        others = np.concatenate([full.poles, *(W.poles for W in weights)])
        repeats = sum(math.ceil(W.kept.n / min(W.kept.D.shape)) for W in weights)
        gap = np.abs(others - undamped[:, None]).min() if len(others) else 1.0
        self._leak = gap * (1e-4 if repeats == 1 else 1e-3)
        self.signals = [
            {0: Signals(W.kept.A, W.kept.C)} if W and W.kept.n else {}
            for W in (inputs, outputs and outputs.dual())
        ]
        """Those of the undamped modes, at the inputs of the model and of its transpose."""
        self._omega = np.abs(np.angle(undamped) if full.model.discrete else undamped.imag)
        left, right = (self._leaky(W) if W else None for W in (outputs, inputs))
        super().__init__(full, left, right, name=WEIGHTED)

    def _leaky(self, weight: Split) -> Response:
        A = weight.kept.A
        A = A - self._leak * (A if weight.kept.discrete else np.eye(len(A)))
        return weight._replace(kept=weight.kept._replace(A=A)).whole_response()

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        near, far = self._omega + self._leak, self._omega + 30 * self._leak
        rounding = DOUBT * gains(self.full(corner_frequencies(self.full))).max()
        for weight in filter(None, (self.left, self.right)):
            rounding = rounding * gains(weight(near))
        if (self.gain(near, reduced(near)) > 2 * self.gain(far, reduced(far)) + rounding).any():
            return Peak(np.inf)
        return super().peak(reduced, limit, poles)


class UndampedReducer(ProjectedReducer):
    """Its first rival is an `Interpolation`, without which truncation has no finite error."""

    measure: UndampedMeasure

    def cut(self, order: int, method: str) -> Cut | None:
        if method == "truncate" and self.rivals:
            cut = self.cut_along(self.rivals[0], order, method)
            if cut and not cut.lost_stability:
                return cut
        found = super().cut(order, method)
        if found is None or found.lost_stability or method == "truncate":
            return found
        # An integrator would magnify the rounding in the DC gain without limit.
        missed = (self.measure.full(np.zeros(1)) - found.response(np.zeros(1)))[0].real
        return found.plus(missed)

    def problem(self, cut: Cut) -> Problem:
        problem = super().problem(cut)
        problem.driven, problem.seen = self.measure.signals
        return problem

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        if tol is None and not cut.lost_stability and self.error(cut).gain == np.inf:
            warn(
                f"at order {cut.order} the weighted error is infinite, since the error does not "
                'vanish at the undamped poles of the weights; keep more states, or use "matchdc"'
            )
        return cut
