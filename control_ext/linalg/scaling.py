"""Diagonal state scaling, so that no result depends on the units of the states."""

import numpy as np
import slycot
from scipy.linalg import lapack

from .model import Array, Model, largest

_PORT_WEIGHT = 0.05


def rescale(model: Model, scale: Array) -> Model:
    """Return the model in the states ``x / scale``."""
    A, B, C, D, discrete = model
    column = scale[:, None]
    return Model(A * scale / column, B / column, C * scale, D, discrete)


def equilibrate(model: Model) -> tuple[Model, Array]:
    """Even out the rows and columns of [A B; C 0].

    Returns the model in the states ``x / scale``, and `scale`.

    SLICOT's TB01ID weighs B and C against A, so by itself it depends on the
    units of time and gain: a gain of 1e12 costs it four digits or more. So A is
    balanced alone first, and B and C then join at a fixed fraction of its size.
    """
    A, B, C, D, discrete = model
    n, m, p = len(A), B.shape[1], len(C)
    if n < 2:
        return model, np.ones(n)
    A, _, _, scale, _ = lapack.dgebal(A, scale=1, permute=0)
    if m and p:
        size = _PORT_WEIGHT * (largest(A) or 1.0)
        inputs, outputs = B / scale[:, None], C * scale
        inputs *= size / (largest(inputs) or 1.0)
        outputs *= size / (largest(outputs) or 1.0)
        _, A, _, _, step = slycot.tb01id(n, m, p, 0.0, A, inputs, outputs)
        scale *= step
    return Model(A, B / scale[:, None], C * scale, D, discrete), scale
