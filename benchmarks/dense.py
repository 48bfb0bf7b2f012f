"""balred beside control.balred and pyMOR's BTReductor."""

import tracemalloc
import warnings
from functools import partial

import control as ct
import numpy as np
import scipy.linalg
from common import KINDS, best_times, header, make_model, parser, pymor_model, real_models, row
from pymor.reductors.bt import BTReductor

import control_ext as cx


def compare(name: str, sys: ct.StateSpace, rounds: int) -> float:
    """Print one row, and return the speed-up over control.balred."""
    order = min(20, sys.nstates // 2, len(cx.balreal(sys)[1]))
    ours, theirs, pymor, schur = best_times(
        lambda: cx.balred(sys, order),
        lambda: ct.balred(sys, order),
        lambda: BTReductor(pymor_model(sys)).reduce(order),
        lambda: scipy.linalg.schur(sys.A),
        rounds=rounds,
    )
    row(name, sys.nstates, ours, theirs / ours, pymor / ours, ours / schur)
    return theirs / ours


def extras(kind: str, rounds: int) -> None:
    """Print the cost of many orders, of tol=, and in memory."""
    sys, orders = make_model(kind, 400), range(2, 22)
    ours, theirs = best_times(
        lambda: cx.balred(sys, orders), lambda: ct.balred(sys, orders), rounds=rounds
    )
    cells = [kind, theirs / ours]

    sys = make_model(kind, 1000)
    top = cx.hsvd(sys)[0]
    for tol in (0.1 * top, 1e-3 * top):
        order = cx.balred(sys, tol=tol).nstates
        search, fixed = best_times(
            partial(cx.balred, sys, tol=tol), partial(cx.balred, sys, order), rounds=rounds
        )
        cells.append(f"{search / fixed:.3g} (order {order})")

    tracemalloc.start()
    cx.balred(sys, 20)
    row(*cells, tracemalloc.get_traced_memory()[1] / sys.A.nbytes)
    tracemalloc.stop()


def main() -> None:
    options = parser(__doc__, [10, 100, 400, 1000, 2000])
    options.add_argument("--sizes-only", action="store_true", help="skip the other tables")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    header("model", "states", "seconds", "control.balred / ours", "pyMOR / ours", "ours / schur")
    for n in args.sizes:
        ratios = [compare(kind, make_model(kind, n), args.rounds) for kind in KINDS]
        row("geometric mean", n, "", float(np.exp(np.log(ratios).mean())), "", "")
    if args.sizes_only:
        return
    for name, sys in real_models().items():
        compare(name, sys, args.rounds)
    header(
        "model",
        "20 orders: control.balred / ours",
        "tol = 0.1 σ₁ / fixed order",
        "tol = 0.001 σ₁ / fixed order",
        "peak memory, n × n arrays",
    )
    for kind in KINDS:
        extras(kind, args.rounds)


if __name__ == "__main__":
    main()
