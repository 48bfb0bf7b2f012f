import control as ct
import numpy as np
import pytest
import scipy.linalg
from support import (
    benchmark_model,
    distance,
    hinf,
    is_stable,
    passive_system,
    response,
    sampled_peak,
)
from user_models import beam_matrices, s, structure

import control_ext as cx


def least_dissipation(G):
    omega = np.linspace(1e-4, np.pi, 1500) / G.dt if G.dt else np.logspace(-4, 5, 1500)
    values = response(G, omega)
    return np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() / 2


def collocated(floors=12):
    G = cx.examples.shear_building(floors)
    return ct.ss(G.A, G.B, G.C @ G.A, 0)


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("feedthrough", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_every_order_is_passive(seed, feedthrough, dt, method):
    G = passive_system(seed, 8, 2, dt, feedthrough)
    bal = cx.passive_balancing(G)
    assert bal.hsv.max() <= 1
    for order in range(0, 8, 2):
        report = bal.report(order, method)
        assert is_stable(report.system)
        assert least_dissipation(report.system) >= -1e-12 * hinf(G)
        assert report.error == pytest.approx(sampled_peak(G - report.system), rel=1e-6)
        assert report.error_bound is None
        assert (report.regularization == 0) == feedthrough
        assert report.added_feedthrough <= report.regularization * (1 + 1e-6)
    assert distance(bal.reduce(8), G) < 1e-9


@pytest.mark.parametrize("dt", [0, 0.1])
def test_values_are_those_of_both_riccati_equations(dt):
    G = passive_system(0, 6, 2, dt)
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    zero, R = np.zeros((6, 6)), -G.D - G.D.T
    product = solve(G.A, G.B, zero, R, s=-G.C.T) @ solve(G.A.T, G.C.T, zero, R, s=-G.B)
    expected = np.sqrt(np.sort(np.linalg.eigvals(product).real)[::-1])
    np.testing.assert_allclose(cx.passive_balancing(G).hsv, expected, rtol=1e-7)


def test_a_collocated_structure_stays_passive_where_balred_does_not():
    G = collocated()
    G = G + ct.ss(ct.tf(1, [1, 3]))
    bal = cx.passive_balancing(G)
    orders = range(1, 12)
    assert min(least_dissipation(Gr) for Gr in cx.balred(G, orders)) < -1e-6
    assert min(least_dissipation(Gr) for Gr in bal.reduce(orders)) >= -1e-12
    assert "added to G to balance it" in str(bal.report(4))
    assert "added to D" in str(bal.report(4))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_undamped_and_rigid_body_modes_are_kept(dt):
    free_mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[0, 1]], 0)
    G = passive_system(1, 6, 1) + free_mass + ct.ss(ct.tf([1, 0], [1, 0, 4]))
    G = G.sample(dt, "bilinear") if dt else G
    report = cx.passive_balancing(G).report(7)
    assert np.isinf(cx.passive_balancing(G).hsv).sum() == 3  # the position is not seen
    assert least_dissipation(report.system) >= -1e-7


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (ct.tf(1, [1, 1, 1]), "at .* rad/s"),
        (ct.tf(-1, [1, 1]), "at 0 rad/s"),
        (ct.tf(1, [1, -0.5], 0.1), "at 31.42 rad/s"),
        (ct.tf([1, 0.01, 1.1], [1, 0.01, 1]), "at 1.* rad/s"),
        (ct.tf(1, [1, -1]) + 5, "unstable mode"),
        (ct.tf(-1, [1, 0]) + 5, "not lossless"),
        (ct.tf(1, [1, 0, 0]), "not lossless"),
        (ct.tf(1, [1, 0, 1]), "not lossless"),
        (ct.tf(1, [1, -1], 1), "at .* rad/s"),
        (ct.ss(-1, [[1, 1]], 1, [[1, 1]]), "2 input"),
    ],
)
def test_a_model_that_is_not_passive_is_refused(G, message):
    with pytest.raises(ValueError, match=f"not passive.*{message}"):
        cx.passive_reduction(G, 1)


@pytest.mark.parametrize("name", ["build", "iss"])
def test_real_structures(name):
    G, _ = benchmark_model(name)
    if name == "iss":  # in modal form, so this output is the collocated velocity
        G = ct.ss(G.A, G.B, G.B.T, 0)
    report = cx.passive_balancing(G).report(30)
    assert least_dissipation(report.system) >= -1e-12 * hinf(G)
    assert report.error == pytest.approx(hinf(G - report.system), rel=1e-6)


def test_a_larger_regularization_trades_feedthrough_for_accuracy():
    G, _ = benchmark_model("build")
    small, large = (cx.passive_balancing(G, regularization=r).report(20) for r in (1e-8, 1e-3))
    assert large.error < small.error / 2
    assert least_dissipation(large.system) >= -1e-12 * hinf(G)


def test_no_regularization_where_one_is_needed():
    with pytest.raises(ValueError, match="regularization=0; give a larger"):
        cx.passive_reduction(collocated(), 2, regularization=0)


@pytest.mark.parametrize("dt", [0, 1e-3])
@pytest.mark.parametrize(
    "slow",
    [
        1 / (s - 0.02),
        (s + 0.1) / s**2,
        3 * s / (s * s + 9) - s / (s * s + 2),
        (s + 0.1) / (s * s + 1),
    ],
)
def test_a_fault_in_the_kept_modes_is_found_beside_fast_ones(slow, dt):
    G = ct.ss(slow) + ct.ss(3e6 / (s + 2e6)) + ct.ss(1e5 / (s + 1e5))
    with pytest.raises(ValueError, match="not passive"):
        cx.passive_balancing(G.sample(dt, "bilinear") if dt else G)


def test_a_slow_pole_hides_no_active_range():
    with pytest.raises(ValueError, match="not passive"):
        cx.passive_balancing(1 / (s + 1e-6) / (s + 1e4))


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
def test_a_cantilever_keeps_its_main_resonance(method):
    M, K = beam_matrices(12, 2.0, 3e3, 4.0)
    G = structure(M[2:, 2:], K[2:, 2:], 0, 2e-5, -2, -2, velocity=True)
    bal, plain = cx.passive_balancing(G), cx.balancing(G)
    for order in (2, 6, 12):
        report = bal.report(order, method)
        assert report.error <= 4 * plain.report(order, method).error
        assert least_dissipation(report.system) >= -1e-12 * hinf(G)


def test_matchdc_keeps_the_dc_gain():
    G = passive_system(2, 8, 2)
    Gr = cx.passive_reduction(G, 3, "matchdc")
    np.testing.assert_allclose(Gr.dcgain(), G.dcgain(), rtol=1e-10)


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("feedthrough", [True, False])
def test_s_parameters_keep_a_gain_of_at_most_one(feedthrough, dt, method):
    Z = passive_system(3, 8, 2, dt, feedthrough)
    S = np.eye(2) - 2 * ct.feedback(ct.ss([], [], [], np.eye(2), dt), Z)
    for G in (S, S[0, :]):
        for order in range(0, 8, 2):
            report = cx.passive_balancing(G, scattering=True).report(order, method)
            assert is_stable(report.system) and sampled_peak(report.system) <= 1 + 1e-11
            assert report.error == pytest.approx(sampled_peak(G - report.system), rel=1e-5)
    with pytest.raises(ValueError, match=r"not passive.*gain is above 1"):
        cx.passive_reduction(S * (1.001 / sampled_peak(S)), 2, scattering=True)


def test_bounded_real_values():
    G = passive_system(0, 6, 2)
    G = G * (0.8 / hinf(G))

    def gramian(A, B, C, D):
        return scipy.linalg.solve_continuous_are(A, B, C.T @ C, D.T @ D - np.eye(2), s=C.T @ D)

    product = gramian(G.A, G.B, G.C, G.D) @ gramian(G.A.T, G.C.T, G.B.T, G.D.T)
    expected = np.sqrt(np.sort(np.linalg.eigvals(product).real)[::-1])
    np.testing.assert_allclose(cx.passive_balancing(G, scattering=True).hsv, expected, rtol=1e-6)
