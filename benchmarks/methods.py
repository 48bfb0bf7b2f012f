"""The other dense methods, beside our own balred and beside pyMOR's counterparts."""

import warnings
from typing import Any

import control as ct
import numpy as np
from common import KINDS, best_times, header, make_model, parser, pymor_model, row
from pymor.reductors.bt import BTReductor, LQGBTReductor, PRBTReductor

import control_ext as cx

ORDER = 10


def beside_balred(kind: str, n: int, rounds: int) -> None:
    G, W = make_model(kind, n), ct.tf([1, 10], [1, 1, 1])
    plain, *others = best_times(
        lambda: cx.balred(G, ORDER),
        lambda: cx.weighted_reduction(G, ORDER, input_weight=W, output_weight=W),
        lambda: cx.partial_reduction(G, ORDER, keep_states=slice(10), blend=0.5),
        lambda: cx.state_retaining_balancing(G).report(ORDER).state_errors,
        rounds=rounds,
    )
    row(kind, n, *(seconds / plain for seconds in others))


def beside_pymor(kind: str, n: int, rounds: int) -> None:
    G = make_model(kind, n)
    passive = ct.ss(G.A, G.B, G.B.T, np.eye(2))

    def peer(reductor: Any, sys: ct.StateSpace) -> Any:
        return lambda: reductor(pymor_model(sys)).reduce(ORDER)

    coprime, lqgbt, positive, prbt, hankel, band, window, plain = best_times(
        lambda: cx.coprime_reduction(G, ORDER),
        peer(LQGBTReductor, G),
        lambda: cx.passive_reduction(passive, ORDER),
        peer(PRBTReductor, passive),
        lambda: cx.hankel_reduction(G, ORDER),
        lambda: cx.limited_reduction(G, ORDER, omega=(1, 10)),
        lambda: cx.limited_reduction(G, ORDER, time=(0, 5)),
        peer(BTReductor, G),
        rounds=rounds,
    )
    row(kind, n, lqgbt / coprime, prbt / positive, plain / hankel, plain / band, plain / window)


def main() -> None:
    options = parser(__doc__, [1000])
    options.add_argument("--peer-sizes", type=int, nargs="*", default=[500], help="beside pyMOR")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    header("model", "states", "weighted / balred", "partial / balred", "state-retaining / balred")
    for n in args.sizes:
        for kind in KINDS:
            beside_balred(kind, n, args.rounds)
    header(
        "model",
        "states",
        "LQGBT / coprime",
        "PRBT / passive",
        "BT / hankel",
        "BT / band",
        "BT / window",
    )
    for n in args.peer_sizes:
        for kind in KINDS:
            beside_pymor(kind, n, args.rounds)


if __name__ == "__main__":
    main()
