"""How well a reduced model tracks each original state, and which states to express it in."""

import numpy as np
import scipy.linalg

from ...linalg.dense.gramians import controllability_factor, gramian_factors
from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import Split
from ...linalg.dense.projection import Balancer
from ...linalg.dense.resolvent import resolvent
from ...linalg.model import Array, Model, largest, times
from ...linalg.tolerances import DOUBT, NOISE

_GOOD = 1e-3  # normalized errors below this are all as good as each other


def showing_states(split: Split, model: Model, states: list[int]) -> Split:
    """Drop the hidden modes of a split, but for those in which some states take part."""
    if split.kept.n == 0 or not states:
        return without_hidden(split, model)

    def with_ports(M: Model, B: Array, C: Array) -> Model:
        D = np.pad(M.D, (0, len(states)))
        return Model(M.A, np.hstack([M.B, B]), np.vstack([M.C, C]), D, M.discrete)

    k, ports = split.kept.n, np.eye(model.n)[states]
    B, C = split.left[:, states], split.right[states]
    kept, stable = (
        with_ports(split.kept, B[:k], C[:, :k]),
        with_ports(split.stable, B[k:], C[:, k:]),
    )
    shown = without_hidden(
        split._replace(kept=kept, stable=stable), with_ports(model, ports.T, ports)
    )
    outputs, inputs = model.D.shape
    kept, stable = (part.select(slice(outputs), slice(inputs)) for part in shown[:2])
    return shown._replace(kept=kept, stable=stable)


def lost_states(every: Split, shown: Split) -> Array:
    """Mark the states that the inputs move by way of modes which `shown` has dropped."""
    if not len(shown.hidden):
        return np.zeros(len(every.right), bool)
    point = 2 * (largest(every.kept.A) or np.abs(every.poles).min(initial=1.0)) * (0.8 + 0.6j)
    before, after = (
        split.right[:, : split.kept.n] @ resolvent(*split.kept[:2], np.array([point]))[..., 0]
        for split in (every, shown)
    )
    whole = every.whole()
    terms = np.abs(every.right) @ np.abs(resolvent(whole.A, whole.B, np.array([point]))[..., 0])
    return np.asarray((np.abs(before - after) > DOUBT * terms).any(axis=1))


def state_errors(split: Split, reduced: Model, right: Array) -> tuple[Array, Array]:
    """Return the H2 norms of x - right x_r and of x, state by state, for the stable modes.

    `reduced` is in Schur form, and `right` maps its states to those of ``split.stable``.
    The rows of a factor of the joint Gramian are subtracted, not their squares,
    which would lose every error below 1e-8.
    """
    n = split.stable.n
    T, B, *_, discrete = split.stable.parallel(reduced)
    F = controllability_factor(T, B, discrete)
    lengths = np.linalg.norm(F, axis=0)
    F = F[:, lengths > 1e-20 * lengths.max(initial=0.0)]
    errors, sizes = (
        np.linalg.norm(times(split.stable_maps()[1], M), axis=1)
        for M in (F[:n] - times(right, F[n:]), F[:n])
    )
    noise = NOISE * (sizes / split.scale).max(initial=0.0) * split.scale
    return np.where(sizes > noise, errors, 0.0), np.where(sizes > noise, sizes, 0.0)


def directions(split: Split, right: Array, sizes: Array) -> Array:
    """Return the rows of `right` at unit length, which does not depend on the states' units.

    `right` maps kept and balanced states to x. The row of a state that they do not move is zero.
    """
    k = split.kept.n
    if k:
        right = np.hstack([right[:, :k] @ _natural_basis(split.kept), right[:, k:]])
    scaled = np.abs(right / split.scale[:, None])
    clear = scaled > NOISE * scaled.max(axis=0, initial=0.0)
    clear[sizes == 0, k:] = False
    rows = np.where(clear.any(axis=1)[:, None], right, 0.0)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1.0))


def choose(rows: Array, errors: Array, given: list[int]) -> list[int]:
    """Return the `given` rows and enough others to make a square matrix.

    Each step takes the row that adds most to the span, for its normalized error.
    """
    n, order = rows.shape
    others = np.setdiff1d(np.arange(n), given)
    if len(given) == order:
        return given
    free = scipy.linalg.qr(rows[given].T)[0][:, len(given) :] if given else np.eye(order)
    # The slight slope keeps rounding from deciding between equally good states.
    weights = (1 - 1e-4 * others / n) / (errors[others] + _GOOD)
    pivots = scipy.linalg.qr(
        (times(rows[others], free) * weights[:, None]).T, mode="r", pivoting=True
    )
    return sorted(given + others[pivots[1][: order - len(given)]].tolist())


def dependent(rows: Array) -> tuple[float, Array]:
    """Return the least singular value of some unit rows, and the rows that cause it."""
    U, values, _ = scipy.linalg.svd(rows)
    least = values[-1] if len(values) == len(rows) else 0.0
    return float(least), np.flatnonzero(np.abs(U[:, -1]) > 1e-3)


def _natural_basis(kept: Model) -> Array:
    """Return balanced coordinates for unstable modes, by shifting them until they are stable."""
    A, B, _, _, discrete = kept
    radius = float(np.abs(np.linalg.eigvals(A)).max())
    shifted = A / (2 * radius) if discrete else A - (2 * radius or 1.0) * np.eye(kept.n)
    balancer = Balancer(*gramian_factors(kept._replace(A=shifted)))
    return balancer.bases(kept.n, B)[1] if balancer.rank == kept.n else np.eye(kept.n)
