"""Reduction that keeps a passive model passive, by positive-real balancing."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..linalg.model import Array, Model, largest
from ..linalg.modes import Split
from ..linalg.norms import corner_frequencies, gains
from ..linalg.passivity import (
    as_immittance,
    dissipation,
    lossless_feedthrough,
    positive_real_factors,
    shortfall,
    with_midpoints,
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
_REGULARIZATIONS = (1e-6, 1e-4, 1e-2, 1.0)  # tried in turn

_LOCAL_DOUBT = 1e-6  # the same as _DOUBT, relative to the gain at and below a frequency
_LIGHT = 0.1  # below this damping, positive-real values can rank the modes badly
_WORST = 4.0  # times the error of plain balancing, which made passive has at most twice its own


@dataclass(frozen=True, eq=False)
class _PassiveCut(ProjectedCut):
    regularization: float
    shortfall: float
    """What was added to D, or by what fraction the gain of S-parameters was above 1."""


class PassiveReduction(Reduction):
    """A `Reduction` that is passive."""

    _balancing: "PassiveBalancing"
    _cut: _PassiveCut

    @property
    def regularization(self) -> float:
        """The r for which G + r I was balanced; 0 if G itself was, and inf for plain balancing."""
        return self._cut.regularization

    @property
    def added_feedthrough(self) -> float:
        """The multiple of I that was added to the result's D to make it passive."""
        return 0.0 if self._balancing._scattering else self._cut.shortfall


class PassiveBalancing(ProjectedBalancing):
    """The positive-real balancing of the stable part. Undamped modes are kept."""

    _report_type = PassiveReduction

    def __init__(
        self, labels: Labels, split: Split, regularization: float | None, scattering: bool
    ) -> None:
        kind = "bounded-real" if scattering else "positive-real"
        self._title, self._values_name = f"passive ({kind})", f"{kind} singular values"
        self._labels, self._scattering = labels, scattering
        self._lossless = _lossless_share(split, scattering)
        G = Response(self._immittance(split.stable), split.poles, remember=True)
        omega = with_midpoints(corner_frequencies(G))
        sizes, lost = gains(G(omega)), dissipation(G(omega))
        noise = split.noise
        self._peak = max(float(sizes.max()), largest(self._lossless), noise / _DOUBT) or 1.0
        doubt = np.minimum(_DOUBT * self._peak, _LOCAL_DOUBT * _envelope(omega, sizes) + noise)
        if scattering:  # the coefficients of a lossless filter miss by more
            doubt = np.full(len(omega), _LOCAL_DOUBT)
        if (lost < -doubt - _ROUNDING * largest(self._lossless)).any():
            worst = np.argmin(np.where(lost < -doubt, lost, 0))
            self._refuse(-lost[worst], omega[worst])
        strict = [0.0] if lost.min() > _DOUBT * self._peak else []
        unit = 1.0 if scattering else self._peak
        automatic = strict + [level * unit for level in _REGULARIZATIONS]
        missing, where = shortfall(G, doubt.max())
        if missing:
            self._refuse(missing, where)
        for self._regularization in automatic if regularization is None else [regularization]:
            raised = G.model.D + self._regularization * np.eye(len(G.model.D))
            with suppress(ValueError):
                L, R = positive_real_factors(G.model._replace(D=raised))
                break
        else:
            raise ValueError(
                f"the {kind} Gramians of sys cannot be computed in double precision with "
                f"regularization={self._regularization:.3g}; give a larger one"
            )
        super().__init__(labels, split, L, R)
        self._values = np.where(np.isinf(self._values), np.inf, np.minimum(self._values, 1.0))
        poles = np.log(G.poles[G.poles != 0]) if G.model.discrete else G.poles
        resonant = (-poles.real < _LIGHT * np.abs(poles)).any()
        if regularization is None and (self._regularization or resonant):
            self._rivals = [self._plain]

    def _immittance(self, part: Model) -> Model:
        """Return the model whose dissipation tells whether a stable part is passive."""
        return as_immittance(part) if self._scattering else part._replace(D=part.D - self._lossless)

    def _refuse(self, missing: float, omega: float) -> NoReturn:
        where = f"sys is not passive: at {omega / (self._labels.dt or 1):.4g} rad/s"
        if self._scattering:
            raise ValueError(
                f"{where}, its gain is above 1, by {missing:.3g}; for an impedance or an "
                "admittance leave out scattering=True, or else use balanced_reduction"
            ) from None
        raise ValueError(
            f"{where}, (G + G*) / 2 has the eigenvalue {-missing:.3g}; check that each output is "
            "the partner of its input (velocity for force, current for voltage), give "
            "scattering=True for S-parameters, or use balanced_reduction"
        ) from None

    def _cut(self, order: int, method: str) -> Cut | None:
        own = self._passive(self._cut_along(self._projection, order, method), self._regularization)
        plain = self._cut_along(self._plain, order, method) if self._rivals else None
        if plain is None or plain.lost_stability:
            return own
        limit = _WORST * self._measured(plain).gain + _ROUNDING * self._peak
        return own if self._measured(own, limit).gain <= limit else self._passive(plain, np.inf)

    def _passive(self, cut: ProjectedCut | None, regularization: float) -> ProjectedCut | None:
        """Return a cut with the least change of D, or of the gain, that makes it passive."""
        if cut is None or cut.lost_stability:
            return cut
        own = Response(self._immittance(cut.split.stable), cut.split.poles)
        missing = shortfall(own, _ROUNDING * self._peak)[0]

        def mended(model: Model) -> Model:
            if self._scattering:
                return model._replace(C=model.C / (1 + missing), D=model.D / (1 + missing))
            return model._replace(D=model.D + missing * np.eye(len(model.D)))

        split = cut.split._replace(stable=mended(cut.split.stable))
        fields = {**vars(cut), "model": mended(cut.model), "part": mended(cut.part), "split": split}
        return _PassiveCut(**fields, regularization=regularization, shortfall=missing)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        # What is added to D can hide an error of its own size, which is at most the error.
        return super()._screen(orders, method, omega, 2 * tol + self._regularization)

    def _notes(self, cut: Cut | None) -> Rows:
        r = self._regularization
        if self._scattering:
            reason = f"G was divided by 1 + {r:.3g} to balance it"
        else:
            reason = f"{r:.3g} I was added to G to balance it"
        rows = [*super()._notes(cut), ("regularization", reason if r else "none")]
        if isinstance(cut, _PassiveCut) and cut.regularization == np.inf:
            rows.append(("Gramians", "plain ones, which are far more accurate at this order"))
        if isinstance(cut, _PassiveCut) and (r or cut.shortfall):
            least = "the least that keeps it passive"
            if self._scattering:
                rows.append(("gain divided by", f"1 + {cut.shortfall:.3g}, {least}"))
            else:
                rows.append(("added to D", f"{cut.shortfall:.3g} I, {least}"))
        return rows


def _envelope(omega: Array, sizes: Array) -> Array:
    """Return the largest gain at any frequency, rolled off at first order above that."""
    lowest = omega[omega > 0].min(initial=1.0)
    omega = omega.clip(lowest, 3 * omega[np.isfinite(omega)].max(initial=lowest))
    above = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.asarray(np.maximum(above, np.maximum.accumulate(sizes * omega) / omega))


def _lossless_share(split: Split, scattering: bool) -> Array:
    """Check the modes that are not stable, and return their share of D."""
    if split.kept.n == 0:
        return split.kept.D
    D = None if scattering else lossless_feedthrough(split)
    if D is None:
        fault = ", so its gain has no bound" if scattering else " that is not lossless"
        raise ValueError(
            f"sys is not passive: it has an unstable mode, or an undamped one{fault}; "
            "use balanced_reduction, which keeps such modes"
        )
    return D


def passive_balancing(
    sys: System, *, regularization: float | None = None, scattering: bool = False
) -> Balancing:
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
    if (outputs != inputs and not scattering) or inputs == 0:
        raise ValueError(
            f"sys is not passive: it has {inputs} input(s) and {outputs} output(s), and a passive "
            "model has one output for each input; select the pairs, or use balanced_reduction"
        )
    return PassiveBalancing(labels, split, regularization, bool(scattering))


def passive_reduction(
    sys: System,
    orders: Orders | None = None,
    method: str = "truncate",
    *,
    scattering: bool = False,
    regularization: float | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a passive model to a passive one.

    Parameters
    ----------
    sys, orders, method, tol, name
        As in `balanced_reduction`. `sys` must be passive (positive real).
        Undamped and rigid-body modes are kept.
    scattering : bool
        Whether `sys` holds S-parameters. Passive then means a gain of at most 1.
    regularization : float, optional
        The r below. A larger one gives an error nearer to that of `balred`, and a
        larger D. The default is 0 if that works, and else 1e-6 of the peak gain.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: truncation that balances the two positive-real Riccati equations. They
    need G + G* to be positive definite at every frequency. Where it is not, as with
    D = 0, G + r I is balanced. The result's D is then raised by the least amount
    that makes it passive, which is at most r; "matchdc" keeps the DC gain but for
    that amount. S-parameters are divided by 1 + r instead, and the result by its gain.

    Guarantees: the result is passive, and its stable part stable. There is no error
    bound. By default, for a lightly damped model or with r > 0, the error is at most
    4 times that of `balred`, whose result is made passive and taken where it would be more.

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
    orders = read_orders(orders, method, tol)
    bal = passive_balancing(sys, regularization=regularization, scattering=scattering)
    return bal.reduce(orders, method, tol=tol, name=name)
