"""Error measures: how far a reduced model is from the full one."""

from typing import Protocol

import numpy as np

from .._progress import progress_bar
from ..linalg.model import Array
from ..linalg.norms import Peak, gains, peak_gain, pole_frequencies
from ..linalg.pencil import Pencil
from ..linalg.response import Response

_GRID = 8  # frequencies besides zero at which a large model is always sampled


class Weight(Protocol):
    """A rational matrix, by its poles and its values at frequencies."""

    poles: Array

    def __call__(self, omega: Array) -> Array: ...


class Measure:
    """The peak over frequency of ``left (G - G_r) right``; a weight of None is the identity.

    `slack` is added to every error. It is a bound on what `full` leaves out,
    when that is itself a truncation far below the errors of interest.
    """

    def __init__(
        self,
        full: Response,
        left: Weight | None = None,
        right: Weight | None = None,
        slack: float = 0.0,
    ) -> None:
        self.full, self.left, self.right, self.slack = full, left, right, slack
        self.poles = np.concatenate([part.poles for part in (full, left, right) if part])

    def gain(self, omega: Array, reduced: Array) -> Array:
        """Return the error at each frequency, given the reduced model's response there.

        `reduced` may have a further first axis, for many reduced models.
        """
        error = self.full(omega) - reduced
        if self.left:
            error = self.left(omega) @ error
        if self.right:
            error = error @ self.right(omega)
        return gains(error) + self.slack

    def may_pass(self, omega: Array, reduced: Array, tol: float) -> Array:
        """Tell for each reduced model whether its errors at `omega` leave `tol` possible."""
        with np.errstate(all="ignore"):
            errors = self.gain(omega, reduced)
        # A breakdown of the screen, or a near miss, proves nothing.
        return np.asarray(~(np.isfinite(errors) & (errors > tol * (1 + 1e-6))).any(axis=-1))

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        """Return the error of a reduced model; with `limit`, only well enough to compare.

        `poles` are those that the error has from the reduced model, if not its own.
        """
        # The same start for every order, so that the full response can be remembered.
        start = pole_frequencies(self.poles, self.full.model.discrete)
        return self._search(reduced, limit, poles, start)

    def _search(
        self, reduced: Response, limit: float | None, poles: Array | None, start: Array
    ) -> Peak:
        return peak_gain(
            lambda omega: self.gain(omega, reduced(omega)),
            np.concatenate([self.poles, reduced.poles if poles is None else poles]),
            self.full.model.discrete,
            limit=limit,
            start=start,
        )


class BandMeasure(Measure):
    """The peak gain of G - G_r in some bands, each given by a sorted grid with both its ends.

    The gain outside a band may be far larger than inside, and then the peak search's
    proof does not hold. So each grid must by itself resolve the full model's poles.
    """

    def __init__(self, full: Response, grids: list[Array]) -> None:
        super().__init__(full)
        self.grids = grids

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        own = pole_frequencies(reduced.poles, self.full.model.discrete)
        starts = (np.union1d(grid, own.clip(grid[0], grid[-1])) for grid in self.grids)
        peaks = (self._search(reduced, limit, poles, start) for start in starts)
        return max(peaks, key=lambda peak: peak.gain)


class SampledMeasure(Measure):
    """The largest gain of G - G_r at a few frequencies, each of which costs a factorization.

    `full` is a small model that stands in for the sparse one to find where the error
    peaks. The sparse model is solved there, and on a grid that would show a poor stand-in.
    """

    def __init__(self, full: Response, model: Pencil, progress: bool | None) -> None:
        super().__init__(full)
        self._model, self._progress = model, progress
        self._known: dict[float, Array] = {}
        rates = np.abs(np.log(full.poles[full.poles != 0]) if model.discrete else full.poles)
        rates = rates[rates > 0].clip(None, np.pi if model.discrete else np.inf)
        spread = np.geomspace(rates.min(), rates.max(), _GRID) if len(rates) else rates
        self._grid = np.union1d([0.0, np.pi if model.discrete else np.inf], spread)

    def exact(self, omega: Array) -> Array:
        """Return the sparse model's response."""
        new = [w for w in omega.tolist() if w not in self._known]
        with progress_bar("frequency response", len(new), self._progress) as bar:
            for w in new:
                try:
                    self._known[w] = self._model.response(w)
                except np.linalg.LinAlgError:
                    raise ValueError(
                        "the model is not stable: it has a pole on the stability boundary that the "
                        "inputs and outputs miss; remove it, or check the boundary conditions"
                    ) from None
                bar.update()
        return np.array([self._known[w] for w in omega.tolist()])

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        found = super().peak(reduced)
        if limit is not None and found.gain > limit:
            return found
        omega = np.union1d(self._grid, found.omega[:1])
        return Peak(float(gains(self.exact(omega) - reduced(omega)).max()), found.omega)
