"""Hidden modes, where the states that they move are asked for."""

import numpy as np

from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import Split
from ...linalg.dense.resolvent import resolvent
from ...linalg.model import Array, Model, largest
from ...linalg.tolerances import DOUBT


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
