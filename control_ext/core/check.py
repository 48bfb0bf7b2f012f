"""What a reducer knows of the sparse model behind its stand-in, and the check against it."""

import numpy as np

from ..adapters.messages import progress_bar
from ..linalg.dense.modes import Split
from ..linalg.dense.norms import Peak, gains
from ..linalg.dense.resolvent import boundary_point
from ..linalg.dense.response import Response
from ..linalg.model import Array
from ..linalg.sparse.standin import Route, StandIn
from .measures import Measure

_GRID = 4  # frequencies, spread over the poles, at which a sparse model is always solved
_RESONANCES = 3  # and the highest peaks of its response
_NOISY = 10  # a miss counts if it is so many times the rounding of the solve
_ANOTHER = 1e-4  # a miss that makes another model; a damping ratio's response has only six digits


class Behind:
    """A sparse model of so many `states`, for which the modes of `split` stand in.

    Attributes
    ----------
    change : how far the stand-in is from the one before it, in the method's measure.
    doubtful : the frequencies at which it is furthest.
    """

    def __init__(
        self, route: Route, stand_in: StandIn, split: Split, states: int, progress: bool | None
    ) -> None:
        self.route, self.stand_in, self.split, self.states = route, stand_in, split, states
        self.exact, self.progress = stand_in.exact, progress
        self.change: float = 0.0
        self.doubtful: list[float] = []
        self._misses: dict[float, Array] = {}

    def notes(self) -> list[tuple[str, str]]:
        """Return rows for the table of a result."""
        rows = []
        if not self.exact:
            size = self.stand_in.model.n
            rows.append(("stand-in", f"{size} states, from {self.route.name}"))
            rows.append(("error is sampled", "by sparse solves, at its peak and at resonances"))
        if self.stand_in.residuals:
            rows.append(("Gramian residuals", "{:.1e}, {:.1e}".format(*self.stand_in.residuals)))
        return rows

    def checked(self, measure: Measure, reduced: Response, found: Peak, at_peak: bool) -> Peak:
        """Return an error as sparse solves give it: at fixed frequencies, and at its peak."""
        if self.exact or not measure.over_frequency or found.gain == np.inf:
            return found
        omega = measure.within(self._frequencies())
        omega = np.union1d(omega, found.omega[:1]) if at_peak else omega
        with np.errstate(all="ignore"):
            errors = measure.gain(omega, reduced(omega) - self.misses(omega))
        worst = float(errors[np.isfinite(errors)].max(initial=0.0))
        # A weight with an integrator has its peak where no solve can tell.
        at_pole = not at_peak or not np.isfinite(errors).all()
        return found._replace(gain=max(worst, found.gain) if at_pole else worst)

    def guard(self) -> None:
        """Refuse a whole model that is not the caller's. No error is checked against that."""
        omega = self._frequencies()
        miss, size = gains(self.misses(omega)).max(), gains(self.split.whole_response()(omega[1:]))
        if miss > _ANOTHER * size.max(initial=0.0) > 0:
            raise ValueError(
                "the model cannot be held in double precision: as a dense one, its response moves "
                f"by a relative {miss / size.max():.1e}; look for entries far larger than the "
                "others, such as a penalty or a parasitic element, and take them out"
            )

    def misses(self, omega: Array) -> Array:
        """Return the sparse model's response minus the stand-in's, where rounding shows it."""
        new = np.array([w for w in omega.tolist() if w not in self._misses])
        points = boundary_point(new, self.split.stable.discrete)
        points.imag[new == np.pi] *= not self.split.stable.discrete
        with (
            progress_bar("checking by sparse solves", len(new), self.progress) as bar,
            np.errstate(all="ignore"),
        ):
            for w, point, own in zip(new, points, self.split.whole_response()(new), strict=True):
                self._misses[w] = self._miss(point, own)
                bar.update()
        return np.array([self._misses[w] for w in omega.tolist()]).reshape(
            len(omega), *self.split.stable.D.shape
        )

    def _miss(self, point: complex, own: Array) -> Array:
        none = np.zeros(own.shape, complex)
        integrates = self.split.kept.n or len(self.split.hidden)
        if not np.isfinite(point) or (integrates and point == self.split.stable.origin):
            return none
        try:
            value, noise = self.route.solvable.at(point)
        except np.linalg.LinAlgError:  # a pole that the inputs and the outputs miss
            return none
        return value - own if _NOISY * noise < np.linalg.norm(value - own) < np.inf else none

    def _frequencies(self) -> Array:
        poles, discrete = self.split.poles, self.split.stable.discrete
        poles = np.log(poles[poles != 0]) if discrete else poles
        rates = abs(poles).clip(None, np.pi if discrete else np.inf)
        spread = np.geomspace(rates.min(), rates.max(), _GRID) if len(rates) else rates
        resonances = poles.imag[poles.imag > -3 * poles.real]
        highest = np.argsort(-gains(self.split.response()(resonances)))[:_RESONANCES]
        return np.unique([0.0, *spread, *resonances[highest], *self.doubtful[:1]])
