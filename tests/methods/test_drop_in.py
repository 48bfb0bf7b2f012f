"""balred against control.balred: the same where that is right, and right where it is not."""

import os
import subprocess
import sys

import control as ct
import numpy as np
import pytest
import scipy.linalg
from support import distance, gramians, hinf, is_stable, random_system, transformed

import control_ext as cx

METHODS = ["truncate", "matchdc"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unstable", [0, 2])
@pytest.mark.parametrize("seed", range(8))
def test_same_transfer_function(seed, unstable, method):
    G = random_system(seed, 10, 1 + seed % 3, 1 + seed % 2, unstable=unstable)
    orders = [3, 5, 7]
    for ours, theirs in zip(
        cx.balred(G, orders, method), ct.balred(G, orders, method), strict=True
    ):
        assert ours.nstates == theirs.nstates
        assert distance(ours, theirs) < 1e-8


@pytest.mark.parametrize("orders", [3, 3.0, np.int64(3), np.array(3), [3], (3,), np.array([3.0])])
def test_one_order_gives_one_system(orders):
    G = random_system(0)
    assert distance(cx.balred(G, orders), ct.balred(G, orders)) < 1e-10


def test_a_fraction_is_rounded_down_as_control_does():
    G = random_system(0)
    with pytest.warns(UserWarning, match="not a whole number"):
        assert distance(cx.balred(G, 3.7), ct.balred(G, 3.7)) < 1e-10


def test_keywords_and_iterables():
    G = random_system(0)
    reduced = cx.balred(sys=G, orders=(k for k in (4, 2)), method="matchdc", alpha=0)
    assert [system.nstates for system in reduced] == [4, 2]
    assert cx.balred(G, []) == ct.balred(G, []) == []


def test_python_controls_own_tests_pass_with_the_override(tmp_path):
    folder = os.path.join(os.path.dirname(ct.__file__), "tests")
    if not os.path.isdir(folder):
        pytest.skip("this python-control was installed without its tests")
    (tmp_path / "pytest.ini").touch()
    script = (
        "import sys, control, control_ext, pytest; control_ext.register(override=True); "
        "code = pytest.main(sys.argv[1:]); "
        "assert sys.modules['control.tests.modelsimp_test'].balred is control_ext.balred; "
        "sys.exit(code)"
    )
    files = [os.path.join(folder, name) for name in ("modelsimp_test.py", "matlab_test.py")]
    options = ["-c", str(tmp_path / "pytest.ini"), "-p", "no:cacheprovider", "-k", "balred or hsvd"]
    run = subprocess.run(
        [sys.executable, "-c", script, *options, *files], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "5 passed" in run.stdout


# The faults of control.balred 0.10.2.


@pytest.mark.parametrize("dt", [0.1, True])
def test_discrete_time_is_reduced_in_discrete_time(dt):
    G = random_system(3, dt=dt)
    P, Q = gramians(G)
    hsv = np.sort(np.sqrt(np.linalg.eigvals(P @ Q).real))[::-1]
    np.testing.assert_allclose(cx.hsvd(G), hsv, rtol=1e-8)
    reduced = cx.balred(G, 4)
    assert reduced.dt is dt
    assert is_stable(reduced)
    assert hsv[4] <= hinf(G - reduced) <= 2 * hsv[4:].sum()
    np.testing.assert_allclose(cx.balred(G, 4, "matchdc").dcgain(), G.dcgain(), rtol=1e-9)


def test_transfer_functions():
    G = ct.tf([1, 11, 45, 32], [1, 15, 60, 200, 60])
    assert distance(cx.balred(G, 2), ct.balred(ct.ss(G), 2)) < 1e-10


@pytest.mark.parametrize("n, low, high", [(12, -3, 5), (20, -2, 4), (16, 2, 7), (10, -9, -5)])
def test_high_order_transfer_functions_with_spread_poles(n, low, high):
    poles = np.logspace(low, high, n)
    G = sum(ct.tf(pole, [1, pole]) for pole in poles)
    root = np.sqrt(poles)
    hsv = np.linalg.eigvalsh(np.outer(root, root) / np.add.outer(poles, poles))[::-1]
    np.testing.assert_allclose(cx.hsvd(G), hsv, rtol=1e-6)
    modal = ct.ss(np.diag(-poles), root[:, None], root[None], 0)
    omega = np.logspace(low - 1, high + 1, 60)
    assert distance(cx.balred(G, 5), ct.balred(modal, 5, alpha=0), omega) < 1e-6


def test_a_transfer_matrix_does_not_repeat_its_unstable_poles():
    lags = [ct.tf(pole, [1, pole]) for pole in np.logspace(-2, 6, 12)]
    shared = ct.tf(1, [1, -1])
    entries = [[sum(lags[i + j :: 3]) + shared for j in range(2)] for i in range(2)]
    G = ct.combine_tf(entries)
    assert np.isinf(cx.hsvd(G)).sum() == 1
    assert distance(cx.balred(G, tol=1e-8), G, np.logspace(-3, 7, 50)) < 1e-7


def test_labels_and_name():
    G = ct.ss(random_system(0), inputs=["f", "g"], outputs=["a", "b"], name="plant")
    reduced = cx.balred(G, 3)
    assert (reduced.input_labels, reduced.output_labels) == (["f", "g"], ["a", "b"])
    assert reduced.name == "plant$reduced"
    assert cx.balred(G, 3, name="small").name == "small"


@pytest.mark.parametrize("method", METHODS)
def test_alpha_keeps_slow_stable_modes(method):
    G = ct.ss(np.diag([-0.1, -1, -2, -3]), [[1e-3], [1], [1], [1]], np.ones((1, 4)), 0)
    assert abs(cx.balred(G, 2, method, -0.5).poles() + 0.1).min() < 1e-12
    assert abs(cx.balred(G, 2, method).poles() + 0.1).min() > 0.1
    assert distance(cx.balred(G, 2, "matchdc", -0.5), ct.balred(G, 2, "matchdc", -0.5)) < 1e-10
    sampled = cx.balred(ct.c2d(G, 0.1), 2, method, 0.95)
    assert abs(sampled.poles() - np.exp(-0.01)).min() < 1e-12


@pytest.mark.parametrize("gain", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "G", [random_system(1, 12), cx.examples.heated_rod(60)], ids=["random", "rod"]
)
def test_badly_scaled_states(G, gain):
    scale = 10 ** np.random.default_rng(0).uniform(-6, 6, G.nstates)
    assert distance(cx.balred(transformed(G, scale) * gain, 5), ct.balred(G, 5) * gain) < 1e-8


def test_small_singular_values_are_real_and_right():
    poles = np.arange(1.0, 13)
    G = ct.ss(np.diag(-poles), np.ones((12, 1)), np.ones((1, 12)), 0)
    # P = Q is a section of the Hilbert matrix, whose inverse is known in integers.
    inverse = scipy.linalg.invhilbert(13, exact=True).astype(object)
    last = inverse[:12, 1:] * inverse[12, 0] - np.outer(inverse[:12, 0], inverse[12, 1:])
    smallest = float(inverse[12, 0]) / np.linalg.norm(last.astype(float), 2)
    hsv = cx.hsvd(G)
    assert hsv.dtype == float
    assert (np.diff(hsv) < 0).all()
    np.testing.assert_allclose(hsv[-1], smallest, rtol=1e-3)


def test_static_gain():
    G = ct.ss([], [], [], [[2.0, 3.0]])
    assert cx.hsvd(G).shape == (0,)
    np.testing.assert_array_equal(cx.balred(G, 0).D, G.D)
    with pytest.warns(UserWarning, match="above the 0 states"):
        assert cx.balred(ct.tf(2, 1), 3).nstates == 0


def test_orders_out_of_range():
    G = random_system(0)
    with pytest.raises(ValueError, match="zero or more"):
        cx.balred(G, -1)
    with pytest.warns(UserWarning, match="above the 8 states") as caught:
        assert distance(cx.balred(G, 50), G) < 1e-10
    assert caught[0].filename == __file__
