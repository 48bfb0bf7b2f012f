"""One reduced model, as the methods pass it around."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.dense.response import Response
from ..linalg.model import Array, Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut:
    """One reduced model, with what is known of it."""

    order: int
    method: str
    model: Model
    response: Response
    """That of the part which the measure compares."""
    lost_stability: bool
    """Whether something that was stable, and was meant to stay so, is not."""
    stable: bool
    bound: float | None = None
    poles: Array | None = None
    """Those that the error has from this model, if they are not those of `response`."""
    states: list[str] | None = None
    """Labels, where the states mean something."""

    @property
    def request(self) -> Any:
        """What to ask for, to get other cuts of the same size."""
        return self.order

    def equals(self, other: Cut) -> bool:
        """Tell whether two cuts have the very same matrices."""
        return np.array_equal(self.model.matrix(), other.model.matrix())

    def plus(self, D: Array) -> Cut:
        """Return this cut with a constant added to its response."""
        model, part = (M._replace(D=M.D + D) for M in (self.model, self.response.model))
        return replace(self, model=model, response=Response(part, self.response.poles))
