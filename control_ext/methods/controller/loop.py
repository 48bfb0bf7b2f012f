"""A controller's loop with a generalized plant, and the error of a smaller controller in it."""

import numpy as np

from ...core.measures import Measure
from ...core.tuning.problem import Parts, Problem, Terms, loop_terms
from ...linalg.dense.network import Wiring, close
from ...linalg.dense.norms import gains
from ...linalg.dense.response import Response
from ...linalg.model import Array, Model


def tapped_loop(plant: Model, controller: Model) -> Model:
    """Return ``plant.lft(controller)`` from [w; d] to [z; y], where d is added to u."""
    (p, m), (u, y) = plant.D.shape, controller.D.shape
    connect = np.zeros((m + y, p + u))
    connect[m - u : m, p:], connect[m:, p - y : p] = np.eye(u), np.eye(y)
    wiring = Wiring(connect, np.eye(m + y, m), np.eye(p, sum(connect.shape)))
    return close([plant, controller], wiring)


def with_reference(G: Model, sign: float) -> Model:
    """Return the generalized plant whose loop is ``feedback(G * K, I, sign)``, up to its sign."""
    (A, B, C, D, discrete), identity = G, np.eye(len(G.D))
    direct = np.block([[0 * identity, sign * D], [identity, sign * D]])
    return Model(A, np.hstack([0 * C.T, sign * B]), np.vstack([C, C]), direct, discrete)


class LoopMeasure(Measure):
    """The change of a tapped loop; or, if `absolute`, the growth of its norm.

    It is found from the change of the controller, which subtracts no two nearly equal loops.
    """

    def __init__(self, controller: Response, loop: Response, absolute: bool, name: str) -> None:
        super().__init__(controller, name=name)
        self.loop, self.absolute = loop, absolute
        self.poles = np.append(controller.poles, loop.poles)
        if absolute:
            self.baseline = self.peak(controller, poles=np.zeros(0)).gain

    def gain(self, omega: Array, reduced: Array) -> Array:
        full = self.full(omega)
        terms, delta = loop_terms(self.loop(omega), [full], self.absolute), reduced - full
        assert terms.loop is not None
        solvable = np.isfinite(delta).all(axis=(-2, -1))
        closing = np.eye(delta.shape[-1]) - terms.loop @ delta
        solvable[solvable] = np.linalg.det(closing[solvable]) != 0
        errors = terms.errors(np.where(solvable[..., None, None], delta, 0))
        return np.where(solvable, gains(errors), np.inf)


class LoopProblem(Problem):
    """The same error, as the optimizer sees it. `kept` holds the controller's unstable modes."""

    measure: LoopMeasure

    def __init__(self, measure: LoopMeasure, plant: Model, kept: Model) -> None:
        super().__init__(measure)
        self._plant, self._kept = plant, kept

    def terms(self, points: Array) -> Terms:
        measure, points = self.measure, self.own(points)
        return loop_terms(measure.loop.at(points), [measure.full.at(points)], measure.absolute)

    def loop_poles(self, parts: Parts) -> Array:
        loop = tapped_loop(self._plant, self._kept.parallel(parts[0]))
        return np.linalg.eigvals(loop.A).astype(complex)
