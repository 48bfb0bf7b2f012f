"""interconnected_reduction beside the literal inequalities, and beside control.balred."""

import time
import warnings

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


def main() -> None:
    options = parser(__doc__, [52])
    options.add_argument("--table", action="store_true", help="print errors, in place of times")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    if args.table:
        return table()
    header("parts", "states", "lyapunov s", "combined s", "/ control.balred", "/ control.balred")
    for parts, nodes in [(10, 50), (5, 4), (10, 4), (25, 4), (50, 4)]:
        beside_balred(parts, nodes, args.rounds)
    header("states", "s", "literal s", "speed-up", "literal finished")
    for n in args.sizes:
        beside_literal(2, n // 4, args.rounds)


if __name__ == "__main__":
    main()
