"""Balanced truncation in states of the original model, after Jeong."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import control
import numpy as np

from .._warn import warn
from ..linalg import selection
from ..linalg.gramians import gramian_factors
from ..linalg.guard import points_near
from ..linalg.model import Array, Model, static
from ..linalg.modes import split_modes
from ..linalg.norms import gains
from ..plotting import ranking_plot
from ..results.balancing import Balancing
from ..results.orders import Orders, read_order, read_orders
from ..results.projected import ProjectedCut
from ..results.reduction import Cut, Reduction
from ..results.tables import Rows
from ..systems import States, System, state_indices, unpack_states, warn_of_hidden
from .balanced import StandardBalancing

# Normalized errors that earn a warning: for a state that was asked for, and for the best left.
_BAD, _USELESS = 0.5, 0.9
_DEPENDENT = 1e-10  # the least singular value of the chosen states' unit rows
_SAFE = 1e-3  # above this one, the states that were asked for are not to blame
_FAITHFUL = 1e-7  # how far that change may move the response, relatively


class StateErrors(np.ndarray):
    """An array of one error for each state, with their `labels` and a `plot`."""

    labels: list[str] | None = None
    _quantity = "State error"

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # the result of arithmetic is a plain array or number

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> Any:
        return _state_errors, (np.asarray(self), self.labels, self._quantity)

    def plot(self, *, ax: Any = None, title: str | None = None, **kwargs: Any) -> Any:
        """Plot the errors by label, smallest first; the arguments are `Balancing.plot`'s."""
        labels = self.labels or [str(i) for i in range(self.size)]
        return ranking_plot(np.asarray(self).ravel(), labels, self._quantity, ax, title, kwargs)


def _state_errors(values: Array, labels: list[str] | None, quantity: str) -> StateErrors:
    errors = np.array(values).view(StateErrors)
    errors.labels, errors._quantity = labels, quantity
    return errors


@dataclass(frozen=True, eq=False)
class RetainedCut(ProjectedCut):
    """A cut whose `model` is in the states ``T @ z`` of the balanced one."""

    chosen: list[int]
    T: Array
    errors: Array


class RetainedReduction(Reduction):
    """A `Reduction` whose states are states of the original."""

    _cut: RetainedCut

    @property
    def states(self) -> list[int]:
        """The positions of the retained states in the original."""
        return list(self._cut.chosen)

    @property
    def state_errors(self) -> StateErrors:
        """What `state_reduction_errors` gives for this order."""
        labels = list(self._balancing._labels.states)
        return _state_errors(self._cut.errors, labels, "Normalized H2 error")


class RetainedBalancing(StandardBalancing):
    """The usual balancing, whose cuts are turned back into original states."""

    _title = "state-retaining"
    _methods = ("truncate",)
    _fragile_bound = True
    _report_type = RetainedReduction
    _model: Model
    _given: list[int]
    _lost: Array
    """Marks the states that a dropped integrator or unstable mode moves."""

    def _floor(self, order: int) -> float:
        return super()._floor(order) if order >= len(self._given) else np.inf

    def _cuts(self, orders: Any, method: str, tol: float | None) -> list[Cut]:
        orders = _read(orders, tol, self._given, method)
        if len(self._given) > self._highest:
            raise ValueError(
                f"keep_states: {self._names(self._given)} are dependent, since the model "
                f"has only {self._highest} states that matter; keep fewer"
            )
        return [self._in_own_states(cut, tol) for cut in super()._cuts(orders, method, tol)]

    def _in_own_states(self, first: Cut, tol: float | None) -> RetainedCut:
        """Return a cut in states of the model, or else the next that rounding does not spoil."""
        if first.order < len(self._given):
            raise ValueError(f"keep_states has more states than order {first.order}; ask for more")
        later = (self._cut(k, "truncate") for k in range(first.order + 1, self._highest + 1))
        for cut in chain([first], later):
            if cut and not cut.lost_stability and (retained := self._retained(cut, tol)):
                break
        else:
            retained = self._unreduced()
        if retained.order != first.order:
            warn(
                f"order {first.order} cannot be written in the states of sys in double precision, "
                f"since they are nearly dependent; using order {retained.order}"
            )
        errors = retained.errors
        if bad := [
            i for i in retained.chosen if errors[i] > (_BAD if i in self._given else _USELESS)
        ]:
            warn(
                f"at order {retained.order} the reduced model tracks {self._names(bad)} badly "
                f"(relative error up to {errors[bad].max():.2g}); "
                "state_reduction_errors ranks all states"
            )
        return retained

    def _unreduced(self) -> RetainedCut:
        n, split = self._model.n, self._split
        stable = split._replace(kept=static(split.kept.D, split.kept.discrete))
        cut = ProjectedCut(
            n, "truncate", self._model, False, split.stable, stable, self._projection
        )
        return RetainedCut(**vars(cut), chosen=list(range(n)), T=np.eye(n), errors=np.zeros(n))

    def _tracking(self, cut: Cut) -> tuple[Array, Array]:
        """Return each state's H2 error and H2 norm."""
        assert isinstance(cut, ProjectedCut)
        right = cut.projection.maps(cut.part.n)[1] @ cut.split.right
        errors, sizes = selection.state_errors(self._split, cut.response().model, right)
        return np.where(self._lost, np.inf, errors), sizes

    def _retained(self, cut: Cut, tol: float | None) -> RetainedCut | None:
        assert isinstance(cut, ProjectedCut)
        if cut.order == self._model.n:
            return self._unreduced()
        errors, sizes = self._tracking(cut)
        errors = _normalized(errors, sizes)
        right = super()._maps(cut)[1]
        rows = selection.directions(self._split, right, sizes)
        for weights in (errors, np.ones(len(errors))):  # the second weighs independence alone
            chosen = selection.choose(rows, weights, self._given)
            if moved := self._transformed(cut, rows[chosen], right[chosen], tol):
                return RetainedCut(**vars(moved), chosen=chosen, T=right[chosen], errors=errors)
        if not self._given:
            return None
        least, among = selection.dependent(rows[self._given])
        if least < _SAFE:
            culprits = [self._given[i] for i in among]
            raise ValueError(
                f"keep_states: at order {cut.order}, {self._names(culprits)} are dependent: the "
                "reduced model cannot move each by itself; keep other states, or change the order"
            )
        return None

    def _transformed(
        self, cut: ProjectedCut, rows: Array, T: Array, tol: float | None
    ) -> ProjectedCut | None:
        """Return the cut in the states T z, unless rounding would spoil it there."""
        if cut.order == 0:
            return cut
        if selection.dependent(rows)[0] < _DEPENDENT:
            return None
        A, B, C, D, discrete = cut.model
        model = Model(_divided(T @ A, T), T @ B, _divided(C, T), D, discrete)
        try:
            split = split_modes(model)
        except ValueError:
            return None
        before, after = self._split._replace(stable=cut.split.stable, poles=cut.split.poles), split
        points = points_near(before.whole_response().poles, discrete, least=1e-4)
        points = points[np.abs(points - 1 if discrete else points) > 1e3 * self._split.radius]
        expected = before.whole_response().at(points)
        change = gains(after.whole_response().at(points) - expected).max(initial=0.0)
        allowed = _FAITHFUL * gains(expected).max(initial=0.0)
        if split.kept.n != self._lowest or not change <= allowed:
            return None
        # The error is measured on these matrices, which are the ones returned.
        stable = split._replace(kept=static(split.kept.D, discrete))
        moved = replace(cut, model=model, split=stable)
        if tol is not None and self._measured(moved, tol).gain > tol >= self._measured(cut).gain:
            return None
        return moved

    def _names(self, states: list[int]) -> str:
        names = [repr(self._labels.states[i]) for i in states]
        return ", ".join(names[:12] + ["..."] * (len(names) > 12))

    def _maps(self, cut: Cut) -> tuple[Array, Array]:
        assert isinstance(cut, RetainedCut)
        if cut.order == self._model.n:
            return cut.T, cut.T
        left, right = super()._maps(cut)
        return cut.T @ left, _divided(right, cut.T)

    def _is_stable(self, cut: Cut) -> bool:
        has_hidden = cut.order == self._model.n and len(self._split.hidden)
        return super()._is_stable(cut) and not has_hidden

    def _system(self, cut: Cut, name: str | None) -> control.StateSpace:
        assert isinstance(cut, RetainedCut)
        return self._labels.build(cut.model, name, [self._labels.states[i] for i in cut.chosen])

    def _notes(self, cut: Cut | None) -> Rows:
        rows = super()._notes(cut)
        if isinstance(cut, RetainedCut) and cut.chosen:
            worst = max(cut.chosen, key=lambda i: cut.errors[i])
            rows.append(("retained", self._names(cut.chosen)))
            rows.append(("worst state error", f"{cut.errors[worst]:.3g}, {self._names([worst])}"))
        return rows


def _normalized(errors: Array, sizes: Array) -> Array:
    return np.where(np.isinf(errors), 1.0, errors / np.where(sizes > 0, sizes, 1.0))


def _divided(M: Array, T: Array) -> Array:
    """Return M T^-1."""
    return np.linalg.solve(T.T, M.T).T


def _read(orders: Any, tol: Any, given: list[int], method: str = "truncate") -> list[int] | None:
    """Do what `read_orders` does; the default order is the number of states asked for."""
    default = bool(given) and orders is None and tol is None
    wanted = read_orders(len(given) if default else orders, method, tol)
    if wanted and min(wanted) < len(given):
        raise ValueError(
            f"keep_states has {len(given)} states, more than order {min(wanted)} can hold; "
            "raise the order, or leave it out"
        )
    return wanted


def retained_balancing(sys: System, keep_states: States | None = None) -> RetainedBalancing:
    """Do the work of `state_retaining_balancing`, for functions that use its private steps."""
    model, every, labels = unpack_states(sys)
    keys = [] if keep_states is None else keep_states
    given = state_indices(keys, sys, labels.states, "keep_states")
    split = selection.showing_states(every, model, given)
    warn_of_hidden(split, "sys")
    bal = RetainedBalancing(labels, split, *gramian_factors(split.stable))
    bal._model, bal._given, bal._lost = model, given, selection.lost_states(every, split)
    return bal


def state_retaining_balancing(sys: System, keep_states: States | None = None) -> Balancing:
    """Balance a model once, to reduce it to any order in its own states.

    The arguments are those of `state_retaining_reduction`.

    Returns
    -------
    Balancing
        Its reports also have `states`, the positions of the retained states,
        and `state_errors`, as from `state_reduction_errors`.

    Examples
    --------
    >>> report = cx.state_retaining_balancing(cx.examples.heated_rod(), "T50").report(5)
    >>> 50 in report.states, bool(report.state_errors[50] < 0.1)
    (True, True)
    """
    return retained_balancing(sys, keep_states)


def state_retaining_reduction(
    sys: System,
    orders: Orders | None = None,
    *,
    keep_states: States | None = None,
    tol: float | None = None,
    name: str | None = None,
) -> Any:
    """Reduce a model as `balred` does, to states that are states of the original.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
    orders : int or iterable of int, optional
        The number of states. The default is the number in `keep_states`.
    keep_states : int, str, slice, or a list of them, optional
        States that must be retained. The rest are chosen for being tracked well
        and independent of each other, whatever their units.
    tol : float, optional
        In place of `orders`: the largest measured H-infinity error.
    name : str, optional
        The result's name. The default is the original's plus "$reduced".

    Returns
    -------
    StateSpace or list of StateSpace
        The retained states have their labels, and their original order.

    Notes
    -----
    Method: balanced truncation, and then a change of coordinates.

    Guarantees: those of `balanced_reduction`, for the response. The states have
    none: their errors are measured, and a large one gives a warning.

    Cost: that of `balanced_reduction`, and one more Gramian for each order.

    Accuracy: states so nearly dependent that they would change the response by
    more than 1e-7 are refused, by name.

    References
    ----------
    K. Y. Jeong, "Reconstruction of the State Variables from the Low Order Controller".

    Examples
    --------
    >>> G = cx.examples.heated_rod()
    >>> cx.state_retaining_reduction(G, keep_states=["T0", "T20", "T50", "T80"]).state_labels
    ['T0', 'T20', 'T50', 'T80']
    """
    if keep_states is None or orders is not None or tol is not None:
        orders = read_orders(orders, tol=tol)
    return state_retaining_balancing(sys, keep_states).reduce(orders, tol=tol, name=name)


def state_reduction_errors(sys: System, order: int, normalize: bool = True) -> StateErrors:
    """Return how far each state is from its estimate in the balanced truncation to `order`.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
    order : int
    normalize : bool
        Divide each error by the state's own H2 norm. Near 0 the state is
        tracked well, and near 1 not at all.

    Returns
    -------
    ndarray
        For each state, the H2 norm from the inputs to its error. It does not
        depend on which states are retained. ``.plot()`` ranks the states by label.

    Notes
    -----
    All errors come from one factor of the joint Gramian of both models, at
    O(n^3), and are resolved to about 1e-13. Unstable modes are kept, and count
    neither in the error nor in the norm. A state that is never excited has error 0.

    References
    ----------
    K. Y. Jeong, "Reconstruction of the State Variables from the Low Order
    Controller", Definition 1 and Proposition 2.

    Examples
    --------
    >>> errors = cx.state_reduction_errors(cx.examples.cart_pendulum(), 2)
    >>> errors.labels[errors.argmin()]
    'q1'
    """
    order = read_order(order)
    bal = retained_balancing(sys)
    errors, sizes = bal._tracking(bal._nearest(order, "truncate"))
    values = _normalized(errors, sizes) if normalize else errors
    quantity = "Normalized H2 error" if normalize else "H2 error"
    return _state_errors(values, list(bal._labels.states), quantity)
