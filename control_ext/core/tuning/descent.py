"""One start on its way down, by damped Gauss-Newton steps that keep it stable."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ...linalg.dense.schur import schur_poles
from ...linalg.model import Array
from ...linalg.tolerances import ROUNDING
from .directions import Directions, Held, in_schur_form, mirrored
from .grid import Grid, Point
from .newton import Quadratic, felt, soft_peak
from .problem import Parts, Problem

_ROOM = 1e3  # how much faster, or less damped, poles may become than any that there are
_WIRING_ROOM = 10  # how much faster than those, or than the parts' own, a loop's poles may become
_DAMPING = 0.1
_STALLED = 2e-3  # three steps that each gain less, over the root of p, end a run
_RESCUES, _PATIENCE = 120, 12  # moves of the line: in all, and without a gain


class Descent:
    """Lowers the p-norm of the error of some parts, for a rising p.

    `keep` is None, "feedthrough" or "dcgain". `tick` is called at each step. Numerical
    breakdowns raise `numpy.linalg.LinAlgError`.
    """

    _grid: Grid
    _point: Point

    def __init__(
        self, problem: Problem, parts: Parts, keep: str | None, tick: Callable[[], object]
    ) -> None:
        self._problem, self._start, self._tick = problem, parts, tick
        self._keeps_d = keep == "feedthrough" or problem.keeps_d
        self._held = {
            k: Held.of(problem, k, G, self._keeps_d, keep == "dcgain") for k, G in parts.items()
        }
        parts = {k: in_schur_form(G.bilinear() if G.discrete else G) for k, G in parts.items()}
        if problem.loop_poles(self._start) is None:
            parts = {k: G._replace(A=mirrored(G.A)) for k, G in parts.items()}
        self._unstable = {k: np.count_nonzero(G.A.diagonal() >= 0) for k, G in parts.items()}
        poles = self._poles(parts)
        every = np.concatenate([poles, problem.poles, *(schur_poles(G.A) for G in parts.values())])
        self._fastest = np.abs(every).max(initial=0.0)
        rates = np.abs(every.real)  # a start that has lost the loop can have poles on the axis
        self._margin = rates[rates > ROUNDING * np.abs(every).max()].min(initial=np.inf) / _ROOM
        self._damping = _DAMPING
        self._restart(parts, poles)

    @property
    def parts(self) -> Parts:
        """The parts as they now are, on their own timebase."""
        parts = self._own(self._point.parts)
        if self._keeps_d:  # in discrete time, it is held only to rounding
            parts = {k: G._replace(D=self._start[k].D) for k, G in parts.items()}
        return parts

    def stabilize(self) -> bool:
        """Try to win back a loop that the start has lost, and tell whether it is stable.

        On a line to the right of all poles, those nearest to it make the largest errors.
        So tuning there drives them to the left, and the line follows them.
        """
        shifts: list[float] = []
        while self._grid.shift and len(shifts) < _RESCUES:
            shifts.append(self._grid.shift)
            if min(shifts) > 0.98 * min(shifts[:-_PATIENCE], default=np.inf):
                break
            self.run(4, 3)
            self._restart(self._point.parts, self._point.poles)
        return not self._grid.shift

    def run(self, p: float, steps: int, omega: Array | None = None) -> None:
        """Descend on one p-norm. `omega` are frequencies at which the error is known to peak."""
        if omega is not None and self._problem.discrete:
            omega = np.tan(omega / 2)
        accuracy, slow = max(4 / p, 2e-3), 0
        self._point = self._grid.refined(self._point, accuracy, omega)
        for _ in range(steps):
            self._tick()
            trial, gain = self._step(p)
            if trial is None:
                break
            self._point = self._grid.refined(trial, accuracy)
            slow = slow + 1 if gain < _STALLED / p**0.5 else 0
            if slow == 3:
                break

    def _restart(self, parts: Parts, poles: Array) -> None:
        shift = 0.0
        if len(poles) and (worst := poles[poles.real.argmax()]).real >= 0:
            shift = 1.3 * worst.real + 1e-3 * abs(worst) + self._margin
        self._grid = Grid(self._problem, poles, shift)
        self._point = self._grid.at(parts, poles)

    def _step(self, p: float) -> tuple[Point | None, float]:
        """Return a better point if there is one, and the fraction by which it is better."""
        point, grid = self._point, self._grid
        size, active = soft_peak(point.values, p), felt(point.values, p)
        left, right = grid.terms.slopes(point.delta)
        directions = Directions(
            point.parts, self._held, grid.points, left / size, right, grid.terms.ports()
        )
        if not directions.count:
            return None, 0.0
        model = Quadratic(point.errors[active] / size, *directions.effects(active), p)

        def tried(x: Array) -> tuple[Point | None, float]:
            trial = self._allowed(directions.moved(x))
            return trial, 1 - soft_peak(trial.values, p) / size if trial else -np.inf

        for _ in range(12):
            damped = model.hessian + self._damping * np.eye(directions.count)
            factor = scipy.linalg.cho_factor(damped, check_finite=False)
            x = -scipy.linalg.cho_solve(factor, model.gradient, check_finite=False)
            expected = -x @ (model.gradient + model.hessian @ x / 2)
            trial, gain = tried(x)
            if trial and gain < 0.7 * expected:
                # The valley bends: make up for what the step did beyond its linear effect.
                bend = model.surprise((trial.errors - point.errors)[active] / size, x)
                second = tried(x - scipy.linalg.cho_solve(factor, bend, check_finite=False))
                trial, gain = second if second[1] > gain else (trial, gain)
            if gain > 0:
                change = 0.25 if gain > 0.7 * expected else 1 if gain > 0.3 * expected else 2
                self._damping = max(self._damping * change, 1e-9)
                return trial, gain
            self._damping *= 5
        self._damping = _DAMPING
        return None, 0.0

    def _allowed(self, parts: Parts) -> Point | None:
        """Return the point of some parts, unless they or their loop are unstable or too stiff."""
        fastest = self._fastest
        for k, G in parts.items():
            gained = np.count_nonzero(G.A.diagonal() >= 0) > self._unstable[k]
            fastest = np.abs(schur_poles(G.A)).max(initial=fastest)
            if gained or fastest > _ROOM * self._fastest:
                return None
        poles = self._poles(parts)
        if (poles.real > self._grid.shift - self._margin).any():
            return None
        # The feedthroughs can get rid of a spare state by making the loop nearly ill-posed.
        # Its pole then runs off to infinity, and drowns the slow ones in rounding.
        if np.abs(poles).max(initial=0.0) > _WIRING_ROOM * fastest:
            return None
        point = self._grid.at(parts, poles)
        return point if np.isfinite(point.values).all() else None

    def _poles(self, parts: Parts) -> Array:
        poles = self._problem.loop_poles(self._own(parts))
        if poles is None:
            return np.concatenate([schur_poles(G.A) for G in parts.values()])
        return self._problem.continuous(poles)

    def _own(self, parts: Parts) -> Parts:
        return {k: G.bilinear() for k, G in parts.items()} if self._problem.discrete else parts
