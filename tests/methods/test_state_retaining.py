import control as ct
import numpy as np
import pytest
from support import benchmark_model, distance, gramians, is_stable, random_system, transformed

import control_ext as cx

quiet = pytest.mark.filterwarnings("ignore:at order .* tracks")


def jeong():
    A = [
        [-0.2105, -0.1056, -0.0007, 0, -0.0706, 0],
        [1, -0.0354, -0.0001, 0, -0.0004, 0],
        [0, 0, 0, 1, 0, 0],
        [0, 0, -605.1, -4.92, 0, 0],
        [0, 0, 0, 0, 0, 1],
        [0, 0, 0, 0, -3906.3, -12.5],
    ]
    B = np.transpose([[-7.211, -0.0523, 0, 794.7, 0, -448.5]])
    return ct.ss(A, B, [[1, 0, 0.0003, 0, -0.0077, 0], [0, 1, 0, 0, 0, 0]], 0)


def test_the_sixth_order_example():
    G = jeong()
    assert cx.hsvd(G).round(4).tolist() == [63.9398, 33.6618, 0.0024, 0.0020, 0.0010, 0.0009]
    errors = cx.state_reduction_errors(G, 2)
    assert errors[[0, 1, 2, 4]].round(5).tolist() == [0.00016, 0.00001, 0.99601, 0.99843]
    assert errors[[3, 5]].round(4).tolist() == [1, 1]
    Gr = cx.state_retaining_reduction(G, 2)
    assert Gr.state_labels == ["x[0]", "x[1]"]
    assert Gr.A.round(4).tolist() == [[-0.2105, -0.1056], [1, -0.0354]]
    assert Gr.B.round(4).tolist() == [[-7.2037], [-0.0525]]
    assert Gr.C.round(4).tolist() == [[0.9999, 0], [0, 1]]


@quiet
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kept", [[0, 1, 2], [1, 4, 7], [5]])
@pytest.mark.parametrize("seed", range(3))
def test_both_propositions(seed, kept, dt):
    G = random_system(seed, dt=dt)
    report = cx.state_retaining_balancing(G, kept).report(3)
    Gr, states = report.system, report.states
    assert set(kept) <= set(states) and states == sorted(states)
    assert Gr.state_labels == [G.state_labels[i] for i in states]
    assert distance(Gr, cx.balred(G, 3)) < 1e-9
    difference = np.hstack([np.eye(8)[states], -np.eye(3)])
    joint = gramians(G + Gr)[0]
    true = np.sqrt(np.diag(difference @ joint @ difference.T))
    np.testing.assert_allclose(cx.state_reduction_errors(G, 3, False)[states], true, rtol=1e-7)
    sizes = np.sqrt(np.diag(joint)[states])
    np.testing.assert_allclose(cx.state_reduction_errors(G, 3)[states], true / sizes, rtol=1e-7)


@quiet
@pytest.mark.parametrize(
    ("name", "order"), [("build", 20), ("heat-cont", 9), ("beam", 20), ("iss", 20)]
)
def test_the_choice_is_well_conditioned_and_blind_to_units(name, order):
    G, _ = benchmark_model(name)
    Gr = cx.state_retaining_reduction(G, order)
    assert distance(Gr, cx.balred(G, order)) < 1e-6
    units = 10 ** np.random.default_rng(0).uniform(-4, 4, G.nstates)
    assert (
        cx.state_retaining_reduction(transformed(G, units), order).state_labels == Gr.state_labels
    )


def test_dependent_states_are_named():
    G = ct.ss(np.diag([-1, -1, -2, -3]), np.ones((4, 1)), np.ones((1, 4)), 0, states=list("abcd"))
    with pytest.raises(ValueError, match="'a', 'b' are dependent"):
        cx.state_retaining_reduction(G, keep_states=["a", "b"])


def test_a_badly_tracked_state_warns():
    with pytest.warns(UserWarning, match=r"tracks 'x\[2\]' badly"):
        assert cx.state_retaining_reduction(jeong(), keep_states=[0, 2]).nstates == 2


def test_the_plot_ranks_by_label():
    ax = cx.state_reduction_errors(jeong(), 2).plot().axes.flat[0]
    labels = [tick.get_text() for tick in ax.get_xticklabels() + ax.get_yticklabels()]
    assert [text for text in labels if text.startswith("x[")][:3] == ["x[1]", "x[0]", "x[2]"]


@quiet
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_lqg_at_full_order_is_python_controls(seed, dt):
    P = random_system(seed, 5, 2, 3, dt, unstable=2)
    noise = np.random.default_rng(seed).standard_normal((5, 4))
    weights = 2 * np.eye(5), np.diag([1, 3]), np.eye(4), 0.1 * np.eye(3)
    F, W = ct.lqr(P, *weights[:2])[0], noise @ weights[2] @ noise.T
    # lqe refuses its own G QN G' if rounding leaves that asymmetric.
    L = (ct.dlqe if dt else ct.lqe)(P.A, np.eye(5), P.C, (W + W.T) / 2, weights[3])[0]
    K = cx.state_retaining_lqg(P, 5, *weights, G=noise)
    np.testing.assert_allclose(K.A, P.A - P.B @ F - L @ (P.C - P.D @ F), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(K.C, -F, rtol=1e-6)
    assert is_stable(ct.feedback(P, K, sign=1))


@quiet
def test_lqg_with_an_unstable_controller():
    P = ct.ss(ct.zpk([1], [0, 2], 1) * ct.tf(50, [1, 50]) * ct.tf(80, [1, 80]))
    K = cx.state_retaining_lqg(P, 3, P.C.T @ P.C, 1, 1, 1)
    assert not is_stable(K)
    assert is_stable(ct.feedback(P, K, sign=1))
    with pytest.warns(UserWarning, match="leaves the loop unstable"):
        cx.state_retaining_lqg(P, 1, P.C.T @ P.C, 1, 1, 1)


def test_lqg_errors():
    P = cx.examples.cart_pendulum()
    with pytest.raises(ValueError, match="Q must be 6 by 6"):
        cx.state_retaining_lqg(P, 2, np.eye(2), 1, 1, 1)
    with pytest.raises(ValueError, match="RN must be symmetric and positive definite"):
        cx.state_retaining_lqg(P, 2, 1, 1, 1, 0)
    with pytest.raises(ValueError, match="no stabilizing regulator"):
        cx.state_retaining_lqg(ct.ss(np.diag([1, -1]), [[0], [1]], [[1, 1]], 0), 1, 1, 1, 1, 1)


def test_truss():
    plant, gusts = cx.examples.truss(), np.eye(32, 16, k=-16)
    weights = 12000 * plant.C.T @ plant.C, 1, 10, 0.05
    bent = np.linalg.solve(-plant.A[16:, :16], np.tile([1.0, 0.0], 8))
    time = np.linspace(0, 20, 1001)

    def release(sys):
        return ct.initial_response(sys, time, np.pad(bent, (0, sys.nstates - 16))).states

    def rms(signal):
        return np.sqrt(np.mean(signal**2))

    x4, x5 = plant.find_states(["x4", "x5"])
    lqg = cx.state_retaining_lqg(plant, 32, *weights, G=gusts)
    K = cx.state_retaining_lqg(plant, 16, *weights, G=gusts, keep_states=["x4", "x5", "vx5"])
    free, full = release(plant), release(ct.feedback(plant, lqg, sign=1))
    loop = ct.interconnect([plant, K.copy("K")], inplist=[], outputs=plant.output_labels)
    small = release(loop)
    assert is_stable(loop)
    assert rms(small[x5]) < 1.001 * rms(full[x5]) < 0.35 * rms(free[x5])
    for label, state in [("x4", x4), ("x5", x5)]:
        settled = small[:, time >= 2]
        miss = rms(settled[32 + K.find_state(label)] - settled[state]) / rms(settled[state])
        assert miss < 0.1
