"""How far any model is from an original, on the measures that all methods have in common."""

from typing import Any, NamedTuple

import numpy as np

from ..adapters.sparse import SparseSystem
from ..adapters.systems import unpack_split
from ..linalg.dense.energy import h2_gap, same_kept
from ..linalg.dense.modes import Split
from ..linalg.dense.norms import gains
from ..linalg.dense.schur import schur_poles
from .large import source_for
from .measures import Measure
from .projected import StandardReducer


class Distances(NamedTuple):
    """The fields of a row of `reduction_table`."""

    order: int
    hinf_error: float
    relative_error: float
    h2_error: float
    dc_error: float
    stable: bool


def distances(full: Any, systems: list[Any]) -> list[Distances]:
    """Measure each system. Unstable modes that it shares with `full` cancel."""
    unpacked = [unpack_split(sys) for sys in systems]
    orders = [len(labels.states) for _, labels in unpacked]
    behind = None
    if isinstance(full, SparseSystem):
        behind = source_for(full, StandardReducer).serving(max(orders)).behind
    own = behind.split if behind else unpack_split(full)[0]
    measure, zero = Measure(own.response()), np.zeros(1)
    norm, rows = measure.norm(), []
    for order, (split, _) in zip(orders, unpacked, strict=True):
        error = h2 = dc = np.inf
        miss = behind.misses(zero) if behind and not behind.exact else 0.0
        if same_kept(own, split):
            response = split.response()
            peak = measure.peak(response)
            error = (behind.checked(measure, response, peak, True) if behind else peak).gain
            h2, dc = h2_gap(own.stable, split.stable), measure.gain(zero, response(zero) - miss)[0]
        elif not (_integrates(own) or _integrates(split)):
            dc = gains(own.whole_response()(zero) + miss - split.whole_response()(zero))[0]
        relative = error / norm if norm else np.inf if error else 0.0
        stable = split.is_stable and not len(split.hidden)
        rows.append(Distances(order, float(error), float(relative), float(h2), float(dc), stable))
    return rows


def _integrates(split: Split) -> bool:
    return bool((abs(schur_poles(split.kept.A) - split.kept.origin) <= split.radius).any())
