"""Time sparse_reduction beside pyMOR's BTReductor, and show how time and memory grow.

Each run has a process of its own, so that its peak memory can be read. Both reduce to
the same order, and both errors are taken from sparse solves on the same frequency grid.
"""

import multiprocessing
import resource
import time
from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.sparse.linalg
from common import best_times, header, parser, real_models, row

import control_ext as cx

MODELS = {  # the model for about n states, the order, and the frequencies of the check
    "convection-diffusion": (lambda n: cx.examples.convection_diffusion(round(n**0.5)), 10, 1e3),
    "3-D heat": (lambda n: cx.examples.heated_cube(round(n ** (1 / 3))), 10, 1e3),
    "membrane": (lambda n: cx.examples.membrane(round((n / 2) ** 0.5)), 30, 50),
}


def ours(A: Any, B: Any, C: Any, E: Any, order: int) -> tuple[Any, ...]:
    return ct.ssdata(cx.sparse_reduction(A, B, C, 0, E, orders=order, progress=False))[:3]


def pymor(A: Any, B: Any, C: Any, E: Any, order: int) -> tuple[Any, ...]:
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    mass = E if (E.data != 1).any() else None
    reduced = BTReductor(LTIModel.from_matrices(A, B, C, None, mass)).reduce(order)
    A, B, C, _, E = reduced.to_matrices()[:5]
    return (A, B, C) if E is None else (np.linalg.solve(E, A), np.linalg.solve(E, B), C)


def run(reduce: Any, name: str, n: int) -> tuple[float, float, tuple[Any, ...]]:
    """Return seconds, peak memory in GB, and the reduced matrices."""
    if reduce is pymor:
        from pymor.core.logger import set_log_levels

        set_log_levels({"pymor": "ERROR"})
    build, order, _ = MODELS[name]
    A, B, C, _, E = build(1500)
    reduce(A, B, C, E, 4)  # so that imports are not timed
    A, B, C, _, E = build(n)
    start = time.perf_counter()
    reduced = reduce(A, B, C, E, order)
    seconds = time.perf_counter() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, reduced


def isolated(*arguments: Any) -> Any:
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(run, arguments)


def compare(name: str, n: int, rounds: int, peer: bool = True) -> None:
    runs = [
        min((isolated(reduce, name, n) for _ in range(rounds)), key=lambda result: result[0])
        for reduce in [ours, pymor][: 1 + peer]
    ]
    build, _, top = MODELS[name]
    A, B, C, _, E = build(n)
    points = [0.0, *(1j * np.geomspace(top / 30, top, 4))] if peer else [0.0]
    solve = scipy.sparse.linalg.spsolve
    full = [C @ solve(s * E - A, B, "MMD_AT_PLUS_A").reshape(B.shape) for s in points]
    cells: list[Any] = []
    for seconds, memory, reduced in runs:
        Gr = ct.ss(*reduced, 0)
        errors = [abs(Gr(s, squeeze=False) - G).max() for s, G in zip(points, full, strict=True)]
        cells += [seconds, memory, float(max(errors) / abs(np.array(full)).max())]
    row(name, f"{len(B):,}", *cells, *([runs[1][0] / runs[0][0]] if peer else [""] * 4))


def crossover() -> None:
    header("model", "states", "dense time / low-rank time")
    models = [(name, MODELS[name][0](n)) for name in MODELS for n in (125, 250, 500, 1000)]
    models += [(name, ct.ssdata(sys)) for name, sys in real_models().items()]
    for name, model in models:
        solve = partial(cx.sparse_balancing, *model, progress=False)
        dense, lowrank = best_times(
            partial(solve, solver="dense"), partial(solve, solver="lowrank")
        )
        row(name, len(model[1]), dense / lowrank)


def main() -> None:
    options = parser(__doc__, [10_000, 40_000, 250_000])
    options.set_defaults(rounds=1)
    options.add_argument(
        "--others",
        type=int,
        nargs="*",
        default=[8_000, 16_000],
        help="sizes of the 3-D model and the membrane",
    )
    options.add_argument("--million", action="store_true", help="add 1,000,000 states, alone")
    options.add_argument("--crossover", action="store_true", help="add dense against low-rank")
    args = options.parse_args()
    header("model", "states", "s", "GB", "error", "pyMOR s", "GB", "error", "speed-up")
    for name in MODELS:
        for n in args.sizes if name == "convection-diffusion" else args.others:
            compare(name, n, args.rounds)
    if args.million:
        compare("convection-diffusion", 1_000_000, 1, peer=False)
    if args.crossover:
        crossover()


if __name__ == "__main__":
    main()
