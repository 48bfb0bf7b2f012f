"""The five kinds of Gramians for the parts of a network."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...adapters.systems import shown_split
from ...linalg.dense.gramians import compress, gramian_factors, observability_factor
from ...linalg.dense.hidden import without_hidden
from ...linalg.dense.modes import split_modes
from ...linalg.dense.response import Response
from ...linalg.model import Array, Model, block_diagonal, spans, times
from .envelope import Envelope
from .lmi import BlockLyapunov, NoSolution
from .network import Network

STRUCTURED_STATES = 80
"""The largest network for "structured", whose cost grows as n^6."""

_ALTERNATIONS = 8
_SETTLED = 1e-3  # the relative fall of the objective at which alternating stops

Factors = list[tuple[Array, Array]]
"""For each open part, factors of P and Q in the coordinates of its stable part."""
Tick = Callable[[], object]


class Loop:
    """A stable network, and the split of each part that is open to reduction.

    Only the stable modes of those parts are the paper's G. All else is its N.
    """

    def __init__(self, network: Network, names: Sequence[str]) -> None:
        self.network = network
        self.split = shown_split(network.closed(), "the closed loop of sys")
        if self.split.kept.n:
            pole = max(np.linalg.eigvals(self.split.kept.A), key=abs)
            raise ValueError(
                f"the closed loop of sys is unstable (it has a pole at {pole:.4g}); parts may be "
                "unstable, but the network must be stable. balred keeps unstable modes"
            )
        self._L, self._R = gramian_factors(self.split.stable)
        models = {name: network.parts[name].model for name in names}
        self.splits = {name: without_hidden(split_modes(G), G) for name, G in models.items()}
        self._maps = [split.stable_maps() for split in self.splits.values()]
        self._states = self._positions(lambda model: model.n)

    def factors(self, kind: str, objective: str, tick: Tick) -> Factors:
        """Return Gramians of one kind. `tick` is called after each long step."""
        if kind == "lyapunov":
            return self._lyapunov()
        if len(self.split.hidden):
            raise ValueError(
                f"gramians={kind!r} needs every state of the loop to be stable, and sys has a "
                'hidden integrator or unstable mode; gramians="lyapunov" does not'
            )
        if kind == "structured":
            return self._structured(objective, tick)
        return self._weighted(kind, objective, tick)

    @cached_property
    def ports(self) -> tuple[list[range], list[range]]:
        """The open parts' positions among all parts' inputs, and among all parts' outputs."""
        return self._positions(lambda G: G.D.shape[1]), self._positions(lambda G: len(G.D))

    def _positions(self, size: Callable[[Model], int]) -> list[range]:
        parts = self.network.parts
        found = dict(zip(parts, spans(size(part.model) for part in parts.values()), strict=True))
        return [range(found[name].start, found[name].stop) for name in self.splits]

    def _lyapunov(self) -> Factors:
        """(MO): the diagonal blocks of the closed loop's Gramians."""
        down, up = self.split.left, self.split.right
        return [
            (
                compress(times(times(left, up[own]), self._L)),
                compress(times(times(right.T, down[:, own].T), self._R)),
            )
            for own, (left, right) in zip(self._states, self._maps, strict=True)
        ]

    def _structured(self, objective: str, tick: Tick) -> Factors:
        """Propositions 1 and 2: block-diagonal solutions of the closed loop's inequalities."""
        closed = self.network.closed()
        left, right, sizes = self._separated(closed.n)
        A, B, C, _, discrete = closed.project(left, right)
        rest = [np.zeros((closed.n - sum(sizes), 0))]
        if objective == "trace":
            on_P, on_Q = [right.T for _, right in self._maps], [left for left, _ in self._maps]
        else:
            on_P, on_Q = [R for _, R in self._lyapunov()], []

        def solve(problem: BlockLyapunov, weights: list[Array]) -> list[Array]:
            found = iter(problem.minimize([F for F in weights + rest if len(F)]))
            tick()
            return [next(found) if size else np.zeros((0, 0)) for size in sizes]

        try:
            blocks = [size for size in (*sizes, len(rest[0])) if size]
            reach = BlockLyapunov(A, B, blocks, discrete)
            sight = BlockLyapunov(A.T, C.T, blocks, discrete)
            cost = np.inf
            for _ in range(_ALTERNATIONS // 2):
                Ls = solve(reach, on_P)
                Rs = on_P = solve(sight, on_Q or Ls)
                cost, before = _squared_values(Ls, Rs), cost
                if objective == "trace" or cost >= before * (1 - 10 * _SETTLED):
                    break
        except NoSolution:
            raise ValueError(
                "no structured Gramians exist for this network, as is usual where parts are "
                'strongly coupled; gramians="combined" always exists, and also gives a bound'
            ) from None
        except ValueError as error:
            reason = "rounding broke it down" if isinstance(error, np.linalg.LinAlgError) else error
            raise ValueError(
                f"the solver failed on the structured Gramians ({reason}), which leaves open "
                'whether there are any; gramians="combined" does not need it'
            ) from None
        return list(zip(Ls, Rs, strict=True))

    def _separated(self, n: int) -> tuple[Array, Array, list[int]]:
        """Return coordinates in which the open parts' stable modes come first, and their sizes."""
        left, right = np.diag(1 / self.split.scale), np.diag(self.split.scale)
        first: list[int] = []
        for own, split in zip(self._states, self.splits.values(), strict=True):
            block = np.ix_(own, own)
            left[block], right[block] = split.left, split.right
            first += own[split.kept.n :]
        order = first + sorted(set(range(n)) - set(first))
        return left[order], right[:, order], [split.stable.n for split in self.splits.values()]

    def _weighted(self, kind: str, objective: str, tick: Tick) -> Factors:
        """(MA), (MB) and (MC): each part's own Gramians, with constant weights on its ports.

        The weights X and Y cover the loop's frequency weights; docs/interconnected.md
        shows that this is the optimum of the paper's inequalities.
        """
        parts = [split.stable for split in self.splits.values()]
        duals = [part.dual() for part in parts]
        inputs, outputs = self._envelopes(kind)
        X = [np.eye(part.B.shape[1]) for part in parts]
        Y = outputs.factors() if outputs else [np.eye(len(part.C)) for part in parts]
        cost = np.inf
        for _ in range(_ALTERNATIONS):
            # trace(P Q) is linear in X for a fixed Q, and in Y for a fixed P.
            trace = objective == "trace"
            Rs = [right.T for _, right in self._maps] if trace else _observed(parts, Y)
            if inputs:
                inputs.minimize(_costs(parts, Rs))
                X = inputs.factors()
            tick()
            if not outputs:
                break
            Ls = [left[::-1] for left, _ in self._maps] if trace else _observed(duals, X)
            costs = _costs(duals, Ls)
            outputs.minimize(costs)
            Y = outputs.factors()
            tick()
            cost, before = sum(np.vdot(F, W @ F) for F, W in zip(Y, costs, strict=True)), cost
            if trace or cost >= before * (1 - _SETTLED):
                break
        X = inputs.finish() if inputs else X
        tick()
        Y = outputs.finish() if outputs else Y
        return [(L[::-1], R) for L, R in zip(_observed(duals, X), _observed(parts, Y), strict=True)]

    def _envelopes(self, kind: str) -> tuple[Envelope | None, Envelope | None]:
        """Return the searches for X over H and for Y over F; None stands for the identity."""
        (z, w), tapped, poles = self.split.stable.D.shape, self._tapped, self.split.poles
        inputs, outputs = self.ports
        u, d = [z + i for own in inputs for i in own], [w + i for own in outputs for i in own]
        sources = {"error": [*range(w)], "stability": d, "combined": [*range(w), *d]}[kind]
        H = tapped.select(u, sources)
        F = tapped.select(slice(z), d)
        if kind == "combined":
            C, D = np.vstack([F.C, np.zeros((len(d), F.n))]), np.vstack([F.D, np.eye(len(d))])
            F = F._replace(C=C, D=D)

        def envelope(weight: Model, ports: list[range]) -> Envelope | None:
            sizes = [len(own) for own in ports]
            return Envelope(Response(weight, poles, remember=True), sizes) if any(sizes) else None

        return envelope(H, inputs), None if kind == "stability" else envelope(F.dual(), outputs)

    @cached_property
    def _tapped(self) -> Model:
        """The closed loop from [w; d] to [z; u], in the Schur form that is already there."""
        _, B, C, D, discrete = self.network.closed(taps=True)
        B, C = times(self.split.left, B), times(C, self.split.right)
        return Model(self.split.stable.A, B, C, D, discrete)


def _observed(parts: list[Model], weights: list[Array]) -> list[Array]:
    """Return a factor of each part's Q, with a factor of a constant weight on its outputs."""
    return [
        observability_factor(part.A, F.T @ part.C, part.discrete)
        for part, F in zip(parts, weights, strict=True)
    ]


def _costs(parts: list[Model], factors: list[Array]) -> list[Array]:
    """Return for each part the W with trace(F' P F) = trace(W X), where X weights its inputs."""
    roots = [
        part.B.T @ observability_factor(part.A, F.T, part.discrete)
        for part, F in zip(parts, factors, strict=True)
    ]
    return [root @ root.T for root in roots]


def _squared_values(Ls: list[Array], Rs: list[Array]) -> float:
    return float(np.linalg.norm(block_diagonal(Rs).T @ block_diagonal(Ls)) ** 2)
