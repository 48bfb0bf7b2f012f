"""The H2 norm of the difference of two models."""

import numpy as np

from ..model import Model, largest
from ..tolerances import ROUNDING, TOLERABLE
from .gramians import controllability_factor
from .hidden import without_hidden
from .modes import Split, equal_poles, split_modes
from .norms import gains
from .response import Response
from .schur import schur_poles


def h2_gap(first: Model, second: Model) -> float:
    """Return it for two stable models in Schur form; inf where their D leaves it none."""
    T, B, C, D, discrete = first.parallel(second._replace(C=-second.C, D=-second.D))
    if not discrete and largest(D) > ROUNDING * largest(first.D):
        return np.inf
    # Rows of the factor are subtracted, not their squares, which would lose all below 1e-8.
    outputs = C @ controllability_factor(T, B, discrete)
    return float(np.hypot.reduce(np.append(outputs, D if discrete else []), initial=0.0))


def h2_distance(first: Model, second: Model) -> float:
    """Do what `h2_gap` does for any models, whose unstable parts must then be the same."""
    one, other = (without_hidden(split_modes(G), G) for G in (first, second))
    return h2_gap(one.stable, other.stable) if same_kept(one, other) else np.inf


def same_kept(one: Split, other: Split) -> bool:
    """Tell whether the unstable parts of two models cancel in their difference."""
    points = np.concatenate([equal_poles(split)[1] for split in (one, other)])
    kept = [Response(split.kept, schur_poles(split.kept.A)).at(points) for split in (one, other)]
    return not (gains(kept[0] - kept[1]) > TOLERABLE * gains(one.whole_response().at(points))).any()
