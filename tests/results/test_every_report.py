"""What every method's report offers besides its own error."""

import control as ct
import numpy as np
import pytest
from catalog import METHODS
from support import distance, is_stable, passive_system

import control_ext as cx

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def report_of(method, dt, how="truncate"):
    G = passive_system(0, 6, 2, dt)
    args, kwargs = method.arguments(G, 100.0)
    full = args[0] if method.stem == "interconnected" else G
    return full, method.balancing(*args, **kwargs).report(4, how)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_h2_error(method, dt):
    G, report = report_of(method, dt)
    error = ct.ss(G) - ct.ss(report.system)
    if not is_stable(error) or (not dt and abs(error.D).max() > 1e-12):
        assert report.h2_error == np.inf
    else:
        P = (ct.dlyap if dt else ct.lyap)(error.A, error.B @ error.B.T)
        expected = np.sqrt(np.trace(error.C @ P @ error.C.T + error.D @ error.D.T))
        assert report.h2_error == pytest.approx(expected, rel=1e-6)


def test_h2_error_beside_kept_modes_and_after_matchdc():
    G = cx.examples.heated_rod(10)[0, 0]
    bal = cx.balancing(G + ct.tf(1, [1, -1, 0]))
    assert bal.report(5).h2_error == pytest.approx(ct.norm(G - cx.balred(G, 3), 2), rel=1e-5)
    assert bal.report(5, "matchdc").h2_error == np.inf


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_retain(method, dt):
    G, report = report_of(method, dt, "matchdc" if method.matchdc else "truncate")
    kept = report.retain(2)
    assert distance(kept, report.system) < 1e-7 and G.state_labels[2] in kept.state_labels
    T = report.right[[G.state_labels.index(label) for label in kept.state_labels]]
    np.testing.assert_allclose(kept.B, T @ report.system.B, atol=1e-9)


def test_retain_chooses_as_state_retaining_reduction_does():
    G = cx.examples.heated_rod(30)
    report = cx.balancing(G).report(4)
    assert report.retain().state_labels == cx.state_retaining_reduction(G, 4).state_labels
    with pytest.raises(ValueError, match="states names 5, but the reduced model has 4"):
        report.retain(slice(5))
    twins = ct.ss(-np.diag([1.0, 1, 2]), np.ones((3, 1)), np.ones((1, 3)), 0)
    with pytest.raises(ValueError, match=r"'x\[0\]', 'x\[1\]' are dependent"):
        cx.balancing(twins).report(2).retain([0, 1])
