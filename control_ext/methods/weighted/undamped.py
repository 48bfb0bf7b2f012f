"""Weights with integrators or undamped poles, which the error must cancel."""

import math

import numpy as np

from ...adapters.messages import warn
from ...core.measures import Measure
from ...core.projected import ProjectedReducer
from ...core.reducer import Cut
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import Peak, corner_frequencies, gains
from ...linalg.dense.projection import Projection
from ...linalg.dense.response import Response
from ...linalg.dense.schur import schur_poles
from ...linalg.model import Array, Model, largest, times
from ...linalg.tolerances import DOUBT, NOISE

WEIGHTED = "weighted H-infinity norm"
_DOMINANT = 1e3  # stands for infinity, beside the rest of a factor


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

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        if tol is None and not cut.lost_stability and self.error(cut).gain == np.inf:
            warn(
                f"at order {cut.order} the weighted error is infinite, since the error does not "
                'vanish at the undamped poles of the weights; keep more states, or use "matchdc"'
            )
        return cut


class Interpolation(Projection):
    """A projection whose spaces hold the columns of X and of Y, as `parted_factor` gives them.

    The error then has zeros that cancel the weights' undamped poles.
    """

    def __init__(self, model: Model, L: Array, X: Array, R: Array, Y: Array) -> None:
        self._X, self._Y = _independent(X, R), _independent(Y, L)
        size = _DOMINANT * (largest(times(R.T, L)) or 1.0)
        super().__init__(model, np.hstack([size * self._X, L]), np.hstack([size * self._Y, R]))

    def projected(self, size: int, method: str) -> tuple[Model, Array, Array]:
        left, right = self.balancer.bases(size, self.model.B)
        if size < max(self._X.shape[1], self._Y.shape[1]):
            raise np.linalg.LinAlgError
        right = _through(self._X, left, right)
        left = _through(self._Y, right.T, left.T).T
        return self.source(method).project(left, right), left, right

    def responses(self, omega: Array, low: int, high: int, method: str) -> Array:
        raise ValueError("these cuts are not nested")


def _independent(X: Array, metric: Array) -> Array:
    """Return a basis of the columns of X that is orthonormal after ``metric.T``."""
    seen = times(metric.T, X)
    lengths = np.linalg.norm(seen, axis=0)
    X, seen = (M[:, lengths > 0] / lengths[lengths > 0] for M in (X, seen))
    _, values, Vt = np.linalg.svd(seen, full_matrices=False)
    return np.asarray(X @ Vt[values > NOISE].T / values[values > NOISE])


def _through(X: Array, left: Array, right: Array) -> Array:
    """Change `right` so that it spans X, and ``left @ right`` stays I."""
    return np.asarray(right + (X - right @ (left @ X)) @ np.linalg.pinv(left @ X))
