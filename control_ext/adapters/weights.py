"""From a user's frequency weight to its modes."""

from typing import Any

import control
import numpy as np

from ..linalg.dense.hidden import without_hidden
from ..linalg.dense.modes import Split, split_modes
from ..linalg.dense.schur import schur_poles
from ..linalg.model import append, static
from .arguments import real_matrix
from .signal import as_system
from .systems import unpack_together


def read_weight(
    weight: Any, sys: control.InputOutputSystem, dynamic: bool, side: str
) -> Split | None:
    """Check a weight, and return its modes, on all the channels of its side.

    `dynamic` says whether `sys` has states.
    """
    if weight is None:
        return None
    weight = as_system(weight)
    argument, inputs = f"{side}_weight", side == "input"
    channels = sys.ninputs if inputs else sys.noutputs
    if isinstance(weight, control.InputOutputSystem):
        # An unspecified timebase counts as continuous once there are states.
        base = control.ss([], [], [], 1, sys.dt or (0 if dynamic else sys.dt))
        W = unpack_together({"sys": base, argument: weight})[1][1][0]
    else:
        D = real_matrix(weight, argument)
        W = static(np.diag(D) if D.ndim == 1 else np.atleast_2d(D), bool(sys.dt))
    split = without_hidden(split_modes(W), W)
    if len(split.growing(schur_poles(split.kept.A))):
        raise ValueError(
            f"{argument} is unstable; mirror its unstable poles, which does not change its gain"
        )
    if W.D.shape == (1, 1):
        kept, stable = (append([part] * channels, W.discrete) for part in split[:2])
        identity = np.eye(kept.n + stable.n)
        return Split(kept, stable, np.tile(split.poles, channels), identity, identity)
    if (len(W.D) if inputs else W.D.shape[1]) != channels:
        raise ValueError(
            f"{argument} must have {channels} {'outputs' if inputs else 'inputs'} to match the "
            f"{side}s of sys, or be SISO; it is {W.D.shape[0]} by {W.D.shape[1]}"
        )
    return split
