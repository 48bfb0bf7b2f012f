"""Low-rank factors of both Gramians of a sparse model, by the ADI iteration.

One LU factorization of A + p E serves both Gramians, by a plain and a transposed
solve, and is used for several steps. Only one is held at a time. The residual of
each Lyapunov equation is W W', with a W as narrow as B or C', so its norm is free.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..dense.gramians import compress
from ..model import Array, largest, times
from ..tolerances import EPS, ROUNDING
from .pencil import Pencil, Sparse, factorize
from .shifts import Modes, next_shift, ritz_modes

RESIDUAL = 1e-12
"""The relative residual at which the iteration stops."""

_WINDOW = 24  # the latest columns, from which shifts are found
_DIRECTIONS = 8  # of a wider residual, only the largest are used for that
_DIVERGED = 1e18
_MAX_ENTRIES = 1e9  # in both factors together: 8 GB


class LowRank(NamedTuple):
    """Factors with P = L L' and Q = R R' up to the relative residuals."""

    L: Array
    R: Array
    residuals: tuple[float, float]


class _Side:
    """The iteration for one Gramian."""

    def __init__(self, A: Sparse, E: Sparse, B: Array, trans: str) -> None:
        self.A, self.E, self.trans = A, E, trans
        self.size = largest(B)
        self.B = self.W = B / (self.size or 1.0)
        self.start = float(np.linalg.norm(times(self.B.T, self.B))) or 1.0
        self.residual = float(self.size > 0)
        self.blocks: list[Array] = [B[:, :0]]

    def step(self, lu: Any, p: complex) -> None:
        V = lu.solve(self.W, self.trans)
        if p.imag:  # both shifts of a conjugate pair, in real arithmetic
            gamma, delta = 2 * (-p.real) ** 0.5, p.real / p.imag
            first = gamma * (V.real + delta * V.imag)
            self.blocks += [first, gamma * np.hypot(delta, 1) * V.imag]
        else:
            gamma = (-2 * p.real) ** 0.5
            first = gamma * V
            self.blocks.append(first)
        self.W = self.W + gamma * (self.E @ first)
        self.residual = float(np.linalg.norm(times(self.W.T, self.W))) / self.start

    def modes(self, tol: float) -> Modes:
        W, latest = self.W, self.blocks[1:][-max(4, _WINDOW // self.W.shape[1]) :]
        if W.shape[1] > _DIRECTIONS:
            U = np.linalg.eigh(times(W.T, W))[1][:, -_DIRECTIONS:]
            W, latest = times(W, U), [times(block, U) for block in latest]
        return ritz_modes(self.A, self.E, W, latest, (tol * self.start) ** 0.5)

    def unexplained(self, other: "_Side") -> float:
        """Return the squared H2 norm of the model with W for B, relative to the model's."""
        both = np.hstack([self.W, self.B])
        squares = sum((times(block.T, both) ** 2).sum(axis=0) for block in other.blocks)
        rest, whole = np.reshape(squares, (2, -1)).sum(axis=1)
        return float(rest / whole) if whole else 0.0

    def factor(self) -> Array:
        """Hand over the factor, freeing each block as it is copied."""
        end = sum(block.shape[1] for block in self.blocks)
        F = np.empty((len(self.W), end), order="F")
        while self.blocks:
            block = self.blocks.pop()
            np.multiply(block, self.size, out=F[:, end - block.shape[1] : end])
            end -= block.shape[1]
        return compress(F)


def low_rank_factors(model: Pencil, max_steps: int, tick: Callable[[float], None]) -> LowRank:
    """Return the factors, or raise a ValueError that says why there are none.

    `tick` gets the larger residual after each step.
    """
    A, E, B, C, _, _ = model.continuous()
    sides = _Side(A, E, B, "N"), _Side(A.T, E.T, C.T, "T")
    ports = B.shape[1] + len(C)
    tiny = ROUNDING * largest(A.data) / (largest(E.data) or 1.0)
    tol, cost, history = RESIDUAL, 0.0, [1.0]
    modes, planned = Modes(np.zeros(0), np.zeros(0)), -_WINDOW
    while B.any() and C.any():
        if max(side.residual for side in sides) <= tol:
            # A small residual can hide a mode that is faint in B, but strong in C.
            hidden = max(sides[0].unexplained(sides[1]), sides[1].unexplained(sides[0]))
            if hidden <= 10 * RESIDUAL or tol < EPS**2:
                break
            tol, planned = max(side.residual for side in sides) * RESIDUAL / hidden, -_WINDOW
        steps = len(history) - 1
        if (steps - planned) * ports >= min(steps, _WINDOW // 4) or modes.shares.max() < 1:
            found = [side.modes(tol) for side in sides if side.residual > tol]
            modes, planned = Modes(*map(np.concatenate, zip(*found, strict=True))), steps
        if len(modes.poles) == 0:  # as for a force on a mass, where B' A B = 0
            modes = Modes(np.array([-tiny / (ROUNDING) ** 0.5 or -1.0], complex), np.ones(1))
        p, repeats, modes = next_shift(modes, cost)
        try:
            if -p.real <= tiny:
                raise np.linalg.LinAlgError
            lu = factorize(A + (p if p.imag else p.real) * E)
        except np.linalg.LinAlgError:
            raise _unstable(-p.conjugate(), model.discrete) from None
        cost = _factor_cost(lu.nnz / len(B), ports)
        for _ in range(repeats):
            with np.errstate(all="ignore"):
                for side in sides:
                    side.step(lu, p)
            residual = float(np.max([side.residual for side in sides]))
            if not residual < _DIVERGED:
                raise _unstable(-p.conjugate(), model.discrete)
            history.append(residual)
            tick(residual)
            if residual <= tol:
                break
        del lu
        entries = sum(block.size for side in sides for block in side.blocks)
        if history[-1] > tol and (entries > _MAX_ENTRIES or _exhausted(history, max_steps)):
            raise ValueError(
                f"the Gramians did not converge: the residual is {history[-1]:.1e} after "
                f"{len(history) - 1} steps, and must reach {tol:.0e}. The model is unstable, "
                "undamped, or has more lightly damped modes than a small model can hold; "
                "add damping, use fewer inputs and outputs, "
                'or try a larger max_steps or solver="dense"'
            )
    residuals = (sides[0].residual, sides[1].residual) if len(history) > 1 else (0.0, 0.0)
    return LowRank(sides[0].factor(), sides[1].factor(), residuals)


def _factor_cost(fill: float, ports: int) -> float:
    """Estimate the cost of a factorization in steps, from its entries per state."""
    return (4 + fill / 2) / (1 + ports / 2)


def _exhausted(history: list[float], max_steps: int) -> bool:
    """Tell whether to give up. With light damping, the residual is slow to start falling."""
    span = max(max_steps // 10, 100)
    if len(history) > max_steps or len(history) < 2 * span:
        return len(history) > max_steps
    return bool(np.median(history[-span:]) > 0.9 * np.median(history[-2 * span : -span]))


def _unstable(pole: complex, discrete: bool) -> ValueError:
    if discrete:
        pole = (1 + pole) / (1 - pole) if pole != 1 else complex(np.inf)
    near = f"{pole:.3g}" if pole.imag else f"{pole.real:.3g}"
    return ValueError(
        f"the model is not stable: the iteration for its Gramians diverges at a pole near {near}; "
        "check the sign of A and the boundary conditions, or shift the poles to the stable side"
    )
