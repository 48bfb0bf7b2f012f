"""Reduction for a small relative error, by stochastic balancing."""

from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.model import Array
from ..linalg.modes import Split
from ..linalg.norms import gains, linf_norm, peak_gain
from ..linalg.projection import distinct
from ..linalg.response import Response
from ..linalg.spectral import spectral_factor, stochastic_factors
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import Labels, System, real_number, unpack_split

_AUTOMATIC = (1e-3, 1e-2, 1e-1)  # regularizations, relative to the peak gain, tried in turn
_SINGULAR = 1e-9  # the least singular value of a usable D, likewise
_ONE = 1 - 1e-8  # a singular value above this stands for a zero that is not minimum phase


class RelativeReduction(Reduction):
    """A `Reduction` whose error is relative."""

    _balancing: "RelativeBalancing"

    @property
    def regularization(self) -> float:
        """The gain below which the error is not relative any more; 0 if there is none."""
        return self._balancing._regularization


class RelativeBalancing(ProjectedBalancing):
    """The stochastic balancing of the stable part, measured against the whole model."""

    _title = "relative (stochastic)"
    _measure_name = "relative H-infinity norm"
    _values_name = "stochastic singular values"
    _report_type = RelativeReduction

    def __init__(self, labels: Labels, split: Split, regularization: float | None) -> None:
        self._tall = len(split.stable.D) > split.stable.D.shape[1]
        stable, whole = split.stable, split.kept.parallel(split.stable)
        if self._tall:
            stable, whole = stable.dual(), whole.dual()
        own = Response(stable, split.poles, remember=True)
        for floor in _floors(own) if regularization is None else [regularization]:
            F = spectral_factor(own, floor)
            overall = spectral_factor(Response(whole), floor) if F and split.kept.n else F
            if F and overall:
                break
        else:
            raise ValueError(
                "sys has a zero on the stability boundary, or a rank-deficient D, where a relative "
                f"error has no meaning, and regularization={floor:.3g} does not lift it far enough "
                "for double precision; give a larger one"
                + ", or None for an automatic one"
                * (regularization is not None)
            )
        L, R = stochastic_factors(stable, F)
        super().__init__(labels, split, *((R[::-1], L[::-1]) if self._tall else (L, R)))
        self._values = np.where(np.isinf(self._values), np.inf, np.minimum(self._values, 1.0))
        self._regularization, self._own, self._weight = floor, own, overall.inverse.response()

    @cached_property
    def _stable_share(self) -> float:
        """The most by which an error relative to the stable part grows, relative to the whole."""
        if not self._lowest:
            return 1.0

        def gain(omega: Array) -> Array:
            F = self._weight(omega)
            return gains(np.concatenate([F @ self._own(omega), self._regularization * F], axis=2))

        poles = np.concatenate([self._own.poles, self._weight.poles])
        return peak_gain(gain, poles, self._own.model.discrete).gain * (1 + 4e-4)

    def _bound(self, order: int) -> float | None:
        tail = distinct(self._values[order:])
        if (tail > _ONE).any():
            return None
        exponent = 2 * float(np.arctanh(tail).sum())
        return float(np.expm1(exponent)) * self._stable_share if exponent < 700 else None

    @cached_property
    def _measure(self) -> Measure:
        full, weight = self._split.response(), self._weight
        if self._tall:
            return Measure(full, right=Response(weight.model.dual(), weight.poles, remember=True))
        return Measure(full, left=weight)

    def _notes(self, cut: Cut | None) -> Rows:
        floor = self._regularization
        padded = f"[G; {floor:.3g} I]" if self._tall else f"[G, {floor:.3g} I]"
        text = f"{floor:.3g}: the error and its bound are relative to {padded}"
        return [*super()._notes(cut), ("regularization", text if floor else "none")]


def _floors(G: Response) -> list[float]:
    """Return the regularizations to try, smallest first."""
    D, peak = G.model.D, linf_norm(G.model).gain or 1.0
    invertible = np.linalg.svd(D, compute_uv=False).min(initial=np.inf) > _SINGULAR * peak
    return [0.0] * int(invertible or G.model.discrete) + [level * peak for level in _AUTOMATIC]


def relative_balancing(sys: System, *, regularization: float | None = None) -> Balancing:
    """Balance a model once for relative error, to inspect it and reduce it to any order.

    The arguments are those of `relative_reduction`.

    Returns
    -------
    Balancing
        Its `hsv` are at most 1, and equal 1 for each zero that is not minimum
        phase. Its reports also have `regularization`.

    Examples
    --------
    >>> cx.relative_balancing(ct.tf([1, 3], [1, 1])).hsv
    array([0.5])
    """
    if regularization is not None:
        regularization = real_number(regularization, "regularization", 0)
    split, labels = unpack_split(sys)
    return RelativeBalancing(labels, split, regularization)


def relative_reduction(
    sys: System,
    orders: Orders | None = None,
    method: str = "truncate",
    *,
    regularization: float | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a model so that G^-1 (G - G_r) is small: its Bode plot is matched throughout.

    Parameters
    ----------
    sys, orders, method, name
        As in `balanced_reduction`. Unstable modes are kept. For a model that is
        not square, G^-1 is its pseudo-inverse, on the side where that is exact.
    regularization : float, optional
        A gain r. The error is taken relative to [G, r I], so it is relative where
        the gain is above r, and absolute below. The default is 0 if that works, and
        1e-3 of the peak gain for a rank-deficient D or a zero on the stability boundary.
    tol : float, optional
        In place of `orders`: the largest measured relative error.

    Returns
    -------
    StateSpace or list of StateSpace
        Regularization adds nothing to it.

    Notes
    -----
    Method: stochastic balancing, which for a minimum-phase model is Theorem 7.13.

    Guarantees: the stable part stays stable. The error is at most the product of
    (1 + mu) / (1 - mu) over the values left out, less 1. For a stable, square model
    without regularization, that also bounds G_r^-1 (G - G_r), and minimum phase is kept.

    Cost: O(n^3), with one Riccati equation unless the model has minimum phase.

    Accuracy: the spectral factor is checked, to 1e-6, at every resonance.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", Theorem 7.13.

    Examples
    --------
    >>> G = ct.zpk([-2, -20, -200], [-1, -19, -100], 1)
    >>> cx.relative_reduction(G, tol=0.1).nstates
    2
    """
    orders = read_orders(orders, method, tol)
    bal = relative_balancing(sys, regularization=regularization)
    return bal.reduce(orders, method, tol=tol, name=name)
