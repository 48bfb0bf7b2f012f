"""The check that a Schur form is still the caller's model, by a few solves.

With x = (z I - A)^-1 B and y = C (z I - A)^-1, the response is C x + y (B - (z I - A) x).
Errors in x and y enter this only as their product. So both can come from the Schur form, at
O(n^2), while A, B and C are the caller's own numbers.
"""

from typing import NamedTuple

import numpy as np

from ..model import Array, Model
from ..tolerances import DOUBT, EPS, EQUAL, ROUNDING
from .doubled import Doubled, add, doubled, product
from .resolvent import boundary_point, complex_product, quick_resolvents, resolvents
from .scaling import evened
from .schur import Form, margins

_ASIDE = 0.9137  # an irrational step keeps a sample off every pole


class _Probe(NamedTuple):
    """One mix of a form's inputs and one of its outputs, solved for at some points.

    Each point has a column in `x` and in `y`, which are in the caller's states.
    """

    points: Array
    inputs: Array
    outputs: Array
    x: Array
    y: Array
    response: Array
    """Without D."""
    terms: Array
    """The size of what is summed in the response."""


def miss(model: Model, radius: float, form: Form) -> float:
    """Return how far, relatively, the form's response is from the model's.

    Where rounding the model's entries would change it more, that is returned instead. Poles
    within `radius` of s = 0, or z = 1, are integrators, and are not approached.
    """
    if model.n < 2:
        return 0.0
    probe = _probe(form, radius, quick=True)
    x = probe.x
    residual = (model.B @ probe.inputs)[:, None] + complex_product(model.A, x) - probe.points * x
    response = probe.outputs @ model.C @ x + (probe.y * residual).sum(axis=0)
    return _relative(response, probe, form, 0.0)


def doubled_miss(model: Model, low: Model | None, radius: float, form: Form) -> float:
    """Do what `miss` does in doubled precision."""
    probe = _probe(form, radius)
    n, count = probe.x.shape
    system = Doubled(model.matrix(), low.matrix()) if low else doubled(model.matrix())
    system.high[n:, n:] = 0.0
    signals = np.vstack([probe.x, np.repeat(probe.inputs[:, None], count, axis=1)])
    rates = product(system, _pairs(signals))
    z = np.diag(probe.points)
    minus_z = -np.kron(z.real, np.eye(2)) - np.kron(z.imag, [[0, 1], [-1, 0]])
    residual = _complex(add(rates.block(slice(n)), product(_pairs(probe.x), minus_z)).high)
    response = probe.outputs @ _complex(rates.high[n:]) + (probe.y * residual).sum(axis=0)
    # A response that cancels to nothing is right if it is small.
    seen = np.abs(probe.outputs) @ np.abs(model.C) @ np.abs(probe.x)
    return _relative(response, probe, form, DOUBT * np.minimum(seen, probe.terms) + EPS * seen)


def even_scale(form: Form, radius: float) -> Array:
    """Return the scale of the model's states in which each is reached as much as it is seen."""
    probe = _probe(form, radius)
    with np.errstate(all="ignore"):
        return evened(np.abs(probe.x), np.abs(probe.y))


def points_near(poles: Array, discrete: bool, least: float = 0.0) -> Array:
    """Return a point of the boundary beside each pole, relatively at least `least` from it."""
    omega = np.abs(np.angle(poles) if discrete else poles.imag)
    distance = np.maximum(np.abs(margins(poles, discrete)), least * omega)
    omega = omega + _ASIDE * (np.minimum(distance, 1.0) if discrete else distance)
    return boundary_point(np.unique(omega[distance > 0]), discrete)


def _probe(form: Form, radius: float, quick: bool = False) -> _Probe:
    T, B, C, _, discrete = form.model
    spread, solve = (4, quick_resolvents) if quick else (32, resolvents)
    inputs, outputs = _mix(B), _mix(C.T)
    b, c = B @ inputs, outputs @ C
    distance, speeds = np.abs(margins(form.poles, discrete)), np.abs(form.poles - form.model.origin)
    distance = np.where(
        distance > EQUAL * speeds, distance, 1e-3 * speeds
    )  # clear of undamped ones
    chosen = np.flatnonzero((form.poles.imag >= 0) & (speeds > radius))
    if len(chosen) > spread + 2:  # an error shows most at the peaks, and beside the slowest poles
        peaks = np.argsort(np.abs(b * c)[chosen] / distance[chosen])[-2:]
        ranks = np.append(0, 1 + np.arange(spread - 1) * (len(chosen) - 2) // (spread - 2))
        chosen = chosen[np.append(peaks, np.argsort(distance[chosen])[ranks])]
    omega = np.abs(np.angle(form.poles) if discrete else form.poles.imag)
    points = boundary_point(np.unique((omega + _ASIDE * distance)[chosen]), discrete)
    if not len(points):  # all poles are integrators
        points = np.array([1.0 + _ASIDE * 1j]) * (np.abs(T).max() or 1.0)
    x, y = solve(T, b, c, points)
    mapped = complex_product(form.right, x), complex_product(form.left.T, y)
    return _Probe(points, inputs, outputs, *mapped, c @ x, np.abs(c) @ np.abs(x))


def _relative(response: Array, probe: _Probe, form: Form, floor: Array | float) -> float:
    """Return the largest error of the samples, relative to the gain near each.

    That gain is no less than a first-order roll-off from any other sample, since a sum of
    modes cannot be accurate further down. Rounding of the poles themselves is not counted.
    """
    points, gain = probe.points, np.abs(probe.response)
    speeds = np.abs(points - form.model.origin)
    scale = (np.minimum(speeds / speeds[:, None], 1.0) * gain).max(axis=1) + floor
    inherent = ROUNDING * np.abs(points) / np.abs(points[:, None] - form.poles).min(axis=1)
    errors = np.abs(response - probe.response) - inherent * gain
    return float(np.nan_to_num(errors / np.where(scale > 0, scale, 1.0), nan=np.inf).max())


def _mix(B: Array) -> Array:
    """Return weights under which every signal counts about equally."""
    sizes = np.abs(B).max(axis=0, initial=0.0)
    return np.asarray((1.5 + np.cos(np.arange(len(sizes)))) / np.where(sizes > 0, sizes, 1.0))


def _pairs(X: Array) -> Array:
    return np.ascontiguousarray(X, complex).view(float)


def _complex(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs).view(complex)
