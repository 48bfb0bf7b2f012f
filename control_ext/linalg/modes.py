"""Split a model into the modes to keep and a stable part in Schur form."""

from typing import NamedTuple

import numpy as np

from .model import Array, Model, static, times
from .response import Response
from .scaling import equilibrate, rescale
from .schur import reorder, schur_form, solve_sylvester
from .stability import restore_integrators, unstable_poles


class Split(NamedTuple):
    """A model as the sum of two parts, both in real Schur form.

    The states (kept, stable) are ``[I, -X; 0, I] Z' (x / scale)``.
    """

    kept: Model
    """The unstable modes, and those beyond `alpha`; its D is zero."""
    stable: Model
    """The rest, with the model's D."""
    poles: Array
    """The poles of `stable`, in the order of its diagonal."""
    scale: Array
    Z: Array
    X: Array

    def left(self, left: Array) -> Array:
        """Turn a map from the stable part's states into one from x, kept states first."""
        kept, stable = self.Z[:, : self.kept.n], self.Z[:, self.kept.n :]
        return np.asarray(
            np.vstack([kept.T - self.X @ stable.T, times(left, stable.T)]) / self.scale
        )

    def right(self, right: Array) -> Array:
        """Turn a map to the stable part's states into one to x, kept states first."""
        kept, stable = self.Z[:, : self.kept.n], self.Z[:, self.kept.n :]
        columns = np.hstack([kept, times(stable, right) + kept @ (self.X @ right)])
        return np.asarray(columns * self.scale[:, None])

    def stable_maps(self) -> tuple[Array, Array]:
        """Return the maps from x to the stable part's states, and back."""
        identity, k = np.eye(self.stable.n), self.kept.n
        return self.left(identity)[k:], self.right(identity)[:, k:]

    def response(self) -> Response:
        """Return the frequency response of the stable part."""
        return Response(self.stable, self.poles, remember=True)


def split_modes(model: Model, alpha: float | None = None, scale: Array | None = None) -> Split:
    """Scale the states, take one Schur form, and decouple the unstable modes.

    `alpha` moves the stability boundary. `scale` replaces the automatic scaling.
    """
    if scale is None:
        model, scale = equilibrate(model)
    else:
        model = rescale(model, scale)
    D, discrete = model.D, model.discrete
    T, Z, poles = schur_form(model.A)
    unstable = unstable_poles(T, Z, poles, discrete, alpha)
    k = int(np.count_nonzero(unstable))
    if k == 0:
        stable = Model(T, times(Z.T, model.B), times(model.C, Z), D, discrete)
        return Split(static(np.zeros(D.shape), discrete), stable, poles, scale, Z, T[:0])

    T, Z, poles = reorder(T, Z, unstable)
    restore_integrators(T, Z, poles[:k], discrete)
    B, C = times(Z.T, model.B), times(model.C, Z)
    X = solve_sylvester(T[:k, :k], T[k:, k:], -T[:k, k:])
    kept = Model(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], np.zeros(D.shape), discrete)
    stable = Model(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X, D, discrete)
    return Split(kept, stable, poles[k:], scale, Z, X)
