import control as ct
import numpy as np
import pytest
import scipy.linalg
from support import (
    CONTINUOUS_FILES,
    benchmark_model,
    distance,
    gramians,
    hinf,
    is_stable,
    random_system,
    sampled_peak,
    transformed,
)

import control_ext as cx


def hankel_norm(G):
    P, Q = gramians(G)
    return np.sqrt(abs(np.linalg.eigvals(P @ Q)).max())


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 2), (1, 3), (4, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_error_is_optimal_and_within_the_tail(seed, m, p, dt):
    G = random_system(seed, 7, m, p, dt)
    bal = cx.hankel_balancing(G)
    for order in range(5):
        report = bal.report(order)
        error = G - report.system
        assert report.system.nstates == order
        assert is_stable(report.system)
        assert hankel_norm(error) == pytest.approx(bal.hsv[order], rel=1e-5)
        assert report.error == pytest.approx(sampled_peak(error), rel=1e-6)
        assert report.error <= report.error_bound * (1 + 1e-9)
        assert report.error_bound == pytest.approx(cx.balancing(G).error_bound(order) / 2)
        np.testing.assert_allclose(report.left @ report.right, np.eye(order), atol=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_repeated_values(dt):
    one = random_system(1, 4, 1, 1, dt)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
    G = transformed(ct.append(one, one, one), Q)
    bal = cx.hankel_balancing(G)
    for order in (0, 3, 6):
        report = bal.report(order)
        assert hankel_norm(G - report.system) == pytest.approx(bal.hsv[order], rel=1e-6)
        assert hinf(G - report.system) <= report.error_bound * (1 + 1e-8)
    with pytest.warns(UserWarning, match="inside a repeated singular value.*using order 3"):
        bal.reduce(4)


def test_an_all_pass_model_becomes_a_constant():
    report = cx.hankel_balancing(ct.tf([1, -3, 2], [1, 3, 2])).report(0)
    assert report.error == pytest.approx(1)
    assert report.error_bound == pytest.approx(1)


def test_left_gives_the_nearest_free_response():
    G = random_system(2, 6, 2, 2)
    report = cx.hankel_balancing(G).report(3)
    Gr, x = report.system, np.arange(6.0)
    both = ct.ss(scipy.linalg.block_diag(G.A, Gr.A), np.zeros((9, 2)), np.hstack([G.C, -Gr.C]), 0)
    gradient = gramians(both)[1] @ np.append(x, report.left @ x)
    np.testing.assert_allclose(gradient[6:], 0, atol=1e-9)


def test_the_result_does_not_depend_on_the_coordinates():
    G = random_system(3, 9, 3, 2)
    T = np.random.default_rng(0).standard_normal((9, 9))
    assert distance(cx.hankel_reduction(transformed(G, T), 3), cx.hankel_reduction(G, 3)) < 1e-8


@pytest.mark.parametrize("name", CONTINUOUS_FILES)
def test_real_models(name):
    G, published = benchmark_model(name)
    order = 4 if name in ("pde", "heat-cont") else 20
    report = cx.hankel_balancing(G).report(order)
    assert published[order] <= report.error <= published[order:].sum()
    if name == "beam":
        # LAPACK's Schur form moves its peak by up to 3e-9, depending on the processor. That is
        # more than the limit below, so both sides of the difference start from that form.
        T, Z = scipy.linalg.schur(G.A)
        G = ct.ss(T, Z.T @ G.B, G.C @ Z, G.D)
        report = cx.hankel_balancing(G).report(order)
    assert cx.hsvd(G - report.system)[0] == pytest.approx(published[order], rel=1e-5)
