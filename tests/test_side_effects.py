"""The interpreter, and the state that it shares with the user, come through unharmed."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
import scipy.sparse

import control_ext as cx


def test_threads_leave_the_warning_filters_alone():
    G, F = cx.examples.shear_building(8), ct.tf([1, 3], [1, 2, 5, 1])
    jobs = [lambda: cx.coprime_reduction(G, 8), lambda: cx.balred(F, 2)] * 40
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda job: job(), jobs))
    assert warnings.filters == before


@pytest.mark.parametrize("default", [True, 0.1, None])
def test_the_default_timebase_changes_nothing(default, monkeypatch):
    def results():
        examples, W = cx.examples, ct.tf(1, [1, 1], 0)
        G = examples.heated_rod(8)
        yield from (G, examples.shear_building(), examples.cart_pendulum(), examples.two_masses())
        yield cx.weighted_reduction(G, 2, input_weight=W)
        yield cx.interconnected_reduction(examples.coupled_bodies(2, 3), 8, gramians="lyapunov")
        yield cx.lft_network([[0, 1], [1, -1]], [W])

    expected = list(results())
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", default)
    defaults = dict(ct.config.defaults)
    for G, same in zip(results(), expected, strict=True):
        assert G.dt == 0
        np.testing.assert_allclose(G.A, same.A)
    assert dict(ct.config.defaults) == defaults


@pytest.mark.parametrize("solver", ["auto", "lowrank"])
def test_a_structurally_singular_matrix_never_reaches_superlu(monkeypatch, solver):
    E = scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(9, 9)).tolil()
    E[[0, 8]] = 0

    def guarded(M, *args, **options):
        assert scipy.sparse.csgraph.structural_rank(M != 0) == M.shape[0], "it can crash"
        return scipy.sparse.linalg.splu(M, *args, **options)

    monkeypatch.setattr("control_ext.linalg.sparse.factors.splu", guarded)
    Gr = cx.sparse_reduction(-np.eye(9), np.ones(9), np.ones(9), E=E, rtol=1e-9, solver=solver)
    assert Gr(1j) == pytest.approx(np.linalg.solve(1j * E.toarray() + np.eye(9), np.ones(9)).sum())
    with pytest.raises(ValueError, match="singular"):
        cx.sparse_reduction(-E, np.ones(9), np.ones(9), E=E, orders=2, solver=solver)


@pytest.mark.parametrize("name", ["cost$_$", r"a$\b$c$", "x$copy$^"])
def test_a_dollar_in_a_name_is_text(name):
    G = ct.ss(cx.examples.heated_rod(5), name=name, states=[f"{name}{i}" for i in range(5)])
    net = cx.lft_network(np.ones((3, 3)) / 9, [G], name=name)
    plots = [
        cx.balancing(G).plot(),
        cx.balancing(G).report(2).plot(label=name, title=name),
        cx.reduction_plot(G, cx.balred(G, 2)),
        cx.state_reduction_errors(G, 2).plot(),
        cx.interconnected_balancing(net).plot(),
    ]
    for plot in plots:
        plot.figure.canvas.draw()
    assert plots[0].figure.get_suptitle().replace(r"\$", "$").endswith(name)


def test_a_formula_in_a_title_stays_one():
    plot = cx.balancing(cx.examples.heated_rod(5)).plot(title=r"$\sigma_k$")
    assert plot.figure.get_suptitle() == r"$\sigma_k$"
