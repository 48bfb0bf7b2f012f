"""Agreement with pyMOR, where it is installed and has the method."""

import control as ct
import numpy as np
import pytest
from support import distance, passive_system, random_system

import control_ext as cx

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("reduce", "reductor", "model"),
    [
        (cx.balred, "BTReductor", random_system),
        (
            cx.coprime_reduction,
            "LQGBTReductor",
            lambda seed, n: random_system(seed, n, unstable=2, feedthrough=False),
        ),
        (cx.passive_reduction, "PRBTReductor", passive_system),
    ],
)
def test_same_reduced_model(reduce, reductor, model, seed):
    reductors = pytest.importorskip("pymor.reductors.bt")
    from pymor.models.iosys import LTIModel

    G = model(seed, 12)
    full = LTIModel.from_matrices(G.A, G.B, G.C, G.D)
    A, B, C, D, E = getattr(reductors, reductor)(full).reduce(5).to_matrices()[:5]
    if E is not None:
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    assert distance(reduce(G, 5), ct.ss(A, B, C, D)) < 1e-7
