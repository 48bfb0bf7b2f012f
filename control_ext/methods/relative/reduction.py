"""Reduction for a small relative error, by stochastic balancing."""

from functools import cached_property
from typing import Any, Literal, get_args, overload

import control
import numpy as np

from ...adapters.arguments import (
    ManyOrders,
    Method,
    OneOrder,
    Orders,
    read_choice,
    read_orders,
    real_number,
)
from ...adapters.messages import warn
from ...adapters.systems import Labels, System, unpack_split
from ...core.cut import Cut
from ...core.measures import Measure
from ...core.projected import ProjectedReducer
from ...core.reducer import Promise
from ...linalg.dense.modes import Split
from ...linalg.dense.norms import FLAT_PEAK, gains, peak_gain
from ...linalg.dense.projection import Projection, distinct
from ...linalg.dense.spectral import Spectral, spectral_factor
from ...linalg.model import Array
from ...linalg.tolerances import DOUBT
from ...results.balancing import Balancing
from ...results.reduction import Reduction
from .floor import floors, where_absolute
from .whitening import Whitener, spectral_zeros, stochastic_factors

Side = Literal["input", "output"]


class RelativeReduction(Reduction):
    """A `Reduction` whose error is relative."""

    _reducer: "RelativeReducer"

    @property
    def regularization(self) -> float:
        """The gain below which the error is not relative any more; 0 if there is none."""
        return self._reducer.floor


class RelativeReducer(ProjectedReducer):
    """The stochastic balancing of the stable part, measured against the whole model."""

    norm = 1.0

    def __init__(
        self, labels: Labels, split: Split, regularization: float | None, side: str
    ) -> None:
        outputs, inputs = split.stable.D.shape
        self._tall = tall = outputs > inputs or (outputs == inputs and side == "output")
        wide = split.dual() if tall else split
        self._own, self._whole = wide.response(), wide.whole_response()
        self.floor, F, self._zeros = self._factored(split, regularization)
        L, R = stochastic_factors(wide.stable, F)
        weight = Whitener(self._whole, self.floor, self._zeros, transposed=tall)
        left, right = (None, weight) if tall else (weight, None)
        padded = f"[G; {self.floor:.3g} I]" if tall else f"[G, {self.floor:.3g} I]"
        text = f"{self.floor:.3g}: the error and its bound are relative to {padded}"
        super().__init__(
            labels,
            split,
            Projection(split.stable, *((R[::-1], L[::-1]) if tall else (L, R)), ceiling=1.0),
            "relative (stochastic)",
            "stochastic singular values",
            measure=Measure(split.response(), left, right, name="relative H-infinity norm"),
            promise=Promise(bound=self._product_bound, fragile=True),
            fallback=True,
            rows=[("regularization", text if self.floor else "none")],
        )

    def _factored(self, split: Split, given: float | None) -> tuple[float, Spectral, Array]:
        """Return the least floor that works, the stable part's factor, and the whole's zeros."""
        for floor in floors(split) if given is None else [given]:
            if F := spectral_factor(self._own, floor):
                zeros = spectral_zeros(self._whole, floor) if split.kept.n else F.inverse.poles
                if zeros is not None:
                    return floor, F, zeros
        raise ValueError(
            "sys has a zero on the stability boundary, or a rank-deficient D, where a relative "
            f"error has no meaning, and regularization={floor:.3g} does not lift it far enough "
            "for double precision; give a larger one"
            + ("" if given is None else ", or None for an automatic one")
        )

    def _product_bound(self, values: Array, order: int) -> float | None:
        """Return the bound of Zhou's Theorem 7.13."""
        tail = distinct(values[order:])
        if (tail > 1 - DOUBT).any():  # a zero that is not minimum phase would be cut
            return None
        exponent = 2 * float(np.arctanh(tail).sum())
        return float(np.expm1(exponent)) * self._stable_share if exponent < 700 else None

    @cached_property
    def _stable_share(self) -> float:
        """The most by which an error relative to the stable part grows, relative to the whole."""
        if not self.lowest:
            return 1.0
        weight = Whitener(self._whole, self.floor, self._zeros)

        def gain(omega: Array) -> Array:
            F = weight(omega)
            return gains(np.concatenate([F @ self._own(omega), self.floor * F], axis=2))

        poles = np.concatenate([self._own.poles, self._zeros])
        return peak_gain(gain, poles, self._own.model.discrete).gain * FLAT_PEAK

    def finish(self, cut: Cut, tol: float | None) -> Cut:
        if tol is None or not self.floor or cut.order == self.full_order:
            return cut
        if where := where_absolute(
            self.split, self._zeros, self._tall, cut.response, tol, self.labels.dt or 1
        ):
            warn(
                f"tol={tol:g} is met only in the absolute sense {where}, where the gain is near "
                f"or below regularization={self.floor:.3g}; a smaller one takes more states"
            )
        return cut


def relative_balancing(
    sys: System, *, side: Side = "input", regularization: float | None = None
) -> Balancing[RelativeReduction]:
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
    side = read_choice(side, get_args(Side), "side")
    if regularization is not None:
        regularization = real_number(regularization, "regularization", 0)
    split, labels = unpack_split(sys)
    return Balancing(RelativeReducer(labels, split, regularization, side), RelativeReduction)


# fmt: off
@overload
def relative_reduction(sys: System, orders: OneOrder | None = ..., method: Method = ..., *,
    side: Side = ..., regularization: float | None = ..., tol: float | None = ...,
    rtol: float | None = ..., name: str | None = ...) -> control.StateSpace: ...
@overload
def relative_reduction(sys: System, orders: ManyOrders, method: Method = ..., *, side: Side = ...,
    regularization: float | None = ..., tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def relative_reduction(
    sys: System,
    orders: Orders | None = None,
    method: Method = "truncate",
    *,
    side: Side = "input",
    regularization: float | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Reduce a model so that G^-1 (G - G_r) is small: its Bode plot is matched throughout.

    Parameters
    ----------
    sys, orders, method, name
        As in `balanced_reduction`. Unstable modes are kept. For a model that is
        not square, G^-1 is its pseudo-inverse, on the side where that is exact.
    side : {"input", "output"}
        For a square model, "input" is G^-1 (G - G_r), and "output" is (G - G_r) G^-1.
    regularization : float, optional
        A gain r. The error is taken relative to [G, r I], so it is relative where
        the gain is above r, and absolute below. The default is 0 if that works. For a
        rank-deficient D or a zero on the stability boundary, it is a tenth of the least
        gain at the poles, and at most 1e-3 of the peak gain.
    tol, rtol : float, optional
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
    wanted: Any = read_orders(orders, method, tol, rtol)
    bal = relative_balancing(sys, side=side, regularization=regularization)
    return bal.reduce(wanted, method, tol=tol, rtol=rtol, name=name)
