"""The error of a network, as the optimizer sees it."""

import numpy as np

from ...core.measures import Measure
from ...core.tuning.problem import Parts, Problem, Signals, Terms, loop_terms
from ...linalg.dense.network import close
from ...linalg.dense.response import Response
from ...linalg.dense.schur import schur_poles
from ...linalg.model import Array, spans
from .loop import Loop


class NetworkProblem(Problem):
    """The change of a closed loop by the stable modes of its open parts."""

    def __init__(self, loop: Loop, measure: Measure, keeps_d: bool) -> None:
        super().__init__(measure)
        self._loop, self.keeps_d = loop, keeps_d
        split, (z, w) = loop.split, loop.closed.D.shape
        whole, S, k = split.whole_response(), split.kept.A, split.kept.n
        tapped = loop.tapped(split.left, split.right)._replace(A=whole.model.A)
        self._tapped, self._kept = Response(tapped, whole.poles), schur_poles(S)
        self._full = [part.response() for part in loop.splits.values()]
        # The loop keeps its unstable modes while the parts answer to them as before.
        self.cancelled = self.continuous(self._kept)
        inputs, outputs = (spans(map(len, side)) for side in (loop.inputs, loop.outputs))
        drives, sights = tapped.C[z:, :k], tapped.B[:k, w:].T
        for i, (u, d) in enumerate(zip(inputs, outputs, strict=True) if k else ()):
            X, Y = loop.directions[i]
            if X.any():
                self.driven[i] = Signals(S, drives[u])
            if Y.any():
                self.seen[i] = Signals(S.T, sights[d])

    def terms(self, points: Array) -> Terms:
        points = self.own(points)
        return loop_terms(self._tapped.at(points), [part.at(points) for part in self._full])

    def loop_poles(self, parts: Parts) -> Array:
        loop, names = self._loop, list(self._loop.splits)
        new = {names[i]: loop.splits[names[i]].kept.parallel(G) for i, G in parts.items()}
        models = [new.get(name, part.model) for name, part in loop.network.parts.items()]
        poles = np.linalg.eigvals(close(models, loop.network.wiring).A).astype(complex)
        distances = np.abs(poles[:, None] - self._kept).min(axis=1, initial=np.inf)
        return poles[np.argsort(distances)[loop.kept_count(new) :]]
