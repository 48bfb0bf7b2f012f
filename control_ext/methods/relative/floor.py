"""The gain below which a relative error is absolute: which to take, and where that shows."""

import numpy as np

from ...linalg.dense.modes import Split
from ...linalg.dense.norms import gains, linf_norm, pole_frequencies
from ...linalg.dense.response import Response
from ...linalg.model import Array
from ...linalg.tolerances import NOISE, SLACK

_HIGHEST = 1e-3  # the usual regularization at most, relative to the peak gain
_STEEPEST = 4  # the order of the fastest roll-off that the error follows down


def floors(split: Split) -> list[float]:
    """Return the regularizations to try, smallest first.

    The first lies below the gain at all poles, but for those where it falls so steeply that
    following it would take every state.
    """
    G, peak = split.whole_response(), max(linf_norm(split.stable).gain, 1e6 * split.noise) or 1.0
    omega = _corners(G, split.radius) * 1.37
    omega = omega[omega < np.pi] if G.model.discrete else omega
    values = np.linalg.svd(G(omega), compute_uv=False)
    least = np.where(values > SLACK * values[:, :1], values, np.inf).min(axis=1, initial=np.inf)
    with np.errstate(all="ignore"):
        heights = np.log(least) + _STEEPEST * np.log(omega)
    gentle = heights >= np.maximum.accumulate(np.where(least < np.inf, heights, -np.inf)) - 1
    floor = min(_HIGHEST * peak, 0.1 * least[gentle].min(initial=np.inf))
    floor = max(floor, NOISE * peak)
    ladder = floor * 100.0 ** np.arange(np.ceil(np.log10(_HIGHEST * peak / floor) / 2))
    invertible = np.linalg.svd(G.model.D, compute_uv=False).min(initial=np.inf) > SLACK * floor
    exact = [0.0] if invertible or G.model.discrete else []
    return [*exact, *ladder.tolist(), *(_HIGHEST * peak * step for step in (1, 10, 100))]


def _corners(G: Response, radius: float) -> Array:
    """Return the frequencies of a model's poles, without its integrators."""
    speeds = np.abs(G.poles - G.model.origin)
    return np.unique(speeds[speeds > radius])


def _ranges(omega: Array, marked: Array) -> str:
    """Describe where some of the sorted frequencies lie."""
    first, last = omega[marked][[0, -1]]
    inside = np.flatnonzero(~marked)
    if marked[0] and marked[-1] and len(inside) and np.ptp(inside) + 1 == len(inside):
        return f"below {omega[inside[0]]:.3g} and above {omega[inside[-1]]:.3g} rad/s"
    if marked[-1] and not marked[0]:
        return f"at frequencies from {first:.3g} rad/s up"
    return f"at frequencies from {0 if marked[0] else first:.3g} to {last:.3g} rad/s"


def where_absolute(
    split: Split, zeros: Array, tall: bool, reduced: Response, tol: float, period: float
) -> str | None:
    """Say at which frequencies the true relative error of a cut is above `tol`, if at any."""
    G = split.whole_response()
    corners = _corners(G, split.radius)
    if not len(corners):
        return None
    top = np.pi if G.model.discrete else 100 * corners[-1]
    omega = np.union1d(np.geomspace(corners[0] / 100, top, 300), corners[corners < top] * 1.0001)
    dips = pole_frequencies(zeros, G.model.discrete)
    omega = np.union1d(omega, dips[(dips > omega[0]) & (dips < top)])
    full, error = G(omega), split.response()(omega) - reduced(omega)
    if tall:
        full, error = full.transpose(0, 2, 1), error.transpose(0, 2, 1)
    U, values, _ = np.linalg.svd(full, full_matrices=False)
    with np.errstate(all="ignore"):
        beyond = gains(U.conj().transpose(0, 2, 1) @ error / values[..., None]) > 1.01 * tol
    return _ranges(omega / period, beyond) if beyond.any() else None
