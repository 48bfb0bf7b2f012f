"""What is tuned: some parts, and the error that they cause at each frequency.

The optimizer works in continuous time. A discrete model goes through z = (1 + s) / (1 - s),
which keeps every peak gain.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.model import Array, Model, spans
from ...linalg.tolerances import EPS
from ..measures import Measure

Parts = dict[int, Model]
"""The models that are tuned, by their position among a problem's parts."""


class Terms(NamedTuple):
    """The error ``offset + left Delta (I - loop Delta)^-1 right``, at some frequencies.

    Delta is block diagonal, and holds each tuned part minus its `full` response.
    """

    full: list[Array]
    left: Array
    right: Array
    loop: Array | None = None
    offset: Array | None = None

    def ports(self) -> list[tuple[slice, slice]]:
        """Return each part's rows and columns of Delta."""
        rows, columns = (spans(G.shape[axis] for G in self.full) for axis in (1, 2))
        return list(zip(rows, columns, strict=True))

    def errors(self, delta: Array) -> Array:
        """Return the error at each frequency."""
        change = self.left @ (delta @ self._driving(delta))
        return change if self.offset is None else change + self.offset

    def slopes(self, delta: Array) -> tuple[Array, Array]:
        """Return L and R, such that a small change M of Delta changes the error by L M R."""
        if self.loop is None:
            return self.left, self.right
        closing = np.eye(delta.shape[1]) - delta @ self.loop
        return np.linalg.solve(closing.mT, self.left.mT).mT, self._driving(delta)

    def _driving(self, delta: Array) -> Array:
        if self.loop is None:
            return self.right
        return np.linalg.solve(np.eye(delta.shape[-1]) - self.loop @ delta, self.right)


class Signals(NamedTuple):
    """The signals ``U w`` of ``w' = S w``, to which a part's answer must not change."""

    S: Array
    U: Array


class Problem:
    """One stable part, whose error is that of a `Measure`. Subclasses close loops."""

    def __init__(self, measure: Measure) -> None:
        self.measure, self.discrete = measure, measure.full.model.discrete
        self.poles = self.continuous(measure.poles)
        """Those that the error has whatever the parts are."""
        self.driven: dict[int, Signals] = {}
        """For each part, the undamped or unstable signals at its inputs."""
        self.seen: dict[int, Signals] = {}
        """The same for its transpose."""
        self.cancelled = np.zeros(0, complex)
        """Poles of the terms that the error does not have, as values of s."""
        self.landmarks = np.zeros(0)
        """Frequencies that the grid must have, on the problem's own timebase."""
        self.keeps_d = False

    def terms(self, points: Array) -> Terms:
        """Return the terms at values of s. Only a loop is asked for any off the axis."""
        omega, measure = self.frequencies(points), self.measure
        full = measure.full(omega)
        left, right = (
            weight(omega) if weight else np.tile(np.eye(size, dtype=complex), (len(omega), 1, 1))
            for weight, size in zip((measure.left, measure.right), full.shape[1:], strict=True)
        )
        return Terms([full], left, right)

    def loop_poles(self, parts: Parts) -> Array | None:
        """Return the poles of the loop that must be stable, or None if there is no loop."""
        return None

    def frequencies(self, points: Array) -> Array:
        """Return the frequencies, on the problem's own timebase, of points on the axis."""
        return 2 * np.arctan(points.imag) if self.discrete else points.imag

    def continuous(self, poles: Array) -> Array:
        """Return poles on the problem's own timebase as values of s."""
        return (poles - 1) / np.where(poles == -1, EPS, poles + 1) if self.discrete else poles

    def own(self, points: Array) -> Array:
        """Return values of s as points on the problem's own timebase."""
        return (1 + points) / (1 - points) if self.discrete else points


def loop_terms(N: Array, full: list[Array], absolute: bool = False) -> Terms:
    """Return the terms of a loop N from [w; d] to [z; u], where changed parts add d = Delta u.

    The error is the change of the loop; or, if `absolute`, the new loop itself.
    """
    z = N.shape[1] - sum(G.shape[2] for G in full)
    w = N.shape[2] - sum(G.shape[1] for G in full)
    offset = N[:, :z, :w] if absolute else None
    return Terms(full, N[:, :z, w:], N[:, z:, :w], N[:, z:, w:], offset)
