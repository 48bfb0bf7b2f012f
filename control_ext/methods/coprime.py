"""Reduction of the normalized coprime factors (LQG balancing)."""

from typing import Any

import control
import numpy as np

from .._warn import warn
from ..linalg.gramians import gramian_factors
from ..linalg.hidden import in_one_piece, without_hidden
from ..linalg.model import Model, times
from ..linalg.modes import is_stable, split_modes
from ..linalg.projection import Projection
from ..linalg.response import Response
from ..linalg.schur import Form
from ..linalg.spectral import filter_gain, spectral_factor
from ..results.balancing import Balancing
from ..results.orders import Orders, read_orders
from ..results.reduction import Cut
from ..systems import Labels, System, unpack_states, warn_of_hidden
from .balanced import StandardBalancing


class CoprimeBalancing(StandardBalancing):
    """The balancing of [N; M], where G = N M^-1. Its cuts are those of the factors."""

    _title = "coprime factors (LQG)"
    _measure_name = "H-infinity norm, on the coprime factors"
    _values_name = "singular values of the factors"

    def __init__(self, labels: Labels, own: Form, stable: bool) -> None:
        self._own, self._was_stable = own, stable
        try:
            split = split_modes(_factors(own))
            if split.kept.n:
                raise np.linalg.LinAlgError
        except ValueError:
            raise ValueError(
                "sys has no normalized coprime factors in double precision: a mode on or past "
                "the stability boundary is barely reached or seen, or the gain is too high; "
                "scale the gain towards 1, or use balanced_reduction, which keeps such modes"
            ) from None
        split = split._replace(
            left=times(split.left, own.left), right=times(own.right, split.right)
        )
        super().__init__(labels, split, *gramian_factors(split.stable))
        self._values = np.minimum(self._values, np.nextafter(1.0, 0.0))

    def _cuts(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        cuts = super()._cuts(orders, method, tol)
        for cut in cuts:
            if self._was_stable and not self._is_stable(cut):
                warn(
                    f"the reduction to order {cut.order} is unstable, although sys is stable: "
                    "it is close to sys in a feedback loop only; balanced_reduction keeps stability"
                )
        return cuts

    def _part(self, projection: Projection, size: int, method: str) -> Model:
        part = projection.reduced(size, method)
        _quotient(part)  # after "matchdc", M may have no inverse
        return part

    def _is_stable(self, cut: Cut) -> bool:
        return is_stable(_quotient(cut.model))

    def _system(self, cut: Cut, name: str | None) -> control.StateSpace:
        return self._labels.build(_quotient(cut.model), name)

    def _full_system(self) -> control.LTI:
        return self._labels.build(self._own.model, self._labels.name)


def _factors(own: Form) -> Model:
    """Return the stable [N; M] with N* N + M* M = I, in the states of the form.

    M^-1 is the spectral factor of I + G* G.
    """
    A, B, C, D, discrete = own.model
    dual = Response(own.model.dual(), own.poles[::-1])
    # A factor that fails the check is still exact, and only not quite normalized.
    F = spectral_factor(dual, 1.0)
    with np.errstate(all="ignore"):
        gain, root = (F.gain, F.D) if F else filter_gain(dual, 1.0)
    K, unit = gain[::-1].T, np.linalg.inv(root).T
    outputs, direct = np.vstack([C - D @ K, -K]), np.vstack([D, np.eye(B.shape[1])])
    return Model(A - times(B, K), B @ unit, outputs, direct @ unit, discrete)


def _quotient(factors: Model) -> Model:
    """Return N M^-1."""
    A, B, C, D, discrete = factors
    p = len(D) - D.shape[1]
    inverse = np.linalg.inv(D[p:])
    B, direct = B @ inverse, D[:p] @ inverse
    return Model(A - B @ C[p:], B, C[:p] - direct @ C[p:], direct, discrete)


def coprime_balancing(sys: System) -> Balancing:
    """Balance a model's coprime factors once, to inspect them and reduce to any order.

    See `coprime_reduction`.

    Returns
    -------
    Balancing
        Its `hsv` are the Hankel singular values of the factors, all below 1.

    Examples
    --------
    >>> cx.coprime_balancing(ct.tf(1, [1, 0])).hsv.round(4)
    array([0.7071])
    """
    model, every, labels = unpack_states(sys)
    split = without_hidden(every, model)
    warn_of_hidden(split, "sys")
    return CoprimeBalancing(labels, in_one_piece(split, model), split.kept.n == 0)


def coprime_reduction(
    sys: System, orders: Orders | None = None, *, tol: float | None = None, name: str | None = None
) -> Any:
    """Reduce a plant for feedback design, its unstable dynamics included.

    Parameters
    ----------
    sys, orders, name
        As in `balanced_reduction`, but any order from 0 up can be had. Scale or
        shape `sys` first, so that its gain crosses 1 where the loop's will.
    tol : float, optional
        In place of `orders`: the largest measured error of the factors.

    Returns
    -------
    StateSpace or list of StateSpace

    Notes
    -----
    Method: balanced truncation of the normalized factors [N; M] of G = N M^-1,
    which is also known as LQG balancing.

    Guarantees: the H-infinity norm of [N - N_r; M - M_r] is at most twice the sum
    of the values left out. A controller that stabilizes G with a coprime stability
    margin above that error stabilizes G_r. Nothing bounds G - G_r, and a stable
    model may come back unstable, with a warning.

    Cost: O(n^3), with one Riccati equation.

    Accuracy: a value s near 1 stands for a gain near 1 / sqrt(1 - s^2), so modes
    with gains above about 1e6 are ranked first, but in no reliable order.

    References
    ----------
    K. Zhou, "Balanced Model Reduction", Theorem 7.11, applied to the factors.

    Examples
    --------
    >>> G = ct.tf(1, [1, 0]) + ct.tf(2, [1, 0.01]) + ct.tf(0.01, [1, 20])
    >>> cx.coprime_reduction(G, tol=0.01).nstates
    1
    """
    orders = read_orders(orders, tol=tol)
    return coprime_balancing(sys).reduce(orders, tol=tol, name=name)
