"""Networks of elastic bodies, and of generators."""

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


def power_system(machines: int = 4, infinite_bus: bool = True) -> control.LinearICSystem:
    """Return generators of 10 states each, on a ring of lines, in per-unit values.

    Each of "unit0", "unit1", ... has a rotor, a governor with a steam turbine, and a damping
    controller. "lines" holds the linearized power flow. The input is a load at the first
    unit, and the outputs are the speeds of the first and of the opposite one. Without
    the infinite bus, all angles can drift together: the loop has a pole at 0.

    Examples
    --------
    >>> cx.examples.power_system(machines=3).nstates
    30
    """
    check_count(machines, "machines")
    s, units = control.tf([1, 0], [1], 0), []
    for i in range(machines):
        inertia, reheat = 9 + 3 * np.cos(2 * i), 7 + np.sin(3 * i)
        turbine = [
            20 / (0.2 * s + 1),
            1 / (0.25 * s + 1),
            (0.3 * reheat * s + 1) / (reheat * s + 1),
            1 / (0.5 * s + 1),
        ]
        damper = [
            60 * s / (5 * s + 1),
            (0.2 * s + 1) / (0.04 * s + 1),
            1 / (0.1 * s + 1),
            1 / (0.02 * s + 1),
        ]
        droop = sum(control.series(*map(control.ss, path)) for path in (turbine, damper))
        speed = control.feedback(control.ss(-1 / (inertia * s + 1)), droop, sign=1)
        angle = control.ss(0, 314, [[1], [0]], [[0], [1]], 0) * speed
        signals = {"inputs": f"power{i}", "outputs": [f"angle{i}", f"speed{i}"]}
        units.append(control.ss(*control.ssdata(angle), 0, name=f"unit{i}", **signals))
    ends = np.eye(machines) - np.roll(np.eye(machines), 1, axis=1)
    flow = ends.T * (0.8 + 0.3 * np.sin(np.arange(machines))) @ ends
    if infinite_bus:
        flow[0, 0] += 1
    lines = control.ss(
        [], [], [], np.hstack([flow, np.eye(machines, 1)]), dt=None, name="lines",
        inputs=[*(f"angle{i}" for i in range(machines)), "load"],
        outputs=[f"power{i}" for i in range(machines)],
    )  # fmt: skip
    speeds = sorted({"speed0", f"speed{machines // 2}"})
    return control.interconnect(
        [*units, lines], inputs="load", outputs=speeds, name="grid", check_unused=False
    )


def bolted_shaft(sections: int = 3, nodes: int = 15, k: float = 1e8) -> control.LinearICSystem:
    """Return a steel drive shaft in torsion, whose sections are bolted together at stiff flanges.

    Each of "section0", "section1", ... is a meter long, with ``2 * nodes`` states in SI units.
    The first is held at its start, and the others are free. "flanges" has the stiffness `k`,
    in N m/rad. The input is a torque at the far end, and the output the twist there.

    Examples
    --------
    >>> [part.nstates for part in cx.examples.bolted_shaft(sections=2).syslist]
    [30, 30, 0]
    """
    check_count(sections, "sections")
    check_count(nodes, "nodes")
    identity, parts = np.eye(nodes), []
    twist, ports = np.diff(identity, axis=0), identity[[0, -1]]
    for i in range(sections):
        polar = np.pi / 32 * (0.06 - 0.02 * i / sections) ** 4
        K = 80e9 * polar * nodes * twist.T @ twist
        if i == 0:
            K[0, 0] += 80e9 * polar * nodes
        inertias = 7850 * polar / nodes + 0.01 * ports.sum(axis=0)  # with a flange at each end
        S = K / inertias[:, None]
        parts.append(
            control.ss(
                np.block([[0 * S, identity], [-S, -2e-5 * S]]),
                np.vstack([0 * ports.T, ports.T / inertias[:, None]]),
                np.hstack([ports, 0 * ports]),
                0,
                dt=0,
                name=f"section{i}",
                inputs=[f"torque[{2 * i}]", f"torque[{2 * i + 1}]"],
                outputs=[f"twist[{2 * i}]", f"twist[{2 * i + 1}]"],
                states=[f"{kind}{j + 1}" for kind in "qv" for j in range(nodes)],
            )
        )
    ends = np.eye(2 * sections)
    slip = ends[2::2] - ends[1:-1:2]
    flanges = control.ss(
        [], [], [], np.hstack([-k * slip.T @ slip, ends[:, -1:]]), dt=None, name="flanges",
        inputs=[*(f"twist[{j}]" for j in range(len(ends))), "drive"],
        outputs=[f"torque[{j}]" for j in range(len(ends))],
    )  # fmt: skip
    return control.interconnect(
        [*parts, flanges], inputs="drive", outlist=f"section{sections - 1}.twist[{len(ends) - 1}]",
        outputs="twist_end", name="shaft",
    )  # fmt: skip
