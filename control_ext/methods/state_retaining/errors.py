"""An array of errors that knows its states."""

from typing import Any

import control
import numpy as np

from ...linalg.model import Array
from ...plots.values import ranking_plot


class StateErrors(np.ndarray):
    """An array of one error for each state, with their `labels` and a `plot`."""

    labels: list[str] | None = None
    _quantity = "State error"

    def __new__(cls, values: Array, labels: list[str] | None, quantity: str) -> "StateErrors":
        self = np.array(values).view(cls)
        self.labels, self._quantity = labels, quantity
        return self

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # the result of arithmetic is a plain array or number

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return StateErrors, (np.asarray(self), self.labels, self._quantity)

    def plot(
        self, *, ax: Any = None, title: str | None = None, **kwargs: Any
    ) -> control.ControlPlot:
        """Plot the errors by label, smallest first; the arguments are `Balancing.plot`'s."""
        labels = self.labels or [str(i) for i in range(self.size)]
        return ranking_plot(np.asarray(self).ravel(), labels, self._quantity, ax, title, kwargs)
