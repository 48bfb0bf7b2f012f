import control as ct
import numpy as np
import pytest
import scipy.linalg
from support import (
    benchmark_model,
    distance,
    hinf,
    is_stable,
    lqg_controller,
    random_system,
    response,
)

import control_ext as cx


def riccati(G):
    solve = scipy.linalg.solve_discrete_are if G.dt else scipy.linalg.solve_continuous_are
    return solve(G.A, G.B, G.C.T @ G.C, np.eye(G.ninputs) + G.D.T @ G.D, s=G.C.T @ G.D)


def lqg_values(G):
    """The factors' singular values, from both Riccati equations."""
    dual = ct.ss(G.A.T, G.C.T, G.B.T, G.D.T, G.dt)
    squares = np.sort(np.linalg.eigvals(riccati(G) @ riccati(dual)).real)[::-1]
    return np.sqrt(squares / (1 + squares))


def chordal_distance(G, H, omega):
    def graph(values):
        identity = np.broadcast_to(np.eye(G.ninputs), (len(omega), G.ninputs, G.ninputs))
        Q = np.linalg.qr(np.concatenate([values, identity], axis=1))[0]
        return Q @ Q.conj().transpose(0, 2, 1)

    gap = graph(response(G, omega)) - graph(response(H, omega))
    return np.linalg.norm(gap, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_values_bound_and_gap(seed, dt):
    G = random_system(seed, 7, 2, 3, dt, unstable=2)
    bal = cx.coprime_balancing(G)
    np.testing.assert_allclose(bal.hsv, lqg_values(G), rtol=1e-6)
    assert bal.hsv.max() < 1
    for order in range(7):
        report = bal.report(order)
        assert report.system.nstates == order
        assert bal.hsv[order] <= report.error * (1 + 1e-9) <= report.error_bound * (1 + 1e-8)
        gap = chordal_distance(G, report.system, np.linspace(0.01, 31, 100))
        assert gap <= report.error * (1 + 1e-8)
        assert report.stable == is_stable(report.system)
        np.testing.assert_allclose(report.left @ G.A @ report.right, report.system.A, atol=1e-8)
    assert distance(bal.reduce(7), G) < 1e-9


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_a_controller_with_enough_margin_stabilizes_the_reduction(seed, dt):
    G = random_system(seed, 10, 1, 1, dt, unstable=1, feedthrough=False)
    K = lqg_controller(G)
    four = ct.feedback(ct.append(G, K), np.array([[0, 1], [-1, 0]]))
    four = ct.ss(four.A, four.B, four.C * [[1], [-1]], [[0, 1], [0, 0]], dt)
    Gr = cx.coprime_reduction(G, tol=0.99 / hinf(four))
    assert is_stable(ct.feedback(Gr, K))


def test_unstable_dynamics_are_reduced_too():
    G = ct.zpk([-1], [0.1, 0.2, -5000], 250000)
    Gr = cx.coprime_reduction(G, tol=0.1)
    assert Gr.nstates == 1
    assert distance(ct.feedback(Gr), ct.feedback(G)) < 0.1
    with pytest.warns(UserWarning, match="below the 2 unstable"):
        cx.balred(G, 1)


def test_a_stable_model_that_comes_back_unstable_warns():
    G = ct.tf([100, 100], [1, 0.2, 1]) * ct.tf(1, [0.01, 1])
    with pytest.warns(UserWarning, match="unstable, although sys is stable"):
        reports = [cx.coprime_balancing(G).report(order) for order in (1, 2)]
    assert not all(report.stable for report in reports)
    assert all(np.isfinite(report.error) for report in reports)


@pytest.mark.parametrize("pole", [0.0, 2.0])
@pytest.mark.parametrize(("b", "c"), [(0, 1), (1, 0)])
@pytest.mark.filterwarnings("ignore:sys has 1 unstable mode")
def test_hidden_unstable_modes_are_dropped(pole, b, c):
    G = ct.ss(np.diag([pole, -1]), [[b], [1]], [[c, 1]], 0)
    assert cx.coprime_reduction(G, 1)(2j) == pytest.approx(1 / (1 + 2j))


@pytest.mark.filterwarnings("ignore:the reduction to order")
@pytest.mark.parametrize("name", ["build", "CDplayer", "iss", "beam"])
def test_real_models(name):
    G, _ = benchmark_model(name)
    bal = cx.coprime_balancing(G)
    report = bal.report(30)
    assert bal.hsv.max() < 1
    gap = chordal_distance(G, report.system, np.logspace(-2, 5, 60))
    assert gap <= report.error * (1 + 1e-6) <= report.error_bound
