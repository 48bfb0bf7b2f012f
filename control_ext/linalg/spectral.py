"""The spectral factor of G G*, by which relative errors are measured."""

from typing import NamedTuple

import numpy as np

from .gramians import attenuate, controllability_factor, observability_factor
from .model import Array, Model, times
from .modes import Split, split_modes
from .norms import gains, pole_frequencies
from .resolvent import boundary_point
from .response import Response
from .riccati import solve_riccati

_WHITE = 1e-6  # how far the whitened model may be from all-pass


class Spectral(NamedTuple):
    """The minimum-phase F with the poles of G and F F* = G G* + floor^2 I."""

    inverse: Split
    """The stable model F^-1, split from the states of G."""
    B: Array
    """The input matrix of F."""


def spectral_factor(G: Response, floor: float) -> Spectral | None:
    """Return the factor, or None if a zero on the boundary or at infinity stands in its way.

    G has no more outputs than inputs. F is the innovations form of its Kalman
    filter; for a square G of minimum phase, it is G itself.
    """
    A, B, C, D, discrete = G.model
    p = len(D)
    for direct in [True] * (floor == 0 and p == D.shape[1]) + [False]:
        try:
            with np.errstate(all="ignore"):
                if direct:
                    gain, root = times(B, np.linalg.inv(D)), D
                else:
                    R = D @ D.T + floor**2 * np.eye(p)
                    X, K, _ = solve_riccati(A.T, C.T, times(B, B.T), R, B @ D.T, discrete)
                    gain, root = K.T, np.linalg.cholesky(R + discrete * C @ X @ C.T)
                unit = np.linalg.inv(root)
                model = Model(A - times(gain, C), gain, -unit @ C, unit, discrete)
                if not all(np.isfinite(M).all() for M in model[:4]):
                    continue
                inverse = split_modes(model)
                if inverse.kept.n == 0 and _whitens(inverse.response(), G, floor):
                    return Spectral(inverse, gain @ root)
        except ValueError:  # which LinAlgError is, too
            continue
    return None


def _whitens(inverse: Response, G: Response, floor: float) -> bool:
    """Tell whether F^-1 [G, floor I] has orthonormal rows, at the resonances of both."""
    omega = pole_frequencies(np.concatenate([inverse.poles, G.poles]), G.model.discrete)
    # At or next to a pole of G on the boundary, the product is all rounding.
    points = boundary_point(omega, G.model.discrete)[:, None]
    omega = omega[(abs(points - G.poles) > 1e-13 * abs(G.poles)).all(axis=1)]
    F, values = inverse(omega), G(omega)
    usable = gains(F) * gains(values) < 1e9
    usable |= (gains(values) <= np.median(gains(values))) & np.isfinite(gains(values))
    rows = np.concatenate([F @ values, floor * F], axis=2)[usable]
    miss = gains(rows @ rows.conj().transpose(0, 2, 1) - np.eye(F.shape[1]))
    return bool((miss <= _WHITE).all())


def stochastic_factors(G: Model, F: Spectral) -> tuple[Array, Array]:
    """Return the factors for stochastic balancing of a stable G in Schur form.

    The second Gramian is usually found from a positive-real Riccati equation. It
    equals (Q^-1 + P)^-1, for Q of F^-1 and P of F, which keeps its small values.
    """
    T, B, _, _, discrete = G
    inverse = F.inverse.stable
    R = times(F.inverse.left.T, observability_factor(inverse.A, inverse.C, discrete))
    L = controllability_factor(T, B, discrete)
    return L, attenuate(R, controllability_factor(T, F.B, discrete))
