"""Sandberg and Murray's inequalities for (MA) to (MC), posed in cvxpy just as they are printed."""

from typing import Any

import control as ct
import cvxpy
import numpy as np


def literal_traces(
    N: np.ndarray, parts: list[ct.StateSpace], kind: str, **solver: Any
) -> list[float]:
    """Return the least sums of trace P_k and of trace Q_k, for a static network N."""
    G = ct.append(*parts)
    p, m = G.D.shape
    F, H, K = N[:-m, -p:], N[-m:, :-p], N[-m:, -p:]
    sources = {"error": H, "stability": K, "combined": np.hstack([H, K])}[kind]
    right = ct.feedback(ct.ss([], [], [], np.eye(m), G.dt), K * G, sign=1) * sources
    identity = ct.ss([], [], [], np.eye(p), G.dt)
    F1 = F * ct.feedback(identity, G * K, sign=1)
    both = ct.append(F1, identity) * np.vstack([np.eye(p)] * 2)
    M = {"error": F1, "stability": identity, "combined": both}[kind] * (G * right)

    states = np.eye(M.nstates)  # those of the right weight, of G, and of the left weight
    ends = np.cumsum([right.nstates] + [part.nstates for part in parts])
    first, *own, last = np.split(states, ends)
    traces = []
    for A, B in [(M.A, M.B), (M.A.T, M.C.T)]:
        groups = [*own, np.vstack([first, last])]
        blocks = [cvxpy.Variable((len(rows),) * 2, symmetric=True) for rows in groups]
        P = sum(rows.T @ X @ rows for rows, X in zip(groups, blocks, strict=True))
        change = A @ P @ A.T - P if G.dt else A @ P + P @ A.T
        cost = sum(cvxpy.trace(X) for X in blocks[:-1])
        problem = cvxpy.Problem(cvxpy.Minimize(cost), [(change + change.T) / 2 + B @ B.T << 0])
        traces.append(problem.solve(**solver))
    return traces
