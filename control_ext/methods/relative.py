"""Reduction for a small relative error, by stochastic balancing."""

from functools import cached_property
from typing import Any

import numpy as np

from .._warn import warn
from ..linalg.model import Array
from ..linalg.modes import Split
from ..linalg.norms import gains, linf_norm, peak_gain
from ..linalg.projection import distinct
from ..linalg.response import Response
from ..linalg.spectral import Whitener, spectral_factor, spectral_zeros, stochastic_factors
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing, ProjectedCut
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import Labels, System, real_number, unpack_split

_HIGHEST = 1e-3  # the usual regularization at most, relative to the peak gain
_LOWEST = 1e-13  # and at least
_SINGULAR = 1e-9  # a gain this far below another counts as zero
_STEEPEST = 4  # the order of the fastest roll-off that the error follows down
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
    _plain_fallback = _fragile_bound = True
    _report_type = RelativeReduction

    def __init__(self, labels: Labels, split: Split, regularization: float | None) -> None:
        self._tall = len(split.stable.D) > split.stable.D.shape[1]
        wide = split.dual() if self._tall else split
        stable, own, whole = wide.stable, wide.response(), wide.whole_response()
        for floor in _floors(split) if regularization is None else [regularization]:
            F = spectral_factor(own, floor)
            if F is None:
                continue
            zeros = spectral_zeros(whole, floor) if split.kept.n else F.inverse.poles
            if zeros is not None:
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
        self._regularization, self._own = floor, own
        self._weight = Whitener(whole, floor, zeros)
        self._transposed = Whitener(whole, floor, zeros, transposed=True)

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

    def _within(self, tol: float, method: str) -> Cut:
        cut = super()._within(tol, method)
        if self._regularization and cut.order < self._full_order:
            self._warn_where_absolute(cut, tol)
        return cut

    def _warn_where_absolute(self, cut: Cut, tol: float) -> None:
        assert isinstance(cut, ProjectedCut)
        G = self._split.whole_response()
        corners = _corners(G, self._split.radius)
        if not len(corners):
            return
        top = np.pi if G.model.discrete else 100 * corners[-1]
        omega = np.union1d(
            np.geomspace(corners[0] / 100, top, 300), corners[corners < top] * 1.0001
        )
        full, error = G(omega), self._measure.full(omega) - cut.response()(omega)
        if self._tall:
            full, error = full.transpose(0, 2, 1), error.transpose(0, 2, 1)
        U, values, _ = np.linalg.svd(full, full_matrices=False)
        with np.errstate(all="ignore"):
            beyond = gains(U.conj().transpose(0, 2, 1) @ error / values[..., None]) > 1.01 * tol
        if beyond.any():
            warn(
                f"tol={tol:g} is met only in the absolute sense "
                f"{_ranges(omega / (self._labels.dt or 1), beyond)}, where the gain is near or "
                f"below regularization={self._regularization:.3g}; a smaller one takes more states"
            )

    def _bound(self, order: int) -> float | None:
        tail = distinct(self._values[order:])
        if (tail > _ONE).any():
            return None
        exponent = 2 * float(np.arctanh(tail).sum())
        return float(np.expm1(exponent)) * self._stable_share if exponent < 700 else None

    @cached_property
    def _measure(self) -> Measure:
        full = self._split.response()
        return Measure(full, right=self._transposed) if self._tall else Measure(full, self._weight)

    def _notes(self, cut: Cut | None) -> Rows:
        floor = self._regularization
        padded = f"[G; {floor:.3g} I]" if self._tall else f"[G, {floor:.3g} I]"
        text = f"{floor:.3g}: the error and its bound are relative to {padded}"
        return [*super()._notes(cut), ("regularization", text if floor else "none")]


def _floors(split: Split) -> list[float]:
    """Return the regularizations to try, smallest first.

    The first lies below the gain at all poles, but for those where it falls so steeply that
    following it would take every state.
    """
    G, peak = split.whole_response(), max(linf_norm(split.stable).gain, 1e6 * split.noise) or 1.0
    omega = _corners(G, split.radius) * 1.37
    omega = omega[omega < np.pi] if G.model.discrete else omega
    values = np.linalg.svd(G(omega), compute_uv=False)
    least = np.where(values > _SINGULAR * values[:, :1], values, np.inf).min(axis=1, initial=np.inf)
    with np.errstate(all="ignore"):
        heights = np.log(least) + _STEEPEST * np.log(omega)
    gentle = heights >= np.maximum.accumulate(np.where(least < np.inf, heights, -np.inf)) - 1
    floor = min(_HIGHEST * peak, 0.1 * least[gentle].min(initial=np.inf))
    floor = max(floor, _LOWEST * peak)
    ladder = floor * 100.0 ** np.arange(np.ceil(np.log10(_HIGHEST * peak / floor) / 2))
    invertible = np.linalg.svd(G.model.D, compute_uv=False).min(initial=np.inf) > _SINGULAR * floor
    exact = [0.0] if invertible or G.model.discrete else []
    return [*exact, *ladder.tolist(), *(_HIGHEST * peak * step for step in (1, 10, 100))]


def _corners(G: Response, radius: float) -> Array:
    """Return the frequencies of a model's poles, without its integrators."""
    speeds = np.abs(G.poles - 1 if G.model.discrete else G.poles)
    return np.unique(speeds[speeds > radius])


def _ranges(omega: Array, marked: Array) -> str:
    """Describe where some of the sorted frequencies lie."""
    first, last = omega[marked][[0, -1]]
    inside = np.flatnonzero(~marked)
    if marked[0] and marked[-1] and len(inside) and np.ptp(inside) + 1 == len(inside):
        return f"below {omega[inside[0]]:.3g} and above {omega[inside[-1]]:.3g} rad/s"
    if marked[-1] and not marked[0]:
        return f"at frequencies from {first:.3g} rad/s up"
    return f"at frequencies from {0 if marked[0] else first:.3g} to {last:.3g} rad/s"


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
        the gain is above r, and absolute below. The default is 0 if that works. For a
        rank-deficient D or a zero on the stability boundary, it is a tenth of the least
        gain at the poles, and at most 1e-3 of the peak gain.
    tol : float, optional
        In place of `orders`: the largest measured relative error. A warning says at
        which frequencies it is met only in the absolute sense.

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
