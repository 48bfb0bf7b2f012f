"""interconnected_reduction beside the literal inequalities, and beside control.balred."""

import time
import warnings
from functools import partial

import control as ct
import numpy as np
from common import best_times, header, parser, row
from literal import literal_traces

import control_ext as cx

PATIENCE = 20  # seconds for each literal inequality


def beside_literal(parts: int, nodes: int, rounds: int) -> None:
    net = cx.examples.coupled_bodies(parts, nodes)
    *bodies, springs = net.syslist
    N = np.vstack([np.eye(parts + 1)[[1, parts]], springs.D])

    def ours() -> cx.Balancing:
        return cx.interconnected_balancing(net, gramians="combined", objective="trace")

    [seconds] = best_times(ours, rounds=rounds)
    start = time.perf_counter()
    literal_traces(N, bodies, "combined", solver="SCS", time_limit_secs=PATIENCE)
    peer = time.perf_counter() - start
    row(net.nstates, seconds, peer, peer / seconds, "no" if peer >= PATIENCE else "yes")


def beside_balred(parts: int, nodes: int, rounds: int) -> None:
    net, order = cx.examples.coupled_bodies(parts, nodes), 4 * parts
    closed = ct.ss(*ct.ssdata(net))
    whole, lyapunov, combined = best_times(
        lambda: ct.balred(closed, min(order, 20)),
        lambda: cx.interconnected_reduction(net, order, gramians="lyapunov"),
        lambda: cx.interconnected_reduction(net, order, gramians="combined", progress=False),
        rounds=rounds,
    )
    row(parts, net.nstates, lyapunov, combined, lyapunov / whole, combined / whole)


def table() -> None:
    """Print Sandberg and Murray's Table 1 for our model."""
    kinds = ["lyapunov", "structured", "error", "stability", "combined", "auto"]
    header("k", "left", "right", *kinds, "alone")
    for k, *sizes in [(1, 6, 2), (10, 6, 6), (20, 6, 6), (40, 6, 8), (100, 6, 6), (1000, 5, 5)]:
        net, cells = cx.examples.two_masses(k), []
        orders = dict(zip(["left", "right"], sizes, strict=True))
        for kind in kinds:
            try:
                report = cx.interconnected_balancing(net, gramians=kind).report(orders)
                cells.append(f"{report.error:.2g}" if report.stable else "unstable")
            except ValueError as error:
                cells.append("none" if "no structured" in str(error) else "failed")
        parts = [*map(cx.balred, net.syslist, sizes), net.syslist[2]]
        alone = ct.interconnect(parts, inputs="w", outputs=["z1", "z2"])
        row(k, *sizes, *cells, f"{cx.norm_bounds(net - alone).hinf:.2g}")


def engineered() -> dict[str, tuple[ct.LinearICSystem, int]]:
    """Return networks as engineers build them, each with a total to reduce it to."""
    grid, shaft = cx.examples.power_system, cx.examples.bolted_shaft
    return {
        "power_system(4)": (grid(4), 20),
        "power_system(4, infinite_bus=False)": (grid(4, False), 24),
        "power_system(20)": (grid(20), 100),
        "bolted_shaft()": (shaft(), 12),
        "bolted_shaft(6)": (shaft(6), 30),
    }


def gains_table() -> None:
    """Print the errors beside those of reducing each part alone, and the bound's tightness."""
    header("network", "states", "total", '"auto"', '"lyapunov"', "alone")
    omega = np.geomspace(1e-3, 1e6, 4000)
    for name, (net, total) in engineered().items():
        auto, plain = (
            cx.interconnected_balancing(net, gramians=kind).report(total)
            for kind in ("auto", "lyapunov")
        )
        parts = [
            cx.balred(p, auto.orders[p.name], name=p.name) if p.nstates else p for p in net.syslist
        ]
        wired = ct.InterconnectedSystem(parts, inputs=net.input_labels, outputs=net.output_labels)
        for key in ("connect_map", "input_map", "output_map"):
            setattr(wired, key, getattr(net, key))
        alone, full = ct.linearize(wired, 0, 0, eps=1.0), net(1j * omega, squeeze=False)
        size, gap = (
            np.linalg.norm(values, axis=(0, 1)).max()
            for values in (full, full - alone(1j * omega, squeeze=False))
        )
        errors = auto.error, plain.error, np.inf if alone.poles().real.max() > 1e-8 else gap
        row(
            name,
            net.nstates,
            total,
            *(f"{e / size:.2g}" if e < np.inf else "unstable" for e in errors),
        )
    header("network", "least total with a bound", "bound / error, from there up")
    for name, net in [
        ("two_masses()", cx.examples.two_masses()),
        ("power_system(4)", cx.examples.power_system()),
        ("bolted_shaft()", cx.examples.bolted_shaft()),
    ]:
        bal = cx.interconnected_balancing(net, gramians="combined")
        reports = [bal.report(total) for total in range(2, net.nstates - 2, 2)]
        rounding = 1e-9 * cx.norm_bounds(net).hinf
        ratios = {
            r.order: r.error_bound / r.error
            for r in reports
            if r.error_bound and r.error > rounding
        }
        row(name, min(ratios), f"{min(ratios.values()):.2g} to {max(ratios.values()):.2g}")


def auto_beside_lyapunov(rounds: int) -> None:
    header("network", "states", "lyapunov s", "auto / lyapunov", "lyapunov / our balred")
    grids = {f"power_system({n})": (cx.examples.power_system(n), 5 * n) for n in (20, 40, 80)}
    for name, (net, total) in {**grids, "bolted_shaft(6)": engineered()["bolted_shaft(6)"]}.items():
        reduce = partial(cx.interconnected_reduction, net, total)
        plain, auto, whole = best_times(
            partial(reduce, gramians="lyapunov"), reduce, partial(cx.balred, net, 20), rounds=rounds
        )
        row(name, net.nstates, plain, auto / plain, plain / whole)


def building(zones: int) -> ct.LinearICSystem:
    """Return rooms of ten thermal masses each, on a square floor plan, with walls between."""
    rng, side, rooms = np.random.default_rng(0), int(np.ceil(zones**0.5)), []
    links = np.eye(9, 10, 1) - np.eye(10)[[0, 1, 2, 3, 4, 0, 6, 7, 8]]  # a wall, and a slab
    for i in range(zones):
        capacity = 1e5 * np.array([2, 4, 9, 9, 1, 5, 10, 10, 10, 10]) * rng.uniform(0.6, 1.4, 10)
        conductance = np.array([120, 200, 200, 15, 15, 150, 300, 300, 300]) * rng.uniform(
            0.6, 1.4, 9
        )
        outside = 15 * np.eye(10)[0] + 300 * np.eye(10)[5]
        A = -links.T * conductance @ links - np.diag(outside)
        B = np.column_stack([np.eye(10)[0], outside])
        signals = {"inputs": [f"q{i}", "weather"], "outputs": f"T{i}", "name": f"room{i}"}
        rooms.append(
            ct.ss(A / capacity[:, None], B / capacity[:, None], np.eye(1, 10), 0, **signals)
        )
    beside = np.eye(zones, k=1) * (np.arange(zones) % side > 0) + np.eye(zones, k=side)
    flows = 60 * (beside + beside.T)
    D = np.column_stack([flows - np.diag(flows.sum(axis=1)), 1e3 * np.eye(zones)[0]])
    T, q = ([f"{key}{i}" for i in range(zones)] for key in "Tq")
    walls = ct.ss([], [], [], D, inputs=[*T, "heater"], outputs=q, name="walls")
    return ct.interconnect([*rooms, walls], inputs=["heater", "weather"], outputs=[T[0], T[-1]])


def many_parts() -> None:
    net = building(200)
    closed, reduce = ct.ss(*ct.ssdata(net)), partial(cx.interconnected_reduction, net)
    whole, total, within = best_times(
        partial(cx.balred, closed, 20), partial(reduce, 600), partial(reduce, rtol=0.01), rounds=1
    )
    header("rooms", "states", "balred, s", "to a total of 600 / that", "to 1% / that")
    row(200, net.nstates, whole, total / whole, within / whole)


def main() -> None:
    options = parser(__doc__, [52])
    options.add_argument("--table", action="store_true", help="print errors, in place of times")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    if args.table:
        gains_table()
        return table()
    many_parts()
    auto_beside_lyapunov(args.rounds)
    header("parts", "states", "lyapunov s", "combined s", "/ control.balred", "/ control.balred")
    for parts, nodes in [(10, 50), (5, 4), (10, 4), (25, 4)]:
        beside_balred(parts, nodes, args.rounds)
    header("states", "s", "literal s", "speed-up", "literal finished")
    for n in args.sizes:
        beside_literal(2, n // 4, args.rounds)


if __name__ == "__main__":
    main()
