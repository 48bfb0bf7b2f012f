"""The frequencies on which parts are tuned. They follow the error, and only ever grow."""

from typing import NamedTuple

import numpy as np

from ...linalg.dense.norms import allpass_phase
from ...linalg.dense.response import Response
from ...linalg.model import Array
from .newton import singular_values
from .problem import Parts, Problem, Terms

_CHORD = 0.35  # the most that the error moves between two frequencies, relative to its peak
_SMOOTH = 0.02  # the all-pass phase of an interval within which no error can bend
_CLEAR = 0.03  # the distance from a cancelled pole, relative to that of the nearest other
_MOST = 6000  # frequencies


class Point(NamedTuple):
    """Some parts in Schur form, and what they give on a grid."""

    parts: Parts
    poles: Array
    """Those that the error has from the parts."""
    delta: Array
    errors: Array
    values: Array
    """The singular values of the errors."""


class Grid:
    """A problem's terms on the line ``s = shift + j omega``."""

    def __init__(self, problem: Problem, poles: Array, shift: float = 0.0) -> None:
        self._problem, self.shift = problem, shift
        every = np.append(problem.poles, poles) - shift
        sizes = np.abs(every) if len(every) else np.ones(1)
        low, high = sizes.min() / 30, sizes.max() * 10
        decades = np.geomspace(low, high, int(5 * np.log10(high / low)))
        landmarks = np.tan(problem.landmarks / 2) if problem.discrete else problem.landmarks
        self.omega = np.unique([0.0, *decades, *landmarks.clip(0, 1e3 * high), 1e3 * high])
        self.omega = self._usable(np.union1d(self.omega, self._resonances(every)))
        self.terms = problem.terms(self.points)

    @property
    def points(self) -> Array:
        """The values of s."""
        return self.shift + 1j * self.omega

    def at(self, parts: Parts, poles: Array) -> Point:
        """Return the error of some parts."""
        terms, points = self.terms, self.points
        delta = np.zeros((len(points), terms.left.shape[2], terms.right.shape[1]), complex)
        for k, (rows, columns) in enumerate(terms.ports()):
            if k in parts:
                delta[:, rows, columns] = Response(parts[k], poles).at(points) - terms.full[k]
        errors = terms.errors(delta)
        return Point(parts, poles, delta, errors, singular_values(errors))

    def refined(self, point: Point, accuracy: float, wanted: Array | None = None) -> Point:
        """Add frequencies until a point's peaks are known to an accuracy, and return it anew."""
        new = self._resonances(point.poles - self.shift)
        new = new if wanted is None else np.append(new, wanted.clip(0, self.omega[-1]))
        while len(self.omega) < _MOST:
            new = np.setdiff1d(np.append(new, self._midpoints(point, accuracy)), self.omega)
            if not len(new := self._usable(new)):
                break
            self._add(new)
            point = self.at(point.parts, point.poles)
        return point

    def _add(self, omega: Array) -> None:
        order = np.argsort(np.append(self.omega, omega))
        more = self._problem.terms(self.shift + 1j * omega)

        def merged(old: Array, new: Array) -> Array:
            return old if old is None else np.concatenate([old, new])[order]

        full = list(map(merged, self.terms.full, more.full))
        self.terms = Terms(full, *map(merged, self.terms[1:], more[1:]))  # type: ignore[arg-type]
        self.omega = merged(self.omega, omega)

    def _resonances(self, poles: Array) -> Array:
        """Return the tops and the flanks of those resonances that the grid does not resolve."""
        poles = poles[poles.imag > np.abs(poles.real)]
        widths = np.tile(np.abs(poles.real), 3)
        omega = np.tile(poles.imag, 3) + np.repeat([-1, 0, 1], len(poles)) * widths
        after = np.searchsorted(self.omega, omega).clip(1, len(self.omega) - 1)
        nearest = np.minimum(*(np.abs(self.omega[i] - omega) for i in (after - 1, after)))
        omega, widths = (M[nearest > widths / 2] for M in (omega, widths))
        # Where resonances overlap, one frequency serves several.
        bins = np.exp2(np.floor(np.log2(widths / 2)))
        return np.unique(np.round(omega / bins) * bins)

    def _midpoints(self, point: Point, accuracy: float) -> Array:
        """Halve the intervals over which the error moves far, or that may hold its peak."""
        gains = point.values.max(axis=1)
        peak, rises = gains.max(), np.diff(gains)
        chords = np.linalg.norm(np.diff(point.errors, axis=0), axis=(1, 2))
        coarse = chords > _CHORD * peak * point.values.shape[1] ** 0.5
        tops = np.append(True, rises > 0) & np.append(rises < 0, True) & (gains > 0.8 * peak)
        coarse |= (tops[:-1] | tops[1:]) & (np.abs(rises) > accuracy * peak)
        low, high = self.omega[:-1][coarse], self.omega[1:][coarse]
        poles = np.append(self._problem.poles, point.poles) - self.shift
        bends = allpass_phase(high, poles, False) - allpass_phase(low, poles, False) > _SMOOTH
        return np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 4)[bends]

    def _usable(self, omega: Array) -> Array:
        """Leave out the frequencies at which cancelled poles would magnify rounding."""
        cancelled, others = self._problem.cancelled, self._problem.poles
        gaps = np.abs(cancelled[:, None] - others).min(axis=1, initial=np.inf)
        distances = np.abs(self.shift + 1j * omega[:, None] - cancelled)
        return np.asarray(
            omega[(distances > _CLEAR * np.where(gaps < np.inf, gaps, 1)).all(axis=1)]
        )
