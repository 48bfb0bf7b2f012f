"""The Gramians and the weight of a relative error."""

import numpy as np

from ...linalg.dense.gramians import attenuate, controllability_factor, observability_factor
from ...linalg.dense.response import Response
from ...linalg.dense.schur import margins
from ...linalg.dense.spectral import Spectral, spectral_factor
from ...linalg.model import Array, Model, times


def stochastic_factors(G: Model, F: Spectral) -> tuple[Array, Array]:
    """Return the factors for stochastic balancing of a stable G in Schur form.

    The second Gramian is usually found from a positive-real Riccati equation. It
    equals (Q^-1 + P)^-1, for Q of F^-1 and P of F, which keeps its small values.
    """
    T, B, _, _, discrete = G
    inverse = F.inverse.stable
    R = times(F.inverse.left.T, observability_factor(inverse.A, inverse.C, discrete))
    L = controllability_factor(T, B, discrete)
    return L, attenuate(R, controllability_factor(T, F.gain @ F.D, discrete))


class Whitener:
    """F^-1 up to a unitary factor, at each frequency from G itself, as a weight on its error.

    A realization of F^-1 cancels to far below its D where G is large. `poles` are its poles.
    """

    def __init__(self, G: Response, floor: float, poles: Array, transposed: bool = False) -> None:
        self._G, self._floor, self.poles, self._transposed = G, floor, poles, transposed

    def __call__(self, omega: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._G(omega)
            at_pole = ~np.isfinite(values).all(axis=(1, 2))
            aside = 1e-6 * np.abs(margins(self.poles, self._G.model.discrete)).min(initial=1.0)
            values[at_pole] = self._G(omega[at_pole] * (1 + 1e-12) + aside)
            U, sizes, _ = np.linalg.svd(values, full_matrices=False)
            weights = (U.conj() / np.hypot(sizes, self._floor)[:, None]) @ U.transpose(0, 2, 1)
        return np.asarray(weights if self._transposed else weights.transpose(0, 2, 1))


def spectral_zeros(G: Response, floor: float) -> Array | None:
    """Return the poles of F^-1 for any model, or None if one is on the boundary."""
    if F := spectral_factor(G, floor):
        return F.inverse.poles
    if floor == 0:
        return None
    # Barely reached modes defeat the Riccati equation, but not its Hamiltonian's eigenvalues.
    A, B, C, D, _ = G.model.bilinear() if G.model.discrete else G.model
    gain = np.linalg.solve(D @ D.T + floor**2 * np.eye(len(D)), np.hstack([C, D @ B.T]))
    H = np.block([[A, B @ B.T], [0 * A, -A.T]]) - np.vstack([B @ D.T, -C.T]) @ gain
    zeros = np.linalg.eigvals(H)
    zeros = zeros[zeros.real < 0]
    return (1 + zeros) / (1 - zeros) if G.model.discrete else zeros
