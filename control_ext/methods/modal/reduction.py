"""Modal reduction: the modes in a range of frequencies, or the dominant ones."""

from functools import cached_property
from typing import Any, Literal, overload

import control

from ...adapters.arguments import (
    Interval,
    ManyOrders,
    OneOrder,
    Orders,
    read_intervals,
    read_orders,
)
from ...adapters.messages import warn_of_hidden
from ...adapters.sparse import SparseSystem, sparse_model
from ...adapters.systems import AnySystem, Labels, labels_of, unpack_states
from ...core.check import Behind
from ...core.reducer import Source
from ...linalg.dense.modes import Split, split_modes
from ...linalg.model import Model
from ...linalg.sparse.standin import route_for
from ...results.balancing import Balancing
from ...results.reduction import Reduction
from .groups import grouped
from .large import SparseModes
from .reducer import ModalCut, ModalReducer
from .table import Modes

ModalMethod = Literal["truncate", "matchdc"]

_DENSE_STATES = 2000  # up to which all modes of a sparse model are computed


class ModalReduction(Reduction):
    """A `Reduction` whose poles are poles of the original."""

    _cut: ModalCut

    @cached_property
    def modes(self) -> Modes:
        """The modes that are kept: their frequency, damping and contribution, as a table."""
        return Modes(self._cut.groups, self._reducer.labels.dt, self.system.name)


class ModalBalancing(Balancing[ModalReduction]):
    """A `Balancing` whose `hsv` holds, for each state, the contribution of its mode."""

    _reducer: ModalReducer

    @cached_property
    def modes(self) -> Modes:
        """The frequency, damping and contribution of each mode, as a table.

        With `omega`, they are those in the range. Of a large model they are otherwise the
        slowest and the dominant ones.
        """
        reducer = self._reducer
        return Modes([reducer.kept, *reducer.groups], reducer.labels.dt, reducer.labels.name)


def _dense(
    model: Model, split: Split, labels: Labels, bands: list[Interval] | None
) -> ModalReducer:
    split, groups = grouped(split, model)
    warn_of_hidden(split, "sys")
    return ModalReducer(labels, split, groups, bands)


def _source(sys: AnySystem, bands: list[Interval] | None) -> Source:
    if not isinstance(sys, SparseSystem):
        return _dense(*unpack_states(sys), bands)
    route, labels = route_for(sparse_model(sys), dense_states=_DENSE_STATES), labels_of(sys, 0)
    if sys.nstates > _DENSE_STATES:
        return SparseModes(route, labels, sys.nstates, bands)
    whole = route.next([], lambda residual: None)
    reducer = _dense(whole.model, split_modes(whole.model), labels, bands)
    reducer.behind = Behind(route, whole, reducer.split, sys.nstates, None)
    reducer.behind.guard()
    return reducer


def modal_balancing(sys: AnySystem, *, omega: Any = None) -> ModalBalancing:
    """Find a model's modes once, to list them and to keep any number.

    The arguments are those of `modal_reduction`.

    Returns
    -------
    Balancing
        It and its reports have `modes`. With `omega`, ``reduce()`` and ``report()`` need no
        order: they then keep the whole range.

    Examples
    --------
    >>> cx.modal_balancing(ct.tf(8, [1, 0.4, 4], name="G")).modes
    Modes of G
      mode  frequency, rad/s       Hz  damping  contribution
      0                    2  0.31831      0.1            10
    """
    form = "a pair (low, high) or a list of pairs"
    bands = None if omega is None else read_intervals(omega, "omega", form)
    return ModalBalancing(_source(sys, bands), ModalReduction)


# fmt: off
@overload
def modal_reduction(sys: AnySystem, orders: OneOrder | None = ..., method: ModalMethod = ..., *,
    omega: Any = ..., tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> control.StateSpace: ...
@overload
def modal_reduction(sys: AnySystem, orders: ManyOrders, method: ModalMethod = ..., *,
    omega: Any = ..., tol: float | None = ..., rtol: float | None = ...,
    name: str | None = ...) -> list[control.StateSpace]: ...
# fmt: on
def modal_reduction(
    sys: AnySystem,
    orders: Orders | None = None,
    method: ModalMethod = "truncate",
    *,
    omega: Any = None,
    tol: float | None = None,
    rtol: float | None = None,
    name: str | None = None,
) -> control.StateSpace | list[control.StateSpace]:
    """Keep the modes in a range of frequencies, or those that contribute most.

    Parameters
    ----------
    sys, name
        As in `balanced_reduction`. The model may be undamped. Integrators and growing modes
        are always kept.
    orders : int or iterable of int, optional
        The number of states; a resonance has two. The modes with the highest peak gains stay.
    method : {"truncate", "matchdc"}
        "matchdc" adds the static part of the other modes to D.
    omega : (low, high) or list of them, optional
        Natural frequencies in rad/s. Alone, it keeps all modes in the range. With `orders`
        or a tolerance, the dominant ones are chosen among them.
    tol, rtol : float, optional
        In place of `orders`: the largest measured H-infinity error, over all frequencies.

    Returns
    -------
    StateSpace or list of StateSpace
        Its A is block diagonal, with the dominant modes first.

    Notes
    -----
    Method: block diagonalization of the Schur form, by SLICOT. Above 2,000 states, a sparse
    model's modes come from shift-invert Arnoldi iterations.

    Guarantees: the kept poles and their residues are the original's. Poles within a relative
    2e-4, and neighbours that nearly cancel, stay or go together. There is no bound, and for
    the same order the error is usually larger than that of `balanced_reduction`.

    Cost: O(n^3), or some sparse factorizations and a few solves for each mode.

    Accuracy: that of the eigenvalues, which is rounding for a structure.

    Examples
    --------
    >>> G = cx.examples.shear_building()
    >>> Gr = cx.modal_reduction(G, omega=(0, 15), method="matchdc")
    >>> bool(np.isclose(Gr.dcgain(), G.dcgain()).all() and abs(Gr.poles()).max() < 15)
    True
    """
    wanted: Any = None
    if omega is None or any(value is not None for value in (orders, tol, rtol)):
        wanted = read_orders(orders, method, tol, rtol)
    return modal_balancing(sys, omega=omega).reduce(wanted, method, tol=tol, rtol=rtol, name=name)
