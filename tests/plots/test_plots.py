"""What the plots draw."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import random_system, response

import control_ext as cx


def test_singular_value_plot():
    bal = cx.balancing(random_system(0, unstable=2))
    plot = bal.plot(color="k", ms=3)
    assert isinstance(plot, ct.ControlPlot)
    values, bound = plot.lines[0, 0]
    np.testing.assert_array_equal(values.get_ydata(), bal.hsv[2:])
    np.testing.assert_array_equal(bound.get_ydata(), [bal.error_bound(k) for k in range(2, 8)])
    assert plot.axes[0, 0].get_yscale() == "log"
    assert bal.plot().figure is not plot.figure


def test_plots_use_the_axes_given():
    figure, axes = plt.subplots(3)
    bal = cx.balancing(random_system(0))
    assert bal.plot(ax=axes[0], title="mine").axes[0, 0] is axes[0]
    assert bal.report(3).plot(ax=axes[1:]).figure is figure
    assert (axes[0].get_title(), figure.get_suptitle(), len(plt.get_fignums())) == ("mine", "", 1)
    with pytest.raises(ValueError, match="ax must hold 2 by 1"):
        bal.report(3).plot(ax=axes[0])


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_reduction_plot(dt):
    G = random_system(0, dt=dt)
    report, plain = cx.balancing(G).report(3), cx.balred(G, 5)
    (full, *_), (error, bound, other) = cx.reduction_plot(G, [report, plain]).lines[:, 0]
    omega = full.get_xdata()
    for line, system in [(full, G), (error, G - report.system), (other, G - plain)]:
        expected = np.linalg.norm(response(system, omega), 2, axis=(1, 2))
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-6)
    assert bound.get_ydata()[0] == report.error_bound
    assert not dt or omega[-1] == pytest.approx(np.pi / dt)


def test_units_and_frequencies():
    report = cx.balancing(random_system(0)).report(3)
    error, bound = report.plot([1, 10], dB=True, Hz=True).lines[1, 0]
    assert error.get_xdata()[[0, -1]] == pytest.approx(np.array([1, 10]) / (2 * np.pi))
    assert bound.get_ydata()[0] == pytest.approx(20 * np.log10(report.error_bound))


@pytest.mark.parametrize("G", [ct.tf(2, 1), ct.tf(1, [1, 1, 0]), ct.tf([1, 2], [1, 0, 0], True)])
def test_degenerate_models_draw_without_warnings(G):
    bal = cx.balancing(ct.tf(G, name="G$reduced$sampled"))
    for plot in (bal.plot(), bal.report(len(bal.hsv)).plot()):
        plot.figure.canvas.draw()
        assert "G" in plot.figure.get_suptitle()


@pytest.mark.parametrize(
    "reduced, options, cause",
    [
        (random_system(0, m=1), {}, "2 outputs and 1 inputs"),
        (random_system(0, dt=0.1), {}, "dt=0.1"),
        ([], {}, "empty"),
        (random_system(1), {"label": ["a", "b"]}, "one entry for each"),
        (random_system(1), {"omega": [0, 1]}, "positive frequencies"),
    ],
)
def test_bad_comparisons(reduced, options, cause):
    with pytest.raises(ValueError, match=cause):
        cx.reduction_plot(random_system(0), reduced, **options)


def test_the_slow_poles_of_a_stiff_model_are_in_view():
    G = ct.ss(np.diag([0, -1e-3, -2, -1e9]), np.ones((4, 1)), [[1, 1, 1, 1e9]], 0)
    omega = cx.reduction_plot(G, cx.balred(G, 3)).lines[0, 0][0].get_xdata()
    assert omega.min() == pytest.approx(1e-4) and omega.max() > 1e9


@pytest.mark.parametrize("deg", [True, False])
def test_phase(deg):
    G = ct.tf(1, [1, 1]) ** 5
    plot = cx.reduction_plot(G, {"small": cx.balred(G, 3)}, plot_phase=True, deg=deg)
    full, reduced = plot.lines[1, 0]
    omega, scale = full.get_xdata(), 180 / np.pi if deg else 1
    np.testing.assert_allclose(full.get_ydata(), -5 * np.arctan(omega) * scale, rtol=1e-6)
    assert abs(full.get_ydata() - reduced.get_ydata())[omega < 1].max() < 0.2 * scale
    assert plot.axes.shape == (3, 1) and reduced.get_label() == "small"


def test_channels():
    G = random_system(0, m=3)
    report = cx.balancing(G).report(3)
    assert report.plot(plot_phase=True).axes.shape == (4, 3)
    plot = report.plot(channels=True, dB=True, input_indices=["u[2]", 0], omega_num=7)
    full, reduced, error = plot.lines[1, 0]
    for line, system in [(full, G), (reduced, report.system), (error, G - report.system)]:
        expected = abs(system[1, 2](1j * line.get_xdata()))
        np.testing.assert_allclose(line.get_ydata(), 20 * np.log10(expected), atol=1e-6)
    assert plot.axes.shape == (2, 2) and plot.axes[0, 0].get_title() == "From u[2]"
    assert len(report.plot(input_indices=0).lines[1, 0]) == 1  # the bound is that of all inputs


@pytest.mark.parametrize("dt", [0, 0.1])
def test_step_responses(dt):
    G = random_system(0, dt=dt)
    report = cx.balancing(G).report(3)
    plot = report.plot(plot_type="Step", timepts=5)
    (full, _), [error] = plot.lines[2:, 0]
    for line, system in [(full, G), (error, G - report.system)]:
        expected = ct.step_response(system[1, 0], line.get_xdata()).outputs
        np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-9)
    assert full.get_xdata()[-1] == pytest.approx(5)


def test_the_defaults_of_python_control(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    monkeypatch.setitem(ct.config.defaults, "freqplot.dB", True)
    plot = cx.balancing(random_system(0)).report(3).plot(omega_limits=(2, 30))
    assert plot.lines[0, 0][0].get_xdata()[[0, -1]] == pytest.approx([2, 30])
    assert "Hz" in plot.axes[1, 0].get_xlabel() and "dB" in plot.axes[0, 0].get_ylabel()


@pytest.mark.parametrize("options", [{"channels": True}, {"plot_type": "step"}])
def test_names_stay_text(options):
    G = ct.ss(-1, 1, 1, 0, name="$a$", inputs=r"$\bad$", outputs="$x^$")
    cx.reduction_plot(G, {"_first $\\bad$": G}, **options).figure.canvas.draw()
    assert plt.gcf().axes[0].get_title() == r"From \$\bad\$"


def test_a_sparse_original():
    sys = cx.sparss(*cx.examples.heated_cube(9))
    Gr = cx.balred(sys, 6)
    error = cx.reduction_plot(sys, Gr, [1, 30, 1000]).lines[1, 0][0]
    expected = [np.linalg.norm(sys(s) - Gr(s), 2) for s in (1j, 30j, 1000j)]
    np.testing.assert_allclose(error.get_ydata(), expected, rtol=1e-3)
