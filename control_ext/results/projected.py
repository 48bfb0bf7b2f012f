"""The balancing that most methods share: keep the unstable modes, and project the rest."""

import copy
from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np

from ..linalg.gramians import gramian_factors
from ..linalg.model import Array, Model, largest
from ..linalg.modes import Split, split_balanced
from ..linalg.norms import Peak
from ..linalg.projection import Projection, repeats
from ..linalg.response import Response
from ..linalg.schur import margins
from ..systems import Labels
from .balancing import Balancing
from .measures import Measure
from .reduction import Cut
from .tables import Rows

# A cut inside a repeated value can leave a pole at zero or infinity. Rounding puts it
# anywhere, so there a pole must lie within this factor of the full model's poles.
_POLE_RANGE = 1e12

_BOUND_ROUNDING = 1e-9  # of the largest value: by how much an error may be above its bound
_SCREEN_WORK = 40_000_000  # frequencies times orders cubed, in one screening


@dataclass(frozen=True, eq=False)
class ProjectedCut(Cut):
    """A cut that also holds its part without the kept modes."""

    part: Model
    split: Split
    """The modes of `part`."""
    projection: Projection

    def response(self) -> Response:
        """Return the frequency response of `part`."""
        return self.split.whole_response()


class ProjectedBalancing(Balancing):
    """A balancing by two Gramian factors, given in the coordinates of ``split.stable``.

    A method subclasses it to state its bound, and its measure if that is not
    the peak gain of G - G_r. It may add `_rivals`, other projections of which
    the stable cut with the least measured error is taken.
    """

    _plain_fallback = False
    """Whether `tol` may be met by plain balancing, where no order of the method meets it."""
    _fragile_bound = False
    """Whether rounding can break the bound by much. It is then given only where it holds."""

    def __init__(self, labels: Labels, split: Split, L: Array, R: Array) -> None:
        self._labels, self._split, self._lowest = labels, split, split.kept.n
        self._project_by(Projection(split.stable, L, R))

    def _project_by(self, projection: Projection) -> None:
        self._projection = projection
        self._rivals: list[Projection] = []
        self._highest = self._lowest + projection.rank
        hidden = np.zeros(len(self._split.right) - len(self._split.left))
        self._values = np.concatenate([np.full(self._lowest, np.inf), projection.values, hidden])

    @cached_property
    def _plain(self) -> Projection:
        return Projection(self._split.stable, *gramian_factors(self._split.stable))

    def _fallback(self) -> Balancing | None:
        if not self._plain_fallback:
            return None
        other = copy.copy(self)
        other._project_by(self._plain)
        return other

    def _part(self, projection: Projection, size: int, method: str) -> Model:
        """Return the reduced stable part. Raises `numpy.linalg.LinAlgError` if there is none."""
        return projection.reduced(size, method)

    def _cut(self, order: int, method: str) -> Cut | None:
        cut = self._cut_along(self._projection, order, method)
        if not self._rivals:
            return cut
        cuts = [cut, *(self._cut_along(rival, order, method) for rival in self._rivals)]
        found = [cut for cut in cuts if cut]
        return min(found, key=lambda c: (c.lost_stability, self._measured(c).gain), default=None)

    def _cut_along(self, projection: Projection, order: int, method: str) -> ProjectedCut | None:
        size = order - self._lowest
        if size > projection.rank:
            return None
        try:
            part = self._part(projection, size, method)
            split = split_balanced(part)
        except ValueError:  # which LinAlgError is, too
            return None
        lost = split.kept.n > 0
        if part.n and not lost:
            own = margins(split.poles, part.discrete).min()
            full = margins(self._split.poles, part.discrete).min(initial=np.inf)
            scale = largest(self._split.stable.A)
            lost = own < min(full / 1e3, scale / _POLE_RANGE)
            lost |= self._splits_repeated(order) and largest(part.A) > scale * _POLE_RANGE
        model = self._split.kept.parallel(part) if self._lowest else part
        return ProjectedCut(order, method, model, bool(lost), part, split, projection)

    def _splits_repeated(self, order: int) -> bool:
        if not self._lowest < order < self._highest:
            return False
        return bool(repeats(self._values[order - 1 : order + 1])[1])

    def _cut_bound(self, cut: Cut) -> float | None:
        bound = None if self._fell_back(cut) else self._bound(cut.order)
        if bound is not None and self._fragile_bound:
            rounding = _BOUND_ROUNDING * self._projection.values.max(initial=0.0)
            return bound if self._measured(cut).gain <= 1.001 * bound + rounding else None
        return bound

    def _fell_back(self, cut: Cut | None) -> bool:
        own = [self._projection, *self._rivals]
        return isinstance(cut, ProjectedCut) and cut.projection not in own

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, ProjectedCut)
        return self._split.maps(*cut.projection.maps(cut.part.n, cut.method))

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

    def _is_stable(self, cut: Cut) -> bool:
        return not cut.lost_stability and self._split.is_stable

    def _full_system(self) -> control.LTI:
        return self._labels.build(self._split.whole(), self._labels.name)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        sizes, passes = np.array(orders) - self._lowest, np.zeros(len(orders), bool)
        omega = omega[: max(1, _SCREEN_WORK // (sizes[-1] - sizes[0] + 16) ** 3)]
        for projection in (self._projection, *self._rivals):
            own = sizes[sizes <= projection.rank]
            if not len(own):
                continue
            try:
                responses = projection.responses(omega, own[0], own[-1], method)[own - own[0]]
            except ValueError:
                return orders
            passes[: len(own)] |= self._measure.may_pass(omega, responses, tol)
        return np.array(orders)[passes].tolist()

    def _notes(self, cut: Cut | None) -> Rows:
        rows = [("modes kept whole", str(self._lowest))] if self._lowest else []
        if len(self._split.hidden):
            rows.append(("hidden modes dropped", str(len(self._split.hidden))))
        if self._fell_back(cut):
            rows.append(("Gramians", "plain ones, since no order of the method's own meets tol"))
        return rows
