"""Which poles lie on the stability boundary, as far as the caller's numbers can tell.

No fixed offset does this. A double integrator in dense coordinates has poles at +-1e-8
and must stay whole, while a chain of compartments may have a true pole at -1e-14. So
the poles are computed accurately first. Then the slowest count as integrators if a gap
parts them from the rest, and rounding of the entries explains their distance from zero.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..model import Array, largest, times
from ..tolerances import CONVERSION, EPS, EQUAL, NEAR, NEGLIGIBLE, ROUNDING, TWIN
from .schur import Form, invariant_maps, margins

_GAP = 10.0  # how much slower than the next pole integrators are, at least
_POWERS = 4


class Boundary(NamedTuple):
    """The poles that count as on the stability boundary."""

    marked: Array
    exact: Array
    """Those to put on it. The others stay where the caller's numbers have them: moving the
    rigid-body poles of a structure would change its response by far more than rounding."""
    radius: float
    """Poles this near to s = 0, or z = 1, are integrators."""


def boundary_poles(A: Array, form: Form, rows: Array) -> Boundary:
    """Judge the poles of A, given its Schur form and the sizes of its rows before scaling."""
    poles, discrete = form.poles, form.model.discrete
    offsets = poles - 1 if discrete else poles
    distance, speeds = np.abs(margins(poles, discrete)), np.abs(offsets)
    exact = distance <= np.maximum(EQUAL * speeds, ROUNDING * np.abs(poles))
    doubtful, size, radius = exact.copy(), largest(A), 0.0
    if (margins(poles, discrete) > NEAR * size).all() and not exact.any():
        return Boundary(doubtful, exact, radius)
    order = np.argsort(speeds)
    following = np.append(speeds[order][1:], largest(A - np.eye(len(A))) if discrete else size)
    centred = np.abs(np.cumsum(offsets[order].real)) <= NEAR * size
    for last in np.flatnonzero(centred & (speeds[order] * _GAP < following))[::-1]:
        group = speeds <= speeds[order[last]]
        if not speeds[group].any() or _integrators(A, rows, form, group, following[last]):
            doubtful |= group
            rounding = ROUNDING * np.abs(poles[group])
            exact[group] = distance[group] <= np.maximum(rounding, NEGLIGIBLE * following[last])
            radius = 2 * speeds[order[last]]
            break
        if _ring(offsets[group] / following[last], margins(poles[group], discrete)):
            doubtful |= group
    marked = with_twins(doubtful | (margins(poles, discrete) < 0), offsets, doubtful)
    return Boundary(marked, exact, radius)


def literal_poles(A: Array, form: Form, rows: Array) -> Boundary:
    """Take every pole as it stands, for a model that is known to have no integrators."""
    none = np.zeros(len(A), bool)
    return Boundary(none, none, 0.0)


def with_twins(marked: Array, offsets: Array, found: Array) -> Array:
    """Add to `found` each pair of a marked and an unmarked pole that are all but equal."""
    found = found.copy()
    for i in np.flatnonzero(marked & (offsets != 0)):
        twins = np.abs(offsets - offsets[i]) <= TWIN * abs(offsets[i])
        if not marked[twins].all():
            found |= twins
    return found


def _ring(offsets: Array, margins: Array) -> bool:
    """Tell whether slow poles on both sides of the boundary act as one multiple pole.

    Parted, they would be two huge terms that cancel. `offsets` are relative to the next pole.
    """
    powers = np.arange(1, min(len(offsets), _POWERS) + 1)
    sums = np.abs((offsets[:, None] ** powers).sum(axis=0))
    return bool((margins <= 0).any() and (sums <= EQUAL).all())


def _integrators(A: Array, rows: Array, form: Form, group: Array, following: float) -> bool:
    """Tell whether rounding explains why a group of poles is not at s = 0, or z = 1.

    They are all there if the sums of their powers vanish. Unlike the poles, those sums
    change in proportion to a change of A.
    """
    poles, discrete, k = form.poles[group], form.model.discrete, int(np.count_nonzero(group))
    offsets = (poles - 1 if discrete else poles) / following
    try:
        block, left, right = invariant_maps(form.model.A, group)
    except ValueError:
        return False
    left, right = times(left, form.left), times(form.right, right)
    step = (block - np.eye(k) if discrete else block) / following
    # control.ss leaves such noise even on the diagonal of a triangular A, as for a PID.
    noise = CONVERSION * np.maximum(20 * _block_sizes(A), np.diag(rows)) / following
    entries = EPS * np.abs(A) / following
    for power in range(1, min(k, _POWERS) + 1):
        influence = power * np.abs(times(right, left)).T
        tight = min(EQUAL, np.vdot(influence, noise))
        if abs((offsets**power).sum()) > max(tight, np.vdot(influence, entries)):
            return False
        left = step @ left
    return True


def _block_sizes(A: Array) -> Array:
    """Return for each entry in an irreducible block of A the largest entry of that block."""
    labels = connected_components(scipy.sparse.csr_matrix(A != 0), connection="strong")[1]
    inside = labels == labels[:, None]
    sizes = np.zeros(len(A))
    np.maximum.at(sizes, labels, np.abs(A * inside).max(axis=1))
    return np.asarray(inside * sizes[labels])
