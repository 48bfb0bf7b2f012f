"""The public functions for networks."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, get_args, overload

import control
import numpy as np

from ...adapters.arguments import ManyOrders, Method, OneOrder, Orders, read_choice
from ...adapters.weights import read_weight
from ...linalg.model import Array
from ...plots.values import parts_plot
from ...results.balancing import Balancing
from ...results.reduction import Reduction, read_only
from .candidates import Candidates, NetworkCut
from .gramians import STRUCTURED_STATES
from .loop import Loop
from .network import read_network
from .reducer import NetworkReducer
from .requests import check_names, read_request, read_requests

NetworkGramians = Literal["auto", "lyapunov", "structured", "error", "stability", "combined"]
Objective = Literal["hsv", "trace"]

# Up to these sizes a kind of Gramians takes about a second, and "auto" always tries it.
_CHEAP_STRUCTURED = 20
_CHEAP_STATES, _CHEAP_PORTS = 300, 12
_MOST_PORTS = 24  # up to this many, it turns to the others where "lyapunov" is unstable


class NetworkReduction(Reduction):
    """A `Reduction` whose `order` is the total of the parts that were open to reduction."""

    _cut: NetworkCut

    @property
    def orders(self) -> dict[str, int]:
        """The order of each of those parts."""
        return dict(self._cut.orders)

    @property
    def gramians(self) -> str:
        """The kind of Gramians used; for "auto", the kind that it chose."""
        return self._cut.ranking.kind

    @property
    def stability_proven(self) -> bool:
        """Whether a theorem makes the loop stable. `stable` is checked in any case."""
        return self._cut.certificate[0]


class Weights(NamedTuple):
    """A change Delta of the open parts changes the loop by F1 Delta (I - H2 Delta)^-1 H1."""

    F1: control.StateSpace
    H1: control.StateSpace
    H2: control.StateSpace


class NetworkBalancing(Balancing[NetworkReduction]):
    """A `Balancing` of the parts of a network. An order may be a dict, by subsystem name."""

    _reducer: NetworkReducer

    @property
    def hsv(self) -> dict[str, Array]:  # type: ignore[override]
        """The structured singular values of each part; inf for modes that are always kept."""
        return {name: read_only(part.values) for name, part in self._reducer.shown.parts.items()}

    @property
    def gramians(self) -> dict[str, tuple[Array, Array]]:
        """P and Q of each part, in its own coordinates; zero on modes that are always kept."""
        return {name: self._reducer.shown.gramians(name) for name in self.hsv}

    @property
    def weights(self) -> Weights:
        """The paper's F1, H1 and H2, between which the errors of the open parts act."""
        loop = self._reducer.loop
        identity, dt = np.eye(loop.closed.n), self._reducer.labels.dt
        pairs = zip(Weights._fields, loop.weights(identity, identity), strict=True)
        return Weights(
            *(
                control.ss(*G[:4], dt=dt, name=name, remove_useless_states=False)
                for name, G in pairs
            )
        )

    def error_bound(self, order: OneOrder) -> float | None:
        """Return the proven bound for a total order or a dict of orders, or None."""
        return self._reducer.bound_near(read_request(order))

    def plot(
        self, *, ax: Any = None, title: str | None = None, **kwargs: Any
    ) -> control.ControlPlot:
        """Plot the parts' singular values side by side, on one log scale.

        The arguments are those of `Balancing.plot`. `ax` may also hold axes for each part.
        """
        name, kind = self._reducer.labels.name, self._reducer.shown.kind
        default = f"Structured singular values of {name} ({kind})"
        return parts_plot(self.hsv, default, ax, title, kwargs)


def interconnected_balancing(
    sys: control.InterconnectedSystem,
    subsystems: str | Iterable[str] | None = None,
    *,
    gramians: NetworkGramians = "auto",
    objective: Objective = "hsv",
    input_weight: Any = None,
    output_weight: Any = None,
    operating_point: Any = None,
    progress: bool | None = None,
) -> NetworkBalancing:
    """Balance the parts of a network once, to inspect them and reduce them to any orders.

    The arguments are those of `interconnected_reduction`.

    Returns
    -------
    Balancing
        `hsv` and `gramians` are dicts by subsystem name, and `weights` are the
        paper's F1, H1 and H2. Its reports also have
        `orders`, `gramians` (the kind used) and `stability_proven`.

    Examples
    --------
    >>> bal = cx.interconnected_balancing(cx.examples.two_masses(), gramians="combined")
    >>> {name: len(values) for name, values in bal.hsv.items()}
    {'left': 8, 'right': 10}
    >>> report = bal.report({"left": 6, "right": 8})
    >>> report.stability_proven and report.error <= report.error_bound
    True
    """
    gramians = read_choice(gramians, get_args(NetworkGramians), "gramians")
    objective = read_choice(objective, get_args(Objective), "objective")
    network = read_network(sys, operating_point=operating_point)
    if subsystems is None:
        subsystems = network.parts
    single = isinstance(subsystems, str) or not isinstance(subsystems, Iterable)
    chosen = [subsystems] if single else list(subsystems)
    check_names(chosen, network.parts, "subsystems")
    open_parts = {
        k: part for k, part in network.parts.items() if part.model.n and not part.nonlinear
    }
    names = [name for name in open_parts if name in chosen]
    if not names:
        raise ValueError("none of the subsystems open to reduction is linear and has states")
    if gramians == "structured" and sys.nstates > STRUCTURED_STATES:
        raise ValueError(
            f'gramians="structured" is limited to {STRUCTURED_STATES} states, and sys has '
            f'{sys.nstates}; gramians="combined" also gives a bound, at any size'
        )
    Wo, Wi = (
        read_weight(output_weight, sys, True, "output"),
        read_weight(input_weight, sys, True, "input"),
    )
    loop = Loop(network.weighted(Wo and Wo.whole(), Wi and Wi.whole()), names)
    tiers: list[list[str]] = [[gramians]]
    if gramians == "auto":
        ports = max(sum(map(len, side)) for side in (loop.inputs, loop.outputs))
        tiers = [["lyapunov"], ["error", "combined", "stability"] if ports <= _MOST_PORTS else []]
        if sys.nstates <= _CHEAP_STATES and ports <= _CHEAP_PORTS:
            tiers = [tiers[0] + tiers[1], []]
            if sys.nstates <= _CHEAP_STRUCTURED:
                tiers[0].append("structured")
    return NetworkBalancing(
        NetworkReducer(Candidates(network, loop, tiers, objective, progress)), NetworkReduction
    )


# fmt: off
@overload
def interconnected_reduction(sys: control.InterconnectedSystem, orders: OneOrder | None = ...,
    method: Method = ..., *, tol: float | None = ..., rtol: float | None = ...,
    subsystems: str | Iterable[str] | None = ..., gramians: NetworkGramians = ...,
    objective: Objective = ..., input_weight: Any = ..., output_weight: Any = ...,
    operating_point: Any = ..., name: str | None = ...,
    progress: bool | None = ...) -> control.LinearICSystem: ...
@overload
def interconnected_reduction(sys: control.InterconnectedSystem, orders: ManyOrders,
    method: Method = ..., *, tol: float | None = ..., rtol: float | None = ...,
    subsystems: str | Iterable[str] | None = ..., gramians: NetworkGramians = ...,
    objective: Objective = ..., input_weight: Any = ..., output_weight: Any = ...,
    operating_point: Any = ..., name: str | None = ...,
    progress: bool | None = ...) -> list[control.LinearICSystem]: ...
# fmt: on
def interconnected_reduction(
    sys: control.InterconnectedSystem,
    orders: Orders | None = None,
    method: Method = "truncate",
    *,
    tol: float | None = None,
    rtol: float | None = None,
    subsystems: str | Iterable[str] | None = None,
    gramians: NetworkGramians = "auto",
    objective: Objective = "hsv",
    input_weight: Any = None,
    output_weight: Any = None,
    operating_point: Any = None,
    name: str | None = None,
    progress: bool | None = None,
) -> control.LinearICSystem | list[control.LinearICSystem]:
    """Reduce the parts of a network for their role in it, and keep the wiring.

    Parameters
    ----------
    sys : InterconnectedSystem
        A result of `control.interconnect` or `lft_network`. Its parts keep their
        unstable modes, and its loop keeps those poles and their residues.
    orders : dict or int, or a list of them, optional
        Orders by subsystem name; parts not named stay as they are. Or the total
        for the parts open to reduction, shared out by their singular values
        and, with "auto", by the measured error.
    method : {"truncate", "matchdc", "tuned"}
        "tuned" optimizes the reduced parts together, on the closed loop's error.
    tol, rtol : float, optional
        In place of `orders`: use the smallest total whose measured closed-loop
        H-infinity error is at most `tol`, or at most `rtol` times its norm.
    subsystems : str or list of str, optional
        The parts open to reduction. The default is all that are linear and have states.
    gramians : str
        With delta twice the sum of all singular values left out:

        - "lyapunov": blocks of the closed loop's Gramians. No promise, but cheap
          and often the most accurate.
        - "structured": the loop is stable, and the error at most delta. These
          Gramians may not exist, and are limited to 80 states.
        - "error": the parts stay stable.
        - "stability": that, and the loop is stable if a small-gain test holds.
        - "combined": that, and the error then has a bound.
        - "auto": the stable result with the least measured error, of those that
          are cheap at this size, with variants for resonant and stiff networks.
          If none is stable, an error names orders that work.

        Only the first and the last take a loop that is not stable.
    objective : {"hsv", "trace"}
        What the Gramians that solve inequalities minimize: the sum of the squared
        singular values, or their traces, which depend on the state coordinates.
    input_weight, output_weight : LTI system, matrix or number, optional
        On the network's own signals, as in `weighted_reduction`.
    operating_point : OperatingPoint or (states, inputs), optional
        Where nonlinear parts are linearized, to choose the reduction and to measure
        it. They come back as they are, in an `InterconnectedSystem`.
    name : str, optional
        The result's name. The default is the original's plus "$reduced".
    progress : bool, optional
        Whether long work shows a bar. By default, only in a terminal or a notebook.

    Returns
    -------
    LinearICSystem or list of LinearICSystem
        With the names, labels and wiring of `sys`; `syslist` holds the reduced parts.

    Notes
    -----
    Method: each part is balanced by its own blocks of block-diagonal Gramians.

    Guarantees: as listed under `gramians`. A named kind returns an unstable
    loop with a warning, and so does any kind an error above half of the norm.

    Cost: O(n^3) for "lyapunov", and O(n^6) for "structured". The others add
    inequalities that are only as large as the parts have inputs and outputs.

    Accuracy: every solution of an inequality is checked, and enlarged until it holds.

    References
    ----------
    H. Sandberg and R. M. Murray, "Model Reduction of Interconnected Linear
    Systems Using Structured Gramians".

    Examples
    --------
    >>> small = cx.interconnected_reduction(cx.examples.two_masses(), {"left": 6, "right": 4})
    >>> [(part.name, part.nstates) for part in small.syslist]
    [('left', 6), ('right', 4), ('spring', 0)]
    """
    requests: Any = read_requests(orders, method, tol, rtol)
    bal = interconnected_balancing(
        sys,
        subsystems,
        gramians=gramians,
        objective=objective,
        input_weight=input_weight,
        output_weight=output_weight,
        operating_point=operating_point,
        progress=progress,
    )
    return bal.reduce(requests, method, tol=tol, rtol=rtol, name=name)
