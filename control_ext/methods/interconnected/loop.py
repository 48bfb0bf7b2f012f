"""A network's closed loop, and how the modes of its open parts lie in it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from ...linalg.dense.form import schur_model
from ...linalg.dense.gramians import gramian_factors
from ...linalg.dense.hidden import reached_modes, without_hidden
from ...linalg.dense.modes import Split, equal_poles, parted, split_modes
from ...linalg.dense.norms import gains
from ...linalg.dense.resolvent import boundary_point
from ...linalg.dense.response import Response
from ...linalg.dense.schur import margins, schur_poles
from ...linalg.dense.stability import literal_poles
from ...linalg.model import Array, Model, spans, times
from ...linalg.sparse.factors import Sparse, factorize
from ...linalg.tolerances import FAITHFUL, TOLERABLE
from .network import Network

_DENSE_SIGNALS = 80  # up to which the wiring is solved as a dense matrix


class Loop:
    """A network, the split of its closed loop, and that of each part that is open to reduction.

    Only the stable modes of those parts are the paper's G. All else is its N.
    """

    def __init__(self, network: Network, names: Sequence[str]) -> None:
        self.network, self.closed = network, network.closed()
        self.split = split_modes(self.closed)
        models = {name: network.parts[name].model for name in names}
        self.splits = {name: without_hidden(split_modes(G), G) for name, G in models.items()}
        self.maps = [split.stable_maps() for split in self.splits.values()]
        self.states = self._positions(lambda G: G.n)
        self.inputs = self._positions(lambda G: G.D.shape[1])
        self.outputs = self._positions(lambda G: len(G.D))

    def _positions(self, size: Callable[[Model], int]) -> list[range]:
        """Return where the open parts' states, inputs or outputs are among those of all parts."""
        parts = self.network.parts
        found = dict(zip(parts, spans(size(part.model) for part in parts.values()), strict=True))
        return [range(found[name].start, found[name].stop) for name in self.splits]

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """Those of the Gramians of the closed loop's stable part."""
        return gramian_factors(self.split.stable)

    def response(self, parts: Sequence[Array]) -> Array:
        """Return the closed loop's response at one frequency, from that of every part.

        Raises `numpy.linalg.LinAlgError` at a pole.
        """
        (K, Z), H = self._sparse_wiring, self.network.wiring.inputs
        rows, columns = (spans(part.shape[axis] for part in parts) for axis in (0, 1))
        G = np.zeros((rows[-1].stop, columns[-1].stop), complex)
        for part, i, j in zip(parts, rows, columns, strict=True):
            G[i, j] = part
        if len(H) <= _DENSE_SIGNALS:
            u = np.linalg.solve(np.eye(len(H)) - K @ G, H)
        else:
            G = scipy.sparse.csr_array(G)
            u = factorize(scipy.sparse.eye_array(len(H)) - K @ G).solve(H)
        return np.asarray(Z @ np.vstack([G @ u, u]))

    @cached_property
    def _sparse_wiring(self) -> tuple[Sparse, Sparse]:
        connect, _, outputs = self.network.wiring
        return scipy.sparse.csr_array(connect), scipy.sparse.csr_array(outputs)

    def weights(self, left: Array, right: Array) -> tuple[Model, Model, Model]:
        """Return the paper's F1, H1 and H2, in the states ``left @ x``."""
        N, (z, w) = self.tapped(left, right), self.closed.D.shape
        u, d = slice(z, None), slice(w, None)
        return N.select(slice(z), d), N.select(u, slice(w)), N.select(u, d)

    def tapped(self, left: Array, right: Array) -> Model:
        """Return the loop from [w; d] to [z; u], where d is added to the open parts' outputs.

        Its B and C are in the states ``left @ x``.
        """
        tapped, (z, w) = self.network.closed(taps=True), self.closed.D.shape
        u = [z + i for own in self.inputs for i in own]
        d = [w + i for own in self.outputs for i in own]
        tapped = tapped.select([*range(z), *u], [*range(w), *d])
        return tapped._replace(B=times(left, tapped.B), C=times(tapped.C, right))

    @cached_property
    def directions(self) -> list[tuple[Array, Array]]:
        """For each open part, its rows of the right and left spaces of the loop's kept modes.

        Bases that hold them keep those poles and their residues. One side is enough for
        modes that are all unseen, or all unreached, since their residues are zero.
        """
        split, k, scale = self.split, self.split.kept.n, self.split.scale[:, None]
        if k and any(len(own.hidden) for own in self.splits.values()):
            return self._directions_without_hidden()
        X, Y = split.right[:, :k], split.left[:k].T
        if k and without_hidden(split, self.closed).kept.n == 0:
            reached = reached_modes(split, self.closed).shape[1]
            X, Y = X[:, : k if reached else 0], Y[:, : 0 if reached == k else k]
        X, Y = (
            M / np.abs(M * unit).max(axis=0, initial=1e-300)
            for M, unit in ((X, 1 / scale), (Y, scale))
        )
        return [
            (
                _beyond_rounding(left, X[own], scale[own]),
                _beyond_rounding(right.T, Y[own], 1 / scale[own]),
            )
            for own, (left, right) in zip(self.states, self.maps, strict=True)
        ]

    def _directions_without_hidden(self) -> list[tuple[Array, Array]]:
        """Return those of the loop without the modes that its parts drop, which need no state."""
        parts = self.network.parts
        lean = {name: parts[name]._replace(model=own.whole()) for name, own in self.splits.items()}
        other = Loop(self.network._replace(parts={**parts, **lean}), list(lean))
        return [
            ((right @ X)[own.kept.n :], (left.T @ Y)[own.kept.n :])
            for own, (left, right), (X, Y) in zip(
                self.splits.values(), other.maps, other.directions, strict=True
            )
        ]

    def kept_count(self, changed: Iterable[str]) -> int:
        """Return how many kept modes the loop has, once some parts are reduced."""
        return max(self.split.kept.n - sum(len(self.splits[name].hidden) for name in changed), 0)

    def split_reduced(self, closed: Model, changed: Iterable[str]) -> tuple[Split, bool]:
        """Split the loop of some reduced parts, and tell whether its kept modes are the same."""
        own, count = self.split.kept, self.kept_count(changed)
        if count == 0:
            split = split_modes(closed)
            return split, split.kept.n == 0
        expected = schur_poles(own.A)

        def kept(poles: Array, boundary: Array) -> Array:
            marked = margins(poles, closed.discrete) <= 0
            marked[np.argsort(np.abs(poles[:, None] - expected).min(axis=1))[:count]] = True
            return np.isin(poles, poles[marked].conj()) | marked

        split = parted(*schur_model(closed, None, kept, literal_poles)[:2])
        if split.kept.n != count:
            return split, False
        points, before, size = self._kept_samples
        after = Response(split.kept, schur_poles(split.kept.A)).at(points)
        moved = np.abs(schur_poles(split.kept.A)[:, None] - expected).min(axis=1).max()
        near = moved <= 1e-3 * np.abs(points[:, None] - expected).min()
        return split, bool(near and (gains(after - before) <= TOLERABLE * size).all())

    def kept_response(self, omega: Array) -> tuple[Array, Array]:
        """Return those of some frequencies that are clear of the kept modes, and their response."""
        kept, poles = self.split.kept, schur_poles(self.split.kept.A)
        slowest = margins(self.split.poles, kept.discrete).min(initial=1.0)
        distances = np.abs(boundary_point(omega, kept.discrete)[:, None] - poles)
        # A part may integrate where the loop does not.
        omega = omega[(distances > 1e-2 * slowest).all(axis=1)].clip(1e-3 * slowest)
        return omega, Response(kept, poles)(omega)

    @cached_property
    def _kept_samples(self) -> tuple[Array, Array, Array]:
        """Points around the kept modes, their response there, and the size of the whole's."""
        kept = self.split.kept
        points = equal_poles(self.split)[1]
        values = Response(kept, schur_poles(kept.A)).at(points)
        return points, values, gains(values) + gains(self.split.response().at(points))


def _beyond_rounding(M: Array, X: Array, sizes: Array) -> Array:
    """Return M X without the entries that are rounding, where X has entries up to `sizes`."""
    product = M @ X
    return np.where(np.abs(product) > FAITHFUL * (np.abs(M) @ sizes), product, 0.0)
