"""Optimal Hankel-norm approximation."""

from functools import cached_property
from typing import Any

from ..linalg.gramians import gramian_factors
from ..linalg.hankel import equal_values, hankel_approximation, state_maps
from ..linalg.model import Array, Model
from ..linalg.projection import Projection
from ..results.balancing import Balancing
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedCut
from ..results.reduction import Cut
from ..systems import System, unpack_split
from .balanced import StandardBalancing

_NEGLIGIBLE = 1e-12  # of the largest value; below it, truncation differs by rounding only


class HankelBalancing(StandardBalancing):
    """The standard balancing, cut by Glover's formulas."""

    _title = "optimal Hankel norm"
    _fragile_bound = True
    _methods = ("truncate",)

    @cached_property
    def _continuous(self) -> tuple[Model, Array]:
        """The balanced stable part in continuous time, and its singular values."""
        rank = self._projection.rank
        return _continuous(self._projection.reduced(rank)), self._projection.values[:rank]

    def _truncates(self, size: int) -> bool:
        values = self._projection.values
        return size == self._projection.rank or values[size] <= _NEGLIGIBLE * values[0]

    def _part(self, projection: Projection, size: int, method: str) -> Model:
        if self._truncates(size):
            return self._projection.reduced(size)
        part = hankel_approximation(*self._continuous, size)
        return part.bilinear() if self._split.stable.discrete else part

    def _bound(self, order: int) -> float:
        size, values = order - self._lowest, self._projection.values
        if self._truncates(size):
            return super()._bound(order)
        rest = values[size:][~equal_values(values, size)[size:]]
        # States beyond the rank were truncated first, so their values count a second time.
        return float(values[size] + rest.sum() + values[self._projection.rank :].sum())

    def _splits_repeated(self, order: int) -> bool:
        size = order - self._lowest
        if not self._lowest < order < self._highest or self._truncates(size):
            return False
        return bool(equal_values(self._projection.values, size)[size - 1])

    def _why_not(self, order: int) -> str:
        if self._splits_repeated(order):
            return "lies inside a repeated singular value, where more states lower no error"
        return super()._why_not(order)

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, ProjectedCut)
        if self._truncates(cut.part.n):
            return super()._maps(cut)
        left, right = self._projection.maps(self._projection.rank)
        down, up = state_maps(*self._continuous, _continuous(cut.part))
        return self._split.maps(down @ left, right @ up)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        return orders  # these cuts are not nested, so each has to be made


def _continuous(model: Model) -> Model:
    return model.bilinear() if model.discrete else model


def hankel_balancing(sys: System) -> Balancing:
    """Balance a model once, to take its optimal Hankel-norm approximation of any order.

    See `hankel_reduction`.

    Returns
    -------
    Balancing
        Its only method is "truncate".

    Examples
    --------
    >>> round(cx.hankel_balancing(ct.tf([2, 3], [1, 1, 2])).report(1).error, 4)
    0.8561
    """
    split, labels = unpack_split(sys)
    return HankelBalancing(labels, split, *gramian_factors(split.stable))


def hankel_reduction(
    sys: System, orders: Orders | None = None, *, tol: float | None = None, name: str | None = None
) -> Any:
    """Return the best approximation in the Hankel norm, with half the error bound of `balred`.

    Parameters
    ----------
    sys, orders, tol, name
        As in `balanced_reduction`. Unstable modes are kept.

    Returns
    -------
    StateSpace or list of StateSpace
        Its D differs from the original's, so it is seldom strictly proper.

    Notes
    -----
    Method: Glover's all-pass dilation of the balanced model. Its stable part is
    the result, and a constant stands in for the rest. Discrete time goes through
    the bilinear transform, which keeps both norms.

    Guarantees: the stable part stays stable. The Hankel norm of the error is the
    first singular value left out, which no model of that order betters. The
    H-infinity error is at most the sum of the values left out.

    Cost: O(n^3) once, and O(k^3) for each order, where k is the minimal order.

    Accuracy: as `balanced_reduction`. Values within a relative 1e-10 are one
    repeated value, and an order inside one moves to its edge.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.2, for the balanced realization.

    Examples
    --------
    >>> G = cx.examples.heated_rod()
    >>> bool(np.isclose(cx.hsvd(G - cx.hankel_reduction(G, 3))[0], cx.hsvd(G)[3]))
    True
    """
    orders = read_orders(orders, tol=tol)
    return hankel_balancing(sys).reduce(orders, tol=tol, name=name)
