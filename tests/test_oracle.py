"""The oracle against mpmath, on numbers that double precision cannot evaluate."""

import control as ct
import mpmath as mp
import numpy as np
import pytest
import scipy.signal
from oracle import Exact, exact_response, loop_poles, window_energy
from user_models import mixed_sensitivity, s

PLANT = ct.ss(30 / (4 * s + 1) / (0.1 * s + 1) ** 2)


def matrices(sys):
    return [mp.matrix(M.tolist()) for M in ct.ssdata(sys)]


def by_size(poles):
    return sorted((abs(complex(p)), complex(p).real) for p in poles)


def test_response_and_poles_of_a_stiff_controller():
    K = mixed_sensitivity(PLANT, 2.0)
    with mp.workdps(60):
        A, B, C, D = matrices(K)
        values = [(C * (1j * w * mp.eye(len(A)) - A) ** -1 * B + D)[0] for w in (1e-4, 1.0, 1e9)]
        poles = mp.eig(A, right=False)
    np.testing.assert_allclose(
        exact_response(K, [1e-4, 1, 1e9]).ravel(), np.array(values, complex), 1e-14
    )
    np.testing.assert_allclose(by_size(Exact(K).poles), by_size(poles), 1e-12)


def test_response_of_a_narrow_filter():
    b, a = scipy.signal.cheby1(7, 1, 0.01)
    with mp.workdps(60):
        z = mp.expj(0.02)
        num, den = (sum(c * z**k for k, c in enumerate(p[::-1].tolist())) for p in (b, a))
        expected = complex(num / den)
    assert exact_response(ct.tf(b, a, True), [0.02]).item() == pytest.approx(expected, rel=1e-13)


def test_loop_poles():
    K = ct.ss((s + 1) / (s + 9) / 10)
    expected = ct.feedback(PLANT + 0.5, K).poles()
    np.testing.assert_allclose(by_size(loop_poles(PLANT + 0.5, K)), by_size(expected), 1e-10)


def test_window_energy():
    first, second = ct.tf(1, [1, 1], 0), ct.ss(-3, 1, 2, 0, 0)
    expected = mp.quad(lambda t: (mp.exp(-t) - 2 * mp.exp(-3 * t)) ** 2, [0, 0.5]) ** 0.5
    assert window_energy(first, second, 0.5)[0] == pytest.approx(float(expected), rel=1e-13)
    sampled = window_energy(ct.ss(0.5, 1, 1, 0, 1), ct.ss(0, 1, 1, 0, 1), 4)
    np.testing.assert_allclose(np.square(sampled), [21 / 64, 85 / 64], 1e-14)
