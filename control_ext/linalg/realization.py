"""State-space forms of transfer matrices that keep their coefficients exact."""

from functools import reduce

import numpy as np
import slycot

from .model import Array, Model, static
from .modes import split_modes
from .norms import gains
from .response import Response

Entries = list[list[tuple[Array, Array]]]
"""A numerator and a denominator for each output and input, highest power first."""


def realize(entries: Entries, discrete: bool) -> Model:
    """Return a realization made of companion forms, one for each denominator of each input.

    Balancing removes the stable states that this repeats. It keeps unstable
    modes whole, so their copies are removed here.
    """
    shape = len(entries), len(entries[0])
    parts = []
    for j in range(shape[1]):
        shared: dict[tuple[float, ...], list[int]] = {}
        for i in range(shape[0]):
            numerator, denominator = entries[i][j]
            if numerator.any():
                shared.setdefault(tuple(denominator / denominator[0]), []).append(i)
        for monic, rows in shared.items():
            n = len(monic) - 1
            numerators = np.zeros((shape[0], n + 1))
            for i in rows:
                numerator, denominator = entries[i][j]
                numerators[i, n + 1 - len(numerator) :] = numerator / denominator[0]
            A, B, D = np.eye(n, k=-1), np.zeros((n, shape[1])), np.zeros(shape)
            A[:1], B[:1, j], D[:, j] = np.negative(monic[1:]), 1.0, numerators[:, 0]
            C = numerators[:, 1:] - np.outer(D[:, j], monic[1:])
            parts.append(Model(A, B, C, D, discrete))
    model = reduce(Model.parallel, parts, static(np.zeros(shape), discrete))
    return model if len(parts) < 2 else _without_unstable_copies(model)


def realizes(model: Model, entries: Entries) -> bool:
    """Tell whether a model has this transfer matrix, near each of its poles and zeros."""
    if not all(np.isfinite(M).all() for M in model[:4]):
        return False
    roots = np.concatenate([np.roots(p) for row in entries for entry in row for p in entry])
    # An irrational factor keeps the samples off undamped poles.
    omega = np.unique(np.abs(roots - model.discrete)) * 0.9137
    omega = np.append(omega[omega > 0], 0.9137)
    z = np.exp(1j * omega) if model.discrete else 1j * omega
    with np.errstate(all="ignore"):
        exact = np.array([[np.polyval(n, z) / np.polyval(d, z) for n, d in row] for row in entries])
        exact = exact.transpose(2, 0, 1)
        size = gains(exact)
        error = gains(Response(model)(omega) - exact)
    return bool(np.isfinite(size).all() and (error <= 1e-9 * size + 1e-13 * size.max()).all())


def _without_unstable_copies(model: Model) -> Model:
    split = split_modes(model)
    A, B, C, D, discrete = split.kept
    (p, m), n = D.shape, len(A)
    if n == 0:
        return model
    # TB01PD works in place, on B and C padded to the larger of their two sizes.
    wide, tall = np.zeros((n, max(m, p))), np.zeros((max(m, p), n))
    wide[:, :m], tall[:p] = B, C
    A, B, C, order = slycot.tb01pd(n, m, p, A.copy(), wide, tall, tol=1e-10)
    if order == n:
        return model
    return Model(A, B[:, :m], C[:p], D, discrete).truncate(order).parallel(split.stable)
