"""The first-order form of a structure, whose equations are solved by those of the structure.

Its own factors would be twice as large and not symmetric, and would lose a fine mesh's slow modes.
"""

import numpy as np

from ..model import Array
from .factors import Factors, factorize
from .structure import Structure

_SLOW = 1e-3  # the modes that are sought, for the rate of the mesh


class Companion:
    """A `pencil` with a structure's poles, in positions and velocities of like size."""

    def __init__(self, model: Structure) -> None:
        self._unit = unit = _SLOW * model.rate
        M, C, K = (X * (model.stiffness / unit**power) for power, X in enumerate(model[:3]))
        self._model = model._replace(M=M, C=C, K=K)
        pencil = self._model.first_order()
        self.pencil = pencil._replace(A=unit * pencil.A)

    def factors(self, s: complex) -> Factors:
        """Return what solves with s E - A."""
        return _Factors(self._model, s / self._unit, self._unit)


class _Factors:
    def __init__(self, model: Structure, s: complex, unit: float) -> None:
        self._s, self._unit, self._slope = s, unit, s * model.M + model.C
        self._lu = factorize(model.dynamic(s))
        self.nnz = self._lu.nnz

    def solve(self, rhs: Array, trans: str = "N") -> Array:
        first, second = np.split(rhs / self._unit, 2)
        if trans == "N":
            q = self._lu.solve(second + self._slope @ first)
            return np.concatenate([q, self._s * q - first])
        y = self._lu.solve(first + self._s * second, "T")
        return np.concatenate([self._slope.T @ y - second, y])
