"""Networks of elastic bodies."""

import control
import numpy as np

from .basic import check_count


def _elastic_body(
    name: str, nodes: int, stiffness: float, damping: float, inputs: list[str], outputs: list[str]
) -> control.StateSpace:
    """Return a chain of point masses that weighs 1, each tied weakly to the ground.

    The ports are at its first node and, if there are two, at its last.
    """
    identity = np.eye(nodes)
    stretch = np.diff(identity, axis=0)
    strain = stiffness * nodes * (nodes - 1) * stretch.T @ stretch
    A = np.block(
        [[0 * identity, identity], [-strain - 2 * identity, -damping * strain - 0.8 * identity]]
    )
    states = np.eye(2 * nodes)
    return control.ss(
        A,
        states[:, [nodes, -1][: len(inputs)]] * nodes,
        states[[0, nodes - 1][: len(outputs)]],
        0,
        dt=0,
        name=name,
        inputs=inputs,
        outputs=outputs,
        states=[f"{kind}{i + 1}" for kind in "qv" for i in range(nodes)],
    )


def two_masses(k: float = 10.0) -> control.LinearICSystem:
    """Return two elastic masses, of orders 8 and 10, joined by a spring of stiffness `k`.

    The subsystems are "left", "right" and "spring". The force w acts on the far
    end of the left mass, and z1 and z2 are the positions of the spring's ends.
    The layout is that of Sandberg and Murray's Figure 3; the numbers are ours.

    Examples
    --------
    >>> [part.nstates for part in cx.examples.two_masses().syslist]
    [8, 10, 0]
    """
    left = _elastic_body("left", 4, 10.0, 0.01, ["f1", "w"], ["z1"])
    right = _elastic_body("right", 5, 10.0, 0.01, ["f2"], ["z2"])
    spring = control.ss(
        [],
        [],
        [],
        [[-k, k], [k, -k]],
        dt=None,
        name="spring",
        inputs=["z1", "z2"],
        outputs=["f1", "f2"],
    )
    return control.interconnect(
        [left, right, spring], inputs="w", outputs=["z1", "z2"], name="two_masses"
    )


def coupled_bodies(parts: int = 10, nodes: int = 10, k: float = 2.0) -> control.LinearICSystem:
    """Return a row of unequal elastic bodies, each of order ``2 * nodes``.

    Springs of stiffness `k` join the first nodes of neighbours. The subsystems
    are "body0", "body1", ... and "springs". The force w acts on the first body,
    and the outputs are the positions of the first and the last.

    Examples
    --------
    >>> cx.examples.coupled_bodies(parts=5, nodes=4).nstates
    40
    """
    check_count(parts, "parts")
    check_count(nodes, "nodes")
    forces, positions = [f"f{i}" for i in range(parts)], [f"z{i}" for i in range(parts)]
    bodies = [
        _elastic_body(f"body{i}", nodes, 10 + 5 * np.cos(2 * i), 0.01, [f], [z])
        for i, (f, z) in enumerate(zip(forces, positions, strict=True))
    ]
    stretch = np.diff(np.eye(parts), axis=0)
    gains = np.hstack([np.eye(parts, 1), -k * stretch.T @ stretch])
    springs = control.ss(
        [], [], [], gains, dt=None, name="springs", inputs=["w", *positions], outputs=forces
    )
    return control.interconnect(
        [*bodies, springs],
        inplist="springs.w",
        outlist=["body0.z0", f"body{parts - 1}.{positions[-1]}"],
        inputs="w",
        outputs=["z_first", "z_last"],
        name="bodies",
    )
