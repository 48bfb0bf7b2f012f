"""Partial balanced truncation, after Fujimoto, Ono and Hayakawa."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control
import numpy as np
import scipy.linalg

from ..linalg.gramians import gramian_factors, strict_factors
from ..linalg.hidden import reached_modes, without_hidden
from ..linalg.model import EPS, Array, Model, times
from ..linalg.modes import Split, split_modes
from ..linalg.norms import Peak
from ..linalg.projection import Balancer
from ..linalg.response import Response, solved_response
from ..results.balancing import Balancing
from ..results.measures import Measure
from ..results.orders import Orders, read_orders
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import (
    Labels,
    States,
    System,
    check_choice,
    real_matrix,
    real_number,
    state_indices,
    unpack_states,
    warn_of_hidden,
)

_ROUNDING = 1e-9  # how far a given Gramian may miss its inequality, relative to its terms


@dataclass(frozen=True, eq=False)
class PartialCut(Cut):
    """A cut whose `order` does not count the kept states."""

    blend: float
    left: Array
    right: Array
    split: Split


class PartialReduction(Reduction):
    """A `Reduction` whose `order` counts the states left of xi."""

    _cut: PartialCut
    _balancing: "PartialBalancing"

    @property
    def blend(self) -> float:
        """The blend used; for "auto", the one that it chose."""
        return self._cut.blend

    @cached_property
    def subsystem(self) -> control.StateSpace:
        """The reduced controller of equation (7): from (x, u) to the original xi."""
        bal, (A, B, _, _, discrete) = self._balancing, self._cut.model
        k, labels, outputs = len(bal._kept), bal._labels, self._cut.right[bal._rest]
        D = np.hstack([outputs[:, :k], np.zeros((len(outputs), B.shape[1]))])
        model = Model(A[k:, k:], np.hstack([A[k:, :k], B[k:]]), outputs[:, k:], D, discrete)
        states = bal._state_labels(self._cut)
        inputs = states[:k] + [u + "_in" * (u in states[:k]) for u in labels.inputs]
        signals = labels._replace(inputs=inputs, outputs=[labels.states[i] for i in bal._rest])
        return signals.build(model, labels.name + "$subsystem", states[k:])


class PartialBalancing(Balancing):
    """The balancing of the states xi, given the states x.

    `factors` holds L and R in the model's states, and the directions of its unseen integrators.
    """

    _title = "partial"
    _values_name = "partial Hankel singular values"
    _methods = ("truncate",)
    _report_type = PartialReduction

    def __init__(
        self,
        model: Model,
        labels: Labels,
        kept: list[int],
        split: Split,
        factors: tuple[Array, Array, Array],
        blend: float | None,
        kind: str,
    ) -> None:
        self._model, self._labels, self._kept, self._split = model, labels, kept, split
        self._rest = sorted(set(range(model.n)) - set(kept))
        self._blend, self._kind = blend, kind
        L, self._R, drift = factors
        self._L, self._expected = _conditioned_with_drift(L, drift, kept, split.scale)
        self._balancer = Balancer(self._L, self._R)
        self._values = self._balancer.values[: len(self._rest)]
        self._lowest, self._highest = 0, min(self._balancer.rank, len(self._rest))

    @property
    def gramians(self) -> tuple[Array, Array]:
        """The partial Gramians of equation (11), in the states that are not kept."""
        L, R = self._L[self._rest], self._R[self._rest]
        return L @ L.T, R @ R.T

    @cached_property
    def _bases(self) -> tuple[Array, Array, Array]:
        left, right = self._balancer.bases(self._highest, self._model.B)
        return left, right, times(left, self._expected)

    def _projection(self, order: int, blend: float) -> tuple[Array, Array]:
        """Return `left` and `right`: equation (20) in balanced states, where it is diagonal."""
        left, right, coupling = self._bases
        squares = self._values[: self._highest, None] ** 2
        share = blend * squares / (1 - blend + blend * squares)
        new = left[:order].copy()
        new[:, self._kept] -= ((1 - share) * coupling)[:order]
        select = np.zeros((len(self._kept), self._model.n))
        select[range(len(select)), self._kept] = 1.0
        carried = self._expected - times(right, share * coupling)
        return np.vstack([select, new]), np.hstack([carried, right[:, :order]])

    def _blends(self, order: int) -> list[float]:
        if self._blend is not None:
            return [self._blend]
        if order == self._highest or not self._kept:
            return [0.5]  # every blend gives the same response
        # A blend acts through blend * sigma^2 / (1 - blend), so some are matched to sigma.
        squares = self._values[order] ** 2 * np.array([0.1, 1, 10])
        return [0.5, 0.0, 0.25, 0.75, 1.0, *(1 / (1 + squares)).tolist()]

    def _cut(self, order: int, method: str) -> Cut | None:
        cuts = []
        for blend in self._blends(order):
            left, right = self._projection(order, blend)
            model = self._model.project(left, right)
            try:
                split = split_modes(model)
            except ValueError:  # rounding has spoilt this one
                continue
            if len(self._split.hidden):
                split = without_hidden(split, model)
            cuts.append(
                PartialCut(order, method, model, split.kept.n > 0, blend, left, right, split)
            )
        if not cuts:
            return None
        best = cuts[0]
        least = self._measured(best).gain if len(cuts) > 1 else 0.0
        for cut in cuts[1:]:
            limit = least * (1 - 1e-6) if least < np.inf else None
            if self._measured(cut, limit).gain < least * (1 - 1e-6):
                best, least = cut, self._measured(cut).gain
        return best

    @cached_property
    def _measure(self) -> Measure:
        return Measure(self._split.response())

    def _error(self, cut: Cut, limit: float | None) -> Peak:
        assert isinstance(cut, PartialCut)
        return self._measure.peak(Response(cut.split.stable, cut.split.poles), limit)

    def _screen(self, orders: list[int], method: str, omega: Array, tol: float) -> list[int]:
        def may_pass(order: int, blend: float) -> bool:
            model = self._model.project(*self._projection(order, blend))
            return bool(self._measure.may_pass(omega[:2], solved_response(model, omega[:2]), tol))

        return [k for k in orders if any(may_pass(k, blend) for blend in self._blends(k))]

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, PartialCut)
        return cut.left, cut.right

    def _state_labels(self, cut: Cut) -> list[str]:
        kept, prefix = [self._labels.states[i] for i in self._kept], "xi"
        while any(label.startswith(prefix + "[") for label in kept):
            prefix += "_r"
        return kept + [f"{prefix}[{i}]" for i in range(cut.order)]

    def _system(self, cut: Cut, name: str | None) -> control.StateSpace:
        return self._labels.build(cut.model, name, self._state_labels(cut))

    def _full_system(self) -> control.LTI:
        return self._labels.build(self._model, self._labels.name)

    def _notes(self, cut: Cut | None) -> Rows:
        blend = cut.blend if isinstance(cut, PartialCut) else self._blend
        return [
            ("kept besides", f"{len(self._kept)} states"),
            ("blend", "auto" if blend is None else f"{blend:.6g}"),
            ("Gramians", self._kind),
        ]


def _conditioned_with_drift(
    L: Array, drift: Array, kept: list[int], scale: Array
) -> tuple[Array, Array]:
    """Do what `_conditioned` does, where P is infinite in the directions `drift`."""
    if not drift.size or not kept:
        return _conditioned(L, kept)
    V = np.linalg.qr(drift / scale[:, None])[0]
    U, values, Vt = np.linalg.svd(V[kept], full_matrices=False)
    shows = values > _ROUNDING
    # As much of each direction as x shows is known exactly, and the rest is as before.
    known = scale[:, None] * (V @ (Vt[shows].T / values[shows]) @ U[:, shows].T) / scale[kept]
    L, terms = L - known @ L[kept], np.abs(L) + np.abs(known) @ np.abs(L[kept])
    L[np.abs(L).max(axis=1, initial=0.0) <= 64 * EPS * terms.max(axis=1, initial=0.0)] = 0.0
    rest, expected = _conditioned(L, kept)
    return rest, known + expected - expected @ known[kept]


def _conditioned(L: Array, kept: list[int]) -> tuple[Array, Array]:
    """Return a factor of P_sub, with zero rows for x, and the map [I; P21 P11^-1] from x.

    P is never inverted: the rows of x are projected out of its factor.
    """
    lengths = np.linalg.norm(L[kept], axis=1)
    lengths[lengths == 0] = 1.0
    U, values, Vt = scipy.linalg.svd(L[kept] / lengths[:, None], full_matrices=False)
    rank = np.count_nonzero(values > len(L) * EPS)
    shared = times(L, Vt[:rank].T)
    expected = times(shared / values[:rank], U[:, :rank].T / lengths)
    rest = L - times(shared, Vt[:rank])
    rest -= times(times(rest, Vt[:rank].T), Vt[:rank])  # twice, as in Gram-Schmidt
    rest[kept], expected[kept] = 0.0, np.eye(len(kept))
    return rest, expected


def _given_factor(value: Any, model: Model, scale: Array, letter: str) -> Array:
    """Check that a matrix solves the inequality for P of `model`, and return a factor."""
    A, B, _, _, discrete = model
    argument = f"gramians: {letter}"
    P = real_matrix(value, argument)
    if P.shape != A.shape:
        raise ValueError(f"{argument} must be {model.n} by {model.n}, like A, not {P.shape}")
    column = scale[:, None]
    A, B, P = A * scale / column, B / column, P / scale / column
    values, vectors = np.linalg.eigh(P)
    size = np.abs(values).max(initial=0.0)
    if np.abs(P - P.T).max(initial=0.0) > _ROUNDING * size or (values < -_ROUNDING * size).any():
        raise ValueError(f"{argument} must be symmetric and positive semidefinite")
    change = A @ P @ A.T - P if discrete else A @ P + P @ A.T
    terms = np.linalg.norm(A) ** (1 + discrete) * size + discrete * size
    if (np.linalg.eigvalsh(change + B @ B.T) > _ROUNDING * terms).any():
        raise ValueError(
            f"{argument} does not satisfy its Lyapunov inequality, so it proves nothing; "
            'give (P, Q) for all states in the order of sys, or use gramians="strict"'
        )
    return np.asarray(column * vectors * np.sqrt(np.maximum(values, 0.0)))


def partial_balancing(
    sys: System, keep_states: States, *, blend: float | str = "auto", gramians: Any = "strict"
) -> Balancing:
    """Balance some states of a stable model once, to inspect them and reduce them to any order.

    The arguments are those of `partial_reduction`.

    Returns
    -------
    Balancing
        `hsv` and `gramians` are the partial ones. Its reports also have `blend`
        and `subsystem`, the reduced controller from (x, u) to xi.

    Examples
    --------
    >>> cx.partial_balancing(cx.examples.cart_pendulum(), [0, 1]).hsv.round(4)
    array([0.5802, 0.1475, 0.0481, 0.0338])
    """
    model, every, labels = unpack_states(sys)
    kept = state_indices(keep_states, sys, labels.states, "keep_states")
    if isinstance(blend, str):
        check_choice(blend, ["auto"], "blend, if not a number from 0 to 1,")
    number = None if isinstance(blend, str) else real_number(blend, "blend", 0, 1)
    given = isinstance(gramians, (tuple, list)) and len(gramians) == 2
    if not given:
        check_choice(gramians, ("strict", "lyapunov"), "gramians, if not a pair (P, Q),")
    kind = "given" if given else gramians
    factors = strict_factors if kind == "strict" else gramian_factors
    split = without_hidden(every, model)
    if split.kept.n:
        raise ValueError(
            "sys is unstable, and partial balancing needs the whole loop to be stable; "
            "close the loop first, or use balred, which keeps unstable modes"
        )
    warn_of_hidden(split, "sys")
    scale = every.scale
    if given:
        transposed = Model(model.A.T, model.C.T, model.B.T, model.D.T, model.discrete)
        L = _given_factor(gramians[0], model, scale, "P")
        R = _given_factor(gramians[1], transposed, 1 / scale, "Q")
    else:
        L, R = factors(split.stable)
        L, R = times(split.right, L), times(split.left.T, R)
    drift = reached_modes(every, model)
    return PartialBalancing(model, labels, kept, split, (L, R, drift), number, kind)


def partial_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    keep_states: States,
    tol: float | None = None,
    blend: float | str = "auto",
    gramians: Any = "strict",
    name: str | None = None,
) -> Any:
    """Keep some states x of a stable loop, reduce the others, xi, and stay stable.

    This is the state-feedback case: the reduced xi dynamics read x, and x's own
    equations get a static feedback from x.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The stable closed loop.
    orders : int or iterable of int, optional
        The number of states left of xi.
    keep_states : int, str, slice, or a list of them
        The states x. In a result of `control.interconnect`, a subsystem's name
        stands for its states.
    tol : float, optional
        In place of `orders`: the largest measured H-infinity error.
    blend : float or "auto"
        The paper's alpha. It weighs observability (1) against controllability
        (0) in the Lyapunov function. "auto" tries several, by measured error.
    gramians : {"strict", "lyapunov"} or (P, Q)
        "lyapunov" takes the exact Gramians, and "strict" slightly larger ones.
        A pair must satisfy the Lyapunov inequalities of `sys`.
    name : str, optional
        The result's name. The default is the original's plus "$reduced".

    Returns
    -------
    StateSpace or list of StateSpace
        The kept states come first, in their original order and with their labels.

    Notes
    -----
    Method: a state feedback makes a Lyapunov function block diagonal; then xi
    is balanced and truncated.

    Guarantees: asymptotic stability with "strict", and marginal stability with
    "lyapunov"; an order that is not stable is moved. There is no error bound.

    Cost: O(n^3), and with blend="auto" up to eight error measurements an order.

    Accuracy: P may be numerically singular. With "strict", singular values below
    about 1e-6 of the largest are raised towards that level.

    References
    ----------
    K. Fujimoto, S. Ono and Y. Hayakawa, "Balanced truncation for linear
    interconnected systems: the state feedback case".

    Examples
    --------
    >>> G = cx.examples.cart_pendulum()
    >>> cx.partial_reduction(G, 2, keep_states=["q1", "v1"]).state_labels
    ['q1', 'v1', 'xi[0]', 'xi[1]']
    """
    orders = read_orders(orders, tol=tol)
    bal = partial_balancing(sys, keep_states, blend=blend, gramians=gramians)
    return bal.reduce(orders, tol=tol, name=name)
