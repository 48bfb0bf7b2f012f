"""Reduction that keeps a passive model passive, by positive-real balancing."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..linalg.model import Array, largest
from ..linalg.modes import Split
from ..linalg.norms import gains, pole_frequencies
from ..linalg.passivity import (
    lossless_feedthrough,
    positive_real_factors,
    sampled_dissipation,
    shortfall,
)
from ..linalg.response import Response
from ..results.balancing import Balancing
from ..results.orders import Orders, read_orders
from ..results.projected import ProjectedBalancing, ProjectedCut
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import Labels, System, real_number, unpack_split

# All relative to the peak gain.
_ROUNDING = 1e-13  # in the dissipation of a reduced model
_DOUBT = 1e-8  # a dissipation this small counts as zero
_REGULARIZATIONS = (1e-6, 1e-4, 1e-2)  # tried in turn


@dataclass(frozen=True, eq=False)
class _PassiveCut(ProjectedCut):
    added: float


class PassiveReduction(Reduction):
    """A `Reduction` that is passive."""

    _balancing: "PassiveBalancing"

    @property
    def regularization(self) -> float:
        """The r for which G + r I was balanced in place of G; 0 if G is strictly passive."""
        return self._balancing._regularization

    @property
    def added_feedthrough(self) -> float:
        """The multiple of I that was added to the result's D to make it passive."""
        return self._cut.added if isinstance(self._cut, _PassiveCut) else 0.0


class PassiveBalancing(ProjectedBalancing):
    """The positive-real balancing of the stable part. Undamped modes are kept."""

    _title = "passive (positive-real)"
    _values_name = "positive-real singular values"
    _report_type = PassiveReduction

    def __init__(self, labels: Labels, split: Split, regularization: float | None) -> None:
        self._labels, self._lossless = labels, _lossless_share(split)
        stable = split.stable._replace(D=split.stable.D - self._lossless)
        G = Response(stable, split.poles, remember=True)
        omega = pole_frequencies(G.poles, stable.discrete)
        if not stable.discrete:
            omega = np.append(omega, np.abs(G.poles))
        self._peak = max(float(gains(G(omega)).max()), largest(self._lossless)) or 1.0
        least, where = sampled_dissipation(G, omega)
        if least < -_DOUBT * self._peak:
            self._refuse(-least, where)
        levels = (0.0,) * (least > _DOUBT * self._peak) + _REGULARIZATIONS
        automatic = [level * self._peak for level in levels]
        if regularization is not None:
            self._check(G)  # a large regularization would hide what the samples missed
        for self._regularization in automatic if regularization is None else [regularization]:
            raised = stable.D + self._regularization * np.eye(len(stable.D))
            try:
                L, R = positive_real_factors(stable._replace(D=raised))
                break
            except ValueError:
                self._check(G)
        else:
            raise ValueError(
                "the positive-real Gramians of sys cannot be computed in double precision with "
                f"regularization={self._regularization:.3g}; give a larger one"
            )
        super().__init__(labels, split, L, R)
        self._values = np.where(np.isinf(self._values), np.inf, np.minimum(self._values, 1.0))

    def _check(self, G: Response) -> None:
        missing, where = shortfall(G, _DOUBT * self._peak)
        if missing:
            self._refuse(missing, where)

    def _refuse(self, missing: float, omega: float) -> NoReturn:
        raise ValueError(
            f"sys is not passive: at {omega / (self._labels.dt or 1):.4g} rad/s, (G + G*) / 2 has "
            f"the eigenvalue {-missing:.3g}; check that each output is the partner of its input "
            "(velocity for force, current for voltage), or use balanced_reduction"
        ) from None

    def _cut(self, order: int, method: str) -> Cut | None:
        cut = super()._cut(order, method)
        if not isinstance(cut, ProjectedCut) or cut.lost_stability:
            return cut
        model, poles = cut.response().model, cut.split.poles
        own = Response(model._replace(D=model.D - self._lossless), poles)
        added = shortfall(own, _ROUNDING * self._peak)[0]
        extra = added * np.eye(len(model.D))
        whole, part = (M._replace(D=M.D + extra) for M in (cut.model, cut.part))
        split = cut.split._replace(stable=model._replace(D=part.D))
        return _PassiveCut(order, method, whole, False, part, split, added)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        return super()._screen(orders, method, omega, tol + self._regularization)

    def _notes(self, cut: Cut | None) -> Rows:
        rows, r = super()._notes(cut), self._regularization
        reason = f"{r:.3g} I was added to G to balance it"
        rows.append(("regularization", reason if r else "none"))
        if isinstance(cut, _PassiveCut) and (r or cut.added):
            rows.append(("added to D", f"{cut.added:.3g} I, the least that keeps it passive"))
        return rows


def _lossless_share(split: Split) -> Array:
    """Check the modes that are not stable, and return their share of D."""
    kept = split.kept
    if kept.n == 0:
        return kept.D
    scale = 1.0 if kept.discrete else max(largest(kept.A), largest(split.stable.A)) or 1.0
    D = lossless_feedthrough(Response(kept), scale)
    if D is None:
        raise ValueError(
            "sys is not passive: it has an unstable mode, or an undamped one that is not "
            "lossless; use balanced_reduction, which keeps such modes"
        )
    return D


def passive_balancing(sys: System, *, regularization: float | None = None) -> Balancing:
    """Balance a passive model once, to inspect it and reduce it to any order.

    The arguments are those of `passive_reduction`.

    Returns
    -------
    Balancing
        Its finite `hsv` are at most 1. Its reports also have `regularization`
        and `added_feedthrough`.

    Examples
    --------
    >>> cx.passive_balancing(ct.tf([1, 4], [1, 1])).hsv.round(4)
    array([0.3333])
    """
    if regularization is not None:
        regularization = real_number(regularization, "regularization", 0)
    split, labels = unpack_split(sys)
    outputs, inputs = split.stable.D.shape
    if outputs != inputs or inputs == 0:
        raise ValueError(
            f"sys is not passive: it has {inputs} input(s) and {outputs} output(s), and a passive "
            "model has one output for each input; select the pairs, or use balanced_reduction"
        )
    return PassiveBalancing(labels, split, regularization)


def passive_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    regularization: float | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a passive model to a passive one.

    Parameters
    ----------
    sys, orders, tol, name
        As in `balanced_reduction`. `sys` must be passive (positive real).
        Undamped and rigid-body modes are kept.
    regularization : float, optional
        The r below. The default is 0 if that works, and else 1e-6 of the peak gain.
        A larger one gives an error nearer to that of `balred`, and a larger D.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: truncation that balances the two positive-real Riccati equations. They
    need G + G* to be positive definite at every frequency. Where it is not, as with
    D = 0, G + r I is balanced. The result's D is then raised by the least amount
    that makes it passive, which is at most r.

    Guarantees: the result is passive, and its stable part stable. There is no error bound.

    Cost: O(n^3), with one Riccati equation.

    Accuracy: each result's passivity is checked, to 1e-13 of the peak gain. A model
    that misses passivity by less than 1e-6 of it may be taken for passive.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", section 7.2, for the balancing.

    Examples
    --------
    >>> G = cx.examples.shear_building()
    >>> velocity = ct.ss(G.A, G.B, G.C @ G.A, 0)
    >>> Gr = cx.passive_reduction(velocity, 8)
    >>> bool(Gr(1j * np.logspace(-2, 4, 500)).real.min() >= 0)
    True
    """
    orders = read_orders(orders, tol=tol)
    bal = passive_balancing(sys, regularization=regularization)
    return bal.reduce(orders, tol=tol, name=name)
