"""The balancing that most methods share: keep the unstable modes, and project the rest."""

from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np

from ..linalg.model import Array, Model, largest
from ..linalg.modes import Split, split_modes
from ..linalg.norms import Peak
from ..linalg.projection import Balancer, repeats, residualize
from ..linalg.response import Response, nested_responses
from ..linalg.schur import margins
from ..systems import Labels
from .balancing import Balancing
from .measures import Measure
from .reduction import Cut
from .tables import Rows

# A cut inside a repeated value can leave a pole at zero or infinity. Rounding puts it
# anywhere, so there a pole must lie within this factor of the full model's scale.
_POLE_RANGE = 1e12

_SCREEN_WORK = 40_000_000  # frequencies times orders cubed, in one screening


@dataclass(frozen=True, eq=False)
class ProjectedCut(Cut):
    """A cut that also holds its part without the kept modes."""

    part: Model
    split: Split
    """The modes of `part`."""

    def response(self) -> Response:
        """Return the frequency response of `part`."""
        return self.split.whole_response()


class ProjectedBalancing(Balancing):
    """A balancing by two Gramian factors, given in the coordinates of ``split.stable``.

    A method subclasses it to state its bound, and its measure if that is not
    the peak gain of G - G_r.
    """

    _partial_gramians = False
    """Whether the Gramians may miss states that add to the DC gain, as weighted ones do."""

    def __init__(
        self, labels: Labels, split: Split, L: Array, R: Array, E: Array | None = None
    ) -> None:
        self._labels, self._split = labels, split
        self._balancer = Balancer(L, R, E)
        self._lowest = split.kept.n
        self._highest = self._lowest + self._balancer.rank
        hidden = np.zeros(len(split.right) - len(split.left))
        self._values = np.concatenate(
            [np.full(self._lowest, np.inf), self._balancer.values, hidden]
        )
        self._largest: Model | None = None

    def _balanced(self, size: int) -> Model:
        """Return the first `size` balanced states of the stable part."""
        if self._largest is None or self._largest.n < size:
            # Grow in doublings, so that a rising list of orders projects only a few times.
            grown = size if self._largest is None else min(2 * size, self._balancer.rank)
            stable = self._split.stable
            self._largest = stable.project(*self._balancer.bases(grown, stable.B))
        return self._largest.truncate(size)

    def _dc_gain(self) -> Array:
        return np.asarray(self._measure.full(np.zeros(1))[0].real)

    @cached_property
    def _minimal(self) -> Model:
        """The balanced model that "matchdc" starts from."""
        model = self._balanced(self._balancer.rank)
        if not self._partial_gramians:
            return model
        return model._replace(D=model.D + self._dc_gain() - residualize(model, 0)[0].D)

    def _part(self, size: int, method: str) -> Model:
        """Return the reduced stable part. Raises `numpy.linalg.LinAlgError` if there is none."""
        if method == "truncate":
            return self._balanced(size)
        return self._minimal if size == self._minimal.n else residualize(self._minimal, size)[0]

    def _cut(self, order: int, method: str) -> Cut | None:
        try:
            part = self._part(order - self._lowest, method)
            split = split_modes(part)
        except ValueError:  # which LinAlgError is, too
            return None
        lost = split.kept.n > 0
        if not lost and self._splits_repeated(order):
            scale = largest(self._split.stable.A)
            lost = bool(
                margins(split.poles, part.discrete).min() < scale / _POLE_RANGE
                or largest(part.A) > scale * _POLE_RANGE
            )
        model = self._split.kept.parallel(part) if self._lowest else part
        return ProjectedCut(order, method, model, lost, part, split)

    def _splits_repeated(self, order: int) -> bool:
        if not self._lowest < order < self._highest:
            return False
        return bool(repeats(self._values[order - 1 : order + 1])[1])

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        size = cut.order - self._lowest
        needed = size if cut.method == "truncate" else self._balancer.rank
        left, right = self._balancer.bases(needed, self._split.stable.B)
        if needed > size:
            _, steady = residualize(self._balanced(needed), size)
            left, right = left[:size], right[:, :size] + right[:, size:] @ steady
        return self._split.maps(left, right)

    @cached_property
    def _measure(self) -> Measure:
        """The error measure, on the stable part: the kept modes cancel in G - G_r."""
        return Measure(self._split.response())

    def _error(self, cut: Cut, limit: float | None) -> Peak:
        assert isinstance(cut, ProjectedCut)
        return self._measure.peak(cut.response(), limit)

    def _error_curve(self, cut: Cut, omega: Array) -> Array | None:
        assert isinstance(cut, ProjectedCut)
        return self._measure.gain(omega, cut.response()(omega))

    def _full_system(self) -> control.LTI:
        return self._labels.build(self._split.whole(), self._labels.name)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        sizes = np.array(orders) - self._lowest
        low, high, matchdc = sizes[0], sizes[-1], method == "matchdc"
        omega = omega[: max(1, _SCREEN_WORK // (high - low + 16) ** 3)]
        try:
            model = self._minimal if matchdc else self._balanced(high)
            responses = nested_responses(model, omega, low, high, matchdc)[sizes - low]
        except np.linalg.LinAlgError:
            return orders
        return np.array(orders)[self._measure.may_pass(omega, responses, tol)].tolist()

    def _notes(self, cut: Cut | None) -> Rows:
        return [("modes kept whole", str(self._lowest))] if self._lowest else []
