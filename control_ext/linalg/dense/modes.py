"""Split a model into the modes to keep and a stable part in Schur form."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..model import Array, Model, largest, times
from ..tolerances import CONVERSION, NEAR, ROUNDING, SLACK, TWIN
from .form import plain_form, schur_model
from .guard import points_near
from .response import Response
from .schur import Form, margins, schur_poles
from .stability import literal_poles, with_twins


class Split(NamedTuple):
    """A model as the sum of two parts, both in real Schur form."""

    kept: Model
    """The unstable modes, and those beyond `alpha`; its D is zero."""
    stable: Model
    """The rest, with the model's D."""
    poles: Array
    """The poles of `stable`, in the order of its diagonal."""
    left: Array
    """The states of both parts, kept ones first, are ``left @ x``."""
    right: Array
    """The map back to x."""
    radius: float = 0.0
    """Kept poles this near to s = 0, or z = 1, are integrators."""
    hidden: Array = np.zeros(0)
    """The poles of the unstable modes that were dropped, since they do not show."""

    @property
    def scale(self) -> Array:
        """The natural size of each state of x."""
        sizes = np.hypot.reduce(self.right, axis=1, initial=0.0)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def is_stable(self) -> bool:
        """Whether all modes are stable, as those that are kept for `alpha` can be."""
        return self.kept.n == 0 or not equal_poles(self)[0]

    @property
    def noise(self) -> float:
        """The gain that decoupling the kept modes can leave in the stable part, by rounding."""
        points = points_near(self.poles, self.kept.discrete)
        with np.errstate(all="ignore"):
            values = np.abs(Response(self.kept, schur_poles(self.kept.A)).at(points))
        return 2 * CONVERSION * float(values[np.isfinite(values)].max(initial=0.0))

    def growing(self, poles: Array) -> Array:
        """Return those of some kept or hidden poles that are past the boundary, not on it."""
        speeds = np.abs(poles - self.kept.origin)
        beyond = margins(poles, self.kept.discrete) < -SLACK * speeds
        return np.asarray(poles[beyond & (speeds > self.radius)])

    def whole(self) -> Model:
        """Return the model in these states, where rounding does it no harm."""
        return self.kept.parallel(self.stable)

    def dual(self) -> "Split":
        """Return the split of the transposed model."""
        k, n = self.kept.n, len(self.left)
        order = [*reversed(range(k)), *reversed(range(k, n))]
        left, right = self.right.T[order, ::-1], self.left.T[::-1, order]
        parts = self.kept.dual(), self.stable.dual()
        return Split(*parts, self.poles[::-1], left, right, self.radius, self.hidden)

    def maps(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Turn a projection of the stable part into one of x that keeps the kept modes."""
        k = self.kept.n
        return (
            np.vstack([self.left[:k], times(left, self.left[k:])]),
            np.hstack([self.right[:, :k], times(self.right[:, k:], right)]),
        )

    def stable_maps(self) -> tuple[Array, Array]:
        """Return the maps from x to the stable part's states, and back."""
        return self.left[self.kept.n :], self.right[:, self.kept.n :]

    def whole_response(self) -> Response:
        """Return the frequency response of both parts together."""
        if self.kept.n == 0:
            return Response(self.stable, self.poles)
        return Response(self.whole(), np.append(schur_poles(self.kept.A), self.poles))

    def response(self) -> Response:
        """Return the frequency response of the stable part."""
        return Response(self.stable, self.poles, remember=True)


def split_modes(model: Model, alpha: float | None = None, low: Model | None = None) -> Split:
    """Take one Schur form, and decouple the unstable modes.

    `alpha` moves the stability boundary. `low` holds further digits of the model's entries.
    """

    def kept(poles: Array, boundary: Array) -> Array:
        marked = boundary | (margins(poles, model.discrete, alpha) <= ROUNDING * np.abs(poles))
        return marked if alpha is None else with_twins(marked, poles, marked)

    form, count, radius = schur_model(model, low, kept)
    return parted(form, count)._replace(radius=radius)


def split_balanced(model: Model) -> Split:
    """Do what `split_modes` does, for a balanced model, whose poles stand as they are."""
    form = plain_form(model)
    if (margins(form.poles, model.discrete) > NEAR * largest(model.A)).all():
        return parted(form, 0)

    def kept(poles: Array, boundary: Array) -> Array:
        return margins(poles, model.discrete) <= ROUNDING * np.abs(poles)

    return parted(*schur_model(model, None, kept, literal_poles)[:2])


def parted(form: Form, count: int) -> Split:
    """Return a form as a split, given how many of its first states are decoupled, to keep."""
    (T, B, C, D, discrete), k = form.model, count
    kept = Model(T[:k, :k], B[:k], C[:, :k], np.zeros(D.shape), discrete)
    stable = Model(T[k:, k:], B[k:], C[:, k:], D, discrete)
    return Split(kept, stable, form.poles[k:], form.left, form.right)


def is_stable(model: Model) -> bool:
    """Tell whether every pole of a model in any coordinates is stable."""
    return split_modes(model).kept.n == 0


def equal_poles(split: Split) -> tuple[list[Array], Array]:
    """Return masks of equal unstable poles, and for each a point halfway to the next."""
    poles = schur_poles(split.kept.A)
    discrete, others = split.kept.discrete, np.append(poles, split.poles)
    origin = 1.0 if discrete else 0.0
    upper = poles.real + 1j * np.abs(poles.imag)
    speeds = np.abs(upper - origin)
    slow = speeds <= split.radius
    equal = (np.abs(upper - upper[:, None]) <= TWIN * speeds) | (slow & slow[:, None])
    count, labels = connected_components(equal, directed=False)
    groups, points = [], []
    for group in labels == np.arange(count)[:, None]:
        if (margins(poles, discrete) > TWIN * speeds)[group & ~slow].any():
            continue  # stable, and kept for alpha
        centre = origin if slow[group].any() else upper[group].mean()
        outside = np.append(~group, np.ones(len(split.poles), bool))
        reach = np.abs(others[outside] - centre).min(initial=np.inf)
        if reach == np.inf:
            reach = largest(split.kept.A) or 1.0
        groups.append(group)
        points.append(centre + reach * (0.4 + 0.3j))
    return groups, np.array(points, complex)
