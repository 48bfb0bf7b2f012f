"""Models on which a balancing easily goes wrong."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from support import distance, gramians, hinf, is_stable, random_system, transformed

import control_ext as cx


def dense(G, seed=0, condition=1.0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal(G.A.shape))[0] for _ in range(2))
    return transformed(G, U * np.geomspace(1, condition, G.nstates) @ V)


def with_ports(A, dt=0, seed=0):
    rng = np.random.default_rng(seed)
    return ct.ss(A, rng.standard_normal((len(A), 2)), rng.standard_normal((2, len(A))), 0, dt)


@pytest.mark.parametrize("condition", [1, 100])
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("chain", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_integrators_stay_whole_in_dense_coordinates(seed, chain, dt, condition):
    stable = random_system(seed, 6, dt=dt)
    integrators = with_ports(np.eye(chain, k=1) + dt * np.eye(chain), dt)
    G = dense(stable + integrators, seed, condition)
    hsv = cx.hsvd(G)
    assert np.isinf(hsv).sum() == chain
    np.testing.assert_allclose(hsv[chain:], cx.hsvd(stable), rtol=1e-4, atol=1e-7)
    reduced = cx.balred(G, chain + 3)
    assert distance(reduced, cx.balred(stable, 3) + integrators, [0.3, 1, 3]) < 1e-6
    assert np.isinf(cx.hsvd(reduced)).sum() == chain


def test_rigid_body_and_undamped_modes():
    drift = np.diff(np.eye(6), axis=0)
    K = 1e4 * drift.T @ drift
    free = with_ports(np.block([[0 * K, np.eye(6)], [-K, -1e-3 * K]]))
    assert np.isinf(cx.hsvd(free)).sum() == 2
    undamped = dense(random_system(0, 4) + with_ports(np.array([[0, 3.0], [-3, 0]])))
    assert np.isinf(cx.hsvd(undamped)).sum() == 2


def test_a_stable_pole_beside_an_integrator_is_reduced():
    G = dense(with_ports(np.diag([0, -1e-5, -0.5, -1, -2])))
    assert np.isinf(cx.hsvd(G)).sum() == 1


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("low, high", [(-4, 7), (-9.5, -8.5), (8, 10)])
def test_stiff_and_slow_models_are_stable(low, high, rotate):
    poles = np.logspace(low, high, 12)
    root = np.sqrt(poles)
    G = ct.ss(np.diag(-poles), root[:, None], root[None], 0)
    hsv = np.linalg.eigvalsh(np.outer(root, root) / np.add.outer(poles, poles))[::-1]
    report = cx.balancing(dense(G) if rotate else G).report(4)
    assert report.stable
    # The chapter's Example 7.4: for these models the bound is the error.
    assert report.error == pytest.approx(2 * hsv[4:].sum(), rel=1e-4)
    assert report.error_bound == pytest.approx(2 * hsv[4:].sum(), rel=1e-4)


def test_a_stiff_cascade_of_repeated_poles_is_stable():
    G = ct.series(*[ct.ss(-pole, pole, 1, 0) for pole in [1e-4] * 4 + [1e7] * 2])
    np.testing.assert_allclose(cx.hsvd(G)[:4], cx.hsvd(ct.tf(1, [1, 1]) ** 4), rtol=1e-6)


def test_unstable_modes_are_kept():
    G = random_system(2, unstable=3)
    with pytest.warns(UserWarning, match="below the 3 unstable"):
        report = cx.balancing(G).report(1)
    assert (report.order, report.stable) == (3, False)
    unstable = np.sort(G.poles().real)[-3:]
    np.testing.assert_allclose(np.sort(report.system.poles().real), unstable)
    assert report.error == pytest.approx(hinf(G - report.system), rel=1e-6)
    assert cx.balred(ct.tf(1, [1, -3, 2]), 2).nstates == 2


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_non_minimal(dt, method):
    core, extra = random_system(0, 4, dt=dt), random_system(1, 3, dt=dt, feedthrough=False)
    G = dense(core + extra * np.zeros((2, 2)) + np.zeros((2, 2)) * extra)
    with pytest.warns(UserWarning, match="above the minimal order"):
        reduced = cx.balred(G, 8, method)
    assert reduced.nstates == 4
    assert distance(reduced, core) < 1e-10
    assert distance(cx.balred(G, 2, method), cx.balred(core, 2, method)) < 1e-9


@pytest.mark.filterwarnings("ignore:order . cuts inside a repeated")
@pytest.mark.parametrize("method", ["truncate", "matchdc"])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_all_pass(seed, order, method):
    den = np.polymul([1, 1, 2], [1, 0.4, 9])
    G = ct.ss(ct.tf(den * [1, -1, 1, -1, 1], den))
    report = cx.balancing(dense(G, seed) if seed else G).report(order, method)
    assert is_stable(report.system)
    assert report.error <= report.error_bound * (1 + 1e-8) + 1e-12
    assert report.error_bound <= 2 + 1e-9


@pytest.mark.parametrize("taps", [scipy.signal.firwin(41, 0.3), np.eye(9)[-1] + np.eye(9)[3]])
def test_fir_filters(taps):
    G = ct.tf(taps, np.eye(len(taps))[0], True)
    expected = scipy.linalg.svdvals(scipy.linalg.hankel(taps[1:]))
    np.testing.assert_allclose(cx.hsvd(G)[:8], expected[:8], atol=1e-12)
    report = cx.balancing(G).report(tol=1.5)
    assert report.stable
    n = len(taps) - 1
    delays = ct.ss(np.eye(n, k=-1), np.eye(n, 1), taps[None, 1:], taps[0], True)
    assert report.error == pytest.approx(hinf(delays - report.system), rel=1e-7)


def test_more_inputs_and_outputs_than_states():
    G = random_system(0, 3, m=7, p=5)
    assert distance(cx.balred(G, 2), ct.balred(G, 2)) < 1e-10


def test_no_input_reaches_the_states():
    G = random_system(0)
    G.B[:] = 0
    assert not cx.hsvd(G).any()
    with pytest.warns(UserWarning, match="above the minimal order"):
        report = cx.balancing(G).report(3, "matchdc")
    assert (report.order, report.error, report.error_bound) == (0, 0, 0)
    np.testing.assert_array_equal(report.system.D, G.D)


@pytest.mark.parametrize("structure", ["symmetric", "modal", "cascade", "second order"])
def test_structured_models_match_control(structure):
    rng = np.random.default_rng(0)
    n = 80
    M = rng.standard_normal((n, n))
    w = np.diag(np.linspace(1, 30, n // 2))
    A = {
        "symmetric": -M @ M.T - np.eye(n),
        "modal": np.kron(w, [[-0.02, 1], [-1, -0.02]]),
        "cascade": M * np.kron(np.tri(n // 4), np.ones((4, 4))) - 5 * np.eye(n),
        "second order": np.block([[0 * w, np.eye(n // 2)], [-w @ w, -0.04 * w]]),
    }[structure]
    G = transformed(with_ports(A), np.eye(n)[rng.permutation(n)])
    assert distance(cx.balred(G, 10), ct.balred(G, 10)) < 1e-9


NONLINEAR = ct.nlsys(lambda t, x, u, params: -(x**3) + u, states=1, inputs=1, outputs=1)


@pytest.mark.parametrize(
    "G, error, cause",
    [
        (ct.ss(np.nan, 1, 1, 0), ValueError, "NaN or Inf entries in A"),
        (ct.ss(-1, 1, 1, np.inf), ValueError, "NaN or Inf entries in D"),
        (ct.tf([1], [1, np.nan]), ValueError, "NaN or Inf entries in a denominator"),
        (ct.tf([1, 0, 0], [1, 1]), ValueError, "improper"),
        (NONLINEAR, TypeError, "nonlinear"),
        (ct.frd([1, 2], [1, 2]), TypeError, "frequency-response"),
        (np.eye(2), TypeError, "not ndarray"),
        (ct.ss(-1, 1e200, 1e200, 0), ValueError, "overflows"),
    ],
)
def test_bad_models(G, error, cause):
    with pytest.raises(error, match=cause):
        cx.balred(G, 1)


def test_the_size_limit_comes_before_any_copy():
    G = ct.ss(-1, 1, 1, 0)
    G.A, G.nstates = np.broadcast_to(0.0, (10**6, 10**6)), 10**6
    with pytest.raises(ValueError, match=r"10,000.*sparse_reduction"):
        cx.balred(G, 1)


@pytest.mark.parametrize("dt, alpha", [(0, 0.5), (0, np.nan), (0.1, -0.5), (0.1, 1.5)])
def test_alpha_out_of_range(dt, alpha):
    with pytest.raises(ValueError, match="alpha must be"):
        cx.balred(random_system(0, dt=dt), 2, alpha=alpha)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("split", [1e-17, 1e-16, 1e-14, 1e-12, 1e-9, 1e-5])
def test_a_double_real_pole_that_rounding_made_complex(split, dt):
    """SB03OD's factor is wrong here, by up to 100%."""
    rng = np.random.default_rng(0)
    A = np.triu(rng.standard_normal((6, 6)), 2) + np.diag([-0.2, -0.4, -0.4, -0.6, -0.1, -0.1])
    A[1, 2], A[2, 1], A[4, 5], A[5, 4], A[3, 3] = split, -split / 3, split, -split, dt * 0.6 - 0.6
    G = ct.ss(A, rng.standard_normal((6, 1)), rng.standard_normal((1, 6)), 0, dt)
    P, Q = gramians(G)
    expected = np.sqrt(np.sort(abs(np.linalg.eigvals(P @ Q)))[::-1])
    np.testing.assert_allclose(cx.hsvd(G)[:3], expected[:3], rtol=1e-9)


def test_rounding_in_a_short_chain_that_scaling_has_blown_up():
    taps = [1, 0.5, 0.2, 0.1]
    A = np.eye(4, k=-1) + 1e-16 * np.random.default_rng(0).standard_normal((4, 4))
    G = transformed(ct.ss(A, np.eye(4, 1), [taps], 0, True), 1e4 ** -np.arange(4.0))
    np.testing.assert_allclose(cx.hsvd(G), scipy.linalg.svdvals(scipy.linalg.hankel(taps)), 1e-10)


def test_a_sampled_resonance_that_is_not_seen():
    """SB03OD is wrong where a discrete right-hand side is zero on a 2 by 2 block."""
    A = (
        np.triu(np.full((5, 5), 0.3))
        + np.diag([-0.5, 0, 0, 0], -1)
        + np.diag([0, 0, 0.2, -0.6, 0.4])
    )
    G = ct.ss(A, np.ones((5, 1)), [[0, 0, 1, -2, 1]], 0, True)
    P, Q = (scipy.linalg.solve_discrete_lyapunov(M, F @ F.T) for M, F in ((A, G.B), (A.T, G.C.T)))
    expected = np.sort(np.linalg.eigvals(P @ Q).real)[::-1][:3] ** 0.5
    np.testing.assert_allclose(cx.hsvd(G)[:3], expected, rtol=1e-8)
