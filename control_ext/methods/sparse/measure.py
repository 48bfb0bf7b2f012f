"""The error against a sparse model, from a few solves."""

import numpy as np

from ...adapters.messages import progress_bar
from ...core.measures import Measure
from ...linalg.dense.norms import Peak, gains
from ...linalg.dense.response import Response
from ...linalg.model import Array
from ...linalg.sparse.pencil import Pencil

_GRID = 8  # frequencies besides zero at which a large model is always sampled


class SampledMeasure(Measure):
    """The largest gain of G - G_r at a few frequencies, each of which costs a factorization.

    `full` is a small model that stands in for the sparse one to find where the error
    peaks. The sparse model is solved there, and on a grid that would show a poor stand-in.
    """

    def __init__(self, full: Response, model: Pencil, progress: bool | None) -> None:
        super().__init__(full, name="largest gain on a frequency grid: sampled, not a norm")
        self._model, self._progress = model, progress
        self._known: dict[float, Array] = {}
        rates = np.abs(np.log(full.poles[full.poles != 0]) if model.discrete else full.poles)
        rates = rates[rates > 0].clip(None, np.pi if model.discrete else np.inf)
        spread = np.geomspace(rates.min(), rates.max(), _GRID) if len(rates) else rates
        self._grid = np.union1d([0.0, np.pi if model.discrete else np.inf], spread)

    def exact(self, omega: Array) -> Array:
        """Return the sparse model's response."""
        new = [w for w in omega.tolist() if w not in self._known]
        with progress_bar("frequency response", len(new), self._progress) as bar:
            for w in new:
                try:
                    self._known[w] = self._model.response(w)
                except np.linalg.LinAlgError:
                    raise ValueError(
                        "the model is not stable: it has a pole on the stability boundary that the "
                        "inputs and outputs miss; remove it, or check the boundary conditions"
                    ) from None
                bar.update()
        return np.array([self._known[w] for w in omega.tolist()])

    def peak(
        self, reduced: Response, limit: float | None = None, poles: Array | None = None
    ) -> Peak:
        found = super().peak(reduced)
        if limit is not None and found.gain > limit:
            return found
        omega = np.union1d(self._grid, found.omega[:1])
        return Peak(float(gains(self.exact(omega) - reduced(omega)).max()), found.omega)
