"""scipy.signal's systems."""

import numpy as np
import pytest
import scipy.signal

import control_ext as cx


@pytest.mark.parametrize("order", [1, 7, 16])
@pytest.mark.parametrize("design", ["ellip", "butter"])
@pytest.mark.parametrize("analog", [True, False])
def test_zeros_and_poles_keep_their_digits(order, design, analog):
    band = [0.001, 0.002]
    zpk = scipy.signal.iirfilter(order, band, 1, 60, ftype=design, analog=analog, output="zpk")
    sys = scipy.signal.lti(*zpk) if analog else scipy.signal.dlti(*zpk, dt=0.5)
    report = cx.balancing(sys).report(tol=1e-7)
    omega = np.geomspace(3e-4, 2e-2, 300)
    points = 1j * omega if analog else np.exp(1j * omega)
    zeros, poles, gain = zpk
    expected = gain * np.prod(points - zeros[:, None], 0) / np.prod(points - poles[:, None], 0)
    assert abs(report.system(points) - expected).max() < 1e-6
    assert report.system.dt == (0 if analog else 0.5)


def test_several_outputs_and_an_unspecified_period():
    Gr = cx.balred(scipy.signal.dlti([[0, 1], [1, 2]], [1, -0.5]), 1)
    assert Gr.dt is True
    np.testing.assert_allclose(Gr.dcgain().ravel(), [2, 6])
    with pytest.raises(ValueError, match="improper"):
        cx.hsvd(scipy.signal.lti([1, 2], [-1], 1))
