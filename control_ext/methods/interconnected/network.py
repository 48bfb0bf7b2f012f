"""python-control's interconnections as matrices, and back."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.sparse.csgraph import connected_components

from ...adapters.arguments import real_matrix
from ...adapters.signal import as_system
from ...adapters.systems import Labels, check_size, unpack, unpack_together
from ...core.cut import Cut
from ...linalg.dense.network import Wiring, close
from ...linalg.model import Array, Model, block_diagonal
from .nonlinear import is_linear, local_points


class Part(NamedTuple):
    """A subsystem; `inner` is set if it is a network itself."""

    model: Model
    labels: Labels
    inner: "Network | None" = None
    nonlinear: Any = None
    """The caller's system, if `model` is only its linearization."""

    def build(self, name: str) -> control.NonlinearIOSystem:
        if self.nonlinear:
            return self.nonlinear.copy(name)
        if self.inner:
            return self.inner.build(name)
        return self.labels.build(self.model, name, self.labels.states or None)


class Network(NamedTuple):
    """Parts by name, and their wiring. Unlike an interconnection, this can be pickled."""

    labels: Labels
    parts: dict[str, Part]
    wiring: Wiring
    params: dict[str, Any] | None = None

    def weighted(self, outputs: Model | None, inputs: Model | None) -> "Network":
        """Return the network with weights on its own signals, as further parts after its own."""
        network = self
        for key, W in ((".output", outputs), (".input", inputs)):
            if W is None:
                continue
            (K, H, Z), (p, m) = network.wiring, W.D.shape
            ys, us = K.shape[1], len(K)
            from_y, from_u, K = Z[:, :ys], Z[:, ys:], np.pad(K, [(0, m), (0, p)])
            if key == ".output":  # z = from_y y + from_u u drives the weight
                K[us:, :ys], H = from_y + from_u @ K[:us, :ys], np.vstack([H, from_u @ H])
                Z = np.eye(p, sum(K.shape), k=ys)
            else:
                K[:us, ys:], H = H, np.eye(us + m, m, k=-us)
                Z = np.hstack([np.pad(from_y, [(0, 0), (0, p)]), np.pad(from_u, [(0, 0), (0, m)])])
            parts = {**network.parts, key: Part(W, self.labels)}
            network = network._replace(parts=parts, wiring=Wiring(K, H, Z))
        return network

    def must_keep_d(self, names: Collection[str]) -> bool:
        """Tell whether feedthrough in some parts could leave a loop that cannot be simulated."""
        if not any(part.nonlinear for part in self.parts.values()):
            return False
        direct = block_diagonal(
            [
                np.ones(p.model.D.shape) if k in names or p.nonlinear else abs(p.model.D)
                for k, p in self.parts.items()
            ]
        )
        links = (abs(self.wiring.connect) @ direct) != 0
        return bool(
            links.diagonal().any()
            or connected_components(links, connection="strong")[0] < len(links)
        )

    def closed(self, taps: bool = False) -> Model:
        """Return the closed loop, as `close` does."""
        try:
            return close([part.model for part in self.parts.values()], self.wiring, taps)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"the loop in {self.labels.name} is ill-posed: its feedthrough terms have a loop "
                "gain of 1, so its signals are not determined; change a D matrix or the wiring"
            ) from None

    def replace(self, cuts: Mapping[str, Cut]) -> "Network":
        """Return the network with reduced models, in new states, for some parts."""
        new = {k: Part(c.model, self.parts[k].labels._replace(states=[])) for k, c in cuts.items()}
        return self._replace(parts={**self.parts, **new})

    def build(self, name: str | None) -> control.InterconnectedSystem:
        """Return the interconnection.

        `control.interconnect` would stop at a loop with feedthrough, and linearize by differences.
        """
        labels, closed = self.labels, self.closed()
        wired = control.InterconnectedSystem(
            [part.build(key) for key, part in self.parts.items()],
            inputs=labels.inputs,
            outputs=labels.outputs,
            dt=labels.dt,
            params=dict(self.params or {}),
            name=labels.result_name(name),
        )
        wired.connect_map, wired.input_map, wired.output_map = (M.copy() for M in self.wiring)
        if any(part.nonlinear for part in self.parts.values()):
            return wired
        feedthrough = any(part.model.D.any() for part in self.parts.values())
        sys = (LinearICSystem if feedthrough else control.LinearICSystem)(
            wired, labels.build(closed)
        )
        sys.params = wired.params
        return sys


class LinearICSystem(control.LinearICSystem):
    """An interconnection that simulates by its closed loop's matrices; it prints as its base.

    python-control goes part by part, and would stop at a loop with feedthrough.
    """

    def _rhs(self, t: float, x: Array, u: Array) -> Array:
        return self.A @ np.ravel(x) + self.B @ np.ravel(u)

    def _out(self, t: float, x: Array, u: Array) -> Array:
        return self.C @ np.ravel(x) + self.D @ np.ravel(u)


def read_network(sys: Any, dt: Any = None, operating_point: Any = None) -> Network:
    """Check an interconnection, and return a copy of its parts and wiring.

    Nonlinear parts are linearized at the `operating_point`.
    """
    if not isinstance(sys, control.InterconnectedSystem):
        raise TypeError(
            f"sys is a {type(sys).__name__}, which has no wiring to keep; build it from its "
            "parts with control.interconnect or lft_network, or reduce it whole with balred"
        )
    check_size(sys.nstates, "sys")
    dt = sys.dt if dt is None else dt
    names = {index: name for name, index in sys.syslist_index.items()}
    points = None if operating_point is None else local_points(sys, operating_point)
    parts = {}
    for index, subsystem in enumerate(sys.syslist):
        name = names[index]
        if not is_linear(subsystem):
            if points is None:
                raise TypeError(
                    f"subsystem {name!r} is nonlinear; give operating_point=, at which it is "
                    "linearized to choose the reduction of the linear parts"
                )
            linear = control.linearize(subsystem, *points[index], params=sys.params)
            model, labels = unpack(linear, f"the linearization of {name!r}")
            parts[name] = Part(model._replace(discrete=bool(dt)), labels, nonlinear=subsystem)
        elif isinstance(subsystem, control.InterconnectedSystem):
            inner = read_network(subsystem, dt)
            parts[name] = Part(inner.closed(), inner.labels, inner)
        else:
            model, labels = unpack(subsystem, f"subsystem {name!r}")
            parts[name] = Part(model._replace(discrete=bool(dt)), labels)
    maps = (real_matrix(getattr(sys, f"{key}_map"), f"{key}_map") for key in _MAPS)
    labels = Labels(sys.name, sys.dt, sys.input_labels, sys.output_labels, sys.state_labels)
    return Network(labels, parts, Wiring(*maps), dict(sys.params))


_MAPS = ("connect", "input", "output")


def lft_network(N: Any, subsystems: Any, *, name: str | None = None) -> control.LinearICSystem:
    """Build the network F_l(N, diag(G_1, ..., G_q)), with its parts kept apart.

    Its transfer function is that of ``N.lft(control.append(*subsystems))``:
    the last outputs of N drive the subsystems, whose outputs go to N's last inputs.

    Parameters
    ----------
    N : StateSpace, TransferFunction or matrix
        The wiring. It may have states, and its loops may have feedthrough.
    subsystems : list of StateSpace or TransferFunction
        Each keeps its name; a name that is taken gets a suffix, as in "part_1".
    name : str, optional

    Returns
    -------
    LinearICSystem
        Its `syslist` holds N and then the subsystems.

    References
    ----------
    H. Sandberg and R. M. Murray, "Model Reduction of Interconnected Linear
    Systems Using Structured Gramians", equations (1) and (2).

    Examples
    --------
    >>> G = ct.tf(1, [1, 1], name="G")
    >>> float(cx.lft_network([[0, 1], [1, -1]], [G]).dcgain())  # unit feedback
    0.5
    """
    N, subsystems = as_system(N), as_system(subsystems)
    if not isinstance(N, control.InputOutputSystem):
        N = control.ss([], [], [], np.atleast_2d(real_matrix(N, "N")), name="N")
    if isinstance(subsystems, control.InputOutputSystem):
        subsystems = [subsystems]
    if not isinstance(subsystems, (list, tuple)) or not subsystems:
        raise TypeError(f"subsystems must be a list of one or more systems, not {subsystems!r}")
    given = {f"subsystems[{i}]": G for i, G in enumerate(subsystems)} | {"N": N}
    dt, unpacked = unpack_together(given)
    parts: dict[str, Part] = {}
    for sys, (model, labels) in zip([N, *subsystems], [unpacked[-1], *unpacked[:-1]], strict=True):
        key, copies = labels.name, 0
        while key in parts:
            copies += 1
            key = f"{labels.name}_{copies}"
        inner = read_network(sys, dt) if isinstance(sys, control.InterconnectedSystem) else None
        parts[key] = Part(model, labels._replace(dt=dt), inner)

    p, m = (sum(model.D.shape[axis] for model, _ in unpacked[:-1]) for axis in (0, 1))
    z, w = N.noutputs - m, N.ninputs - p
    if min(z, w) < 1:
        raise ValueError(
            f"N has {N.noutputs} outputs and {N.ninputs} inputs, and the subsystems take {m} and "
            f"{p} of them; N needs at least one more of each, for the network's own signals"
        )
    connect = np.zeros((N.ninputs + m, N.noutputs + p))
    connect[w : w + p, N.noutputs :] = np.eye(p)
    connect[N.ninputs :, z : z + m] = np.eye(m)
    wiring = Wiring(connect, np.eye(len(connect), w), np.eye(z, sum(connect.shape)))
    own = unpacked[-1][1]
    labels = Labels("network", dt, own.inputs[:w], own.outputs[:z], [])
    return Network(labels, parts, wiring).build("network" if name is None else name)
