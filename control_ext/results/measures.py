"""Error measures: how far a reduced model is from the full one."""

import numpy as np

from ..linalg.model import Array
from ..linalg.norms import Peak, gains, peak_gain, pole_frequencies
from ..linalg.response import Response


class Measure:
    """The peak over frequency of ``left (G - G_r) right``; a weight of None is the identity.

    `slack` is added to every error. It is a bound on what `full` leaves out,
    when that is itself a truncation far below the errors of interest.
    """

    def __init__(
        self,
        full: Response,
        left: Response | None = None,
        right: Response | None = None,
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
        discrete = self.full.model.discrete
        return peak_gain(
            lambda omega: self.gain(omega, reduced(omega)),
            np.concatenate([self.poles, reduced.poles if poles is None else poles]),
            discrete,
            limit=limit,
            # The same start for every order, so that the full response can be remembered.
            start=pole_frequencies(self.poles, discrete),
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
        discrete = self.full.model.discrete
        own = pole_frequencies(reduced.poles, discrete)
        peaks = (
            peak_gain(
                lambda omega: self.gain(omega, reduced(omega)),
                np.concatenate([self.poles, reduced.poles]),
                discrete,
                limit=limit,
                start=np.union1d(grid, own.clip(grid[0], grid[-1])),
            )
            for grid in self.grids
        )
        return max(peaks, key=lambda peak: peak.gain)
