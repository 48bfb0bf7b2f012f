"""Seeded stable models of the kinds that break reduction software."""

import control as ct
import numpy as np
import scipy.linalg
from support import transformed

FAMILIES = ["ordinary", "stiff", "badly scaled", "lightly damped", "non-minimal", "nearly unstable"]


def draw(family, seed, discrete=False, passive=False):
    """Return a model, and one with the same response in good coordinates, to check against."""
    rng = np.random.default_rng(seed)
    count, m, p = rng.integers(2, 7), *rng.integers(1, 4, 2)
    speeds = 10 ** (rng.uniform(-1, 1, count) * (3.5 if family == "stiff" else 1))
    damping = rng.uniform(0.1, 1.5, count)
    if family == "lightly damped":
        damping = 10 ** rng.uniform(-4, -2, count)
    if family == "nearly unstable":
        (speeds if rng.random() < 0.5 else damping)[0] = 10 ** rng.uniform(-7, -4)
    blocks = [
        w * (np.array([[-z, 1], [-1, -z]]) if z < 1 else -np.eye(1))
        for w, z in zip(speeds, damping, strict=True)
    ]
    if family == "non-minimal":
        blocks += blocks[: rng.integers(1, 3)]
    A = scipy.linalg.block_diag(*blocks)
    n = len(A)
    B, C, D = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])
    if family == "non-minimal":
        B[: len(blocks[0])] *= rng.integers(2)
        C[:, n - len(blocks[-1]) :] *= rng.integers(2)
    if passive:
        C, D = B.T, D.T @ D
    elif family in ("ordinary", "badly scaled"):
        A += np.triu(rng.standard_normal((n, n)), 2) * speeds.min()
    good = ct.ss(A, B, C, D * rng.integers(2))
    if discrete:
        good = good.sample(1.0, "bilinear")
        if not passive and rng.random() < 0.5:
            good = ct.ss(good.A, good.B, good.C, 0, 1.0)
    G = transformed(good, np.linalg.qr(rng.standard_normal((n, n)))[0])
    if family == "badly scaled":
        G = transformed(G, 10 ** rng.uniform(-6, 6, n))
    return G, good


def rounding(good, *others):
    """Return the relative change of a response that rounding the matrices can cause."""
    poles = np.concatenate([sys.poles() for sys in (good, *others)])
    margin = (1 - abs(poles)).min() if good.dt else -poles.real.max()
    return 1e-13 * np.linalg.norm(good.A, 2) / margin + 1e-11


def resonances(*systems):
    """Return a grid in rad/s that has the frequency of every pole."""
    poles, dt = np.concatenate([sys.poles() for sys in systems]), systems[0].dt
    if dt:
        corners = 2 * np.arctan2(abs(poles - 1), abs(poles + 1))
        return np.concatenate([abs(np.angle(poles)), corners, np.linspace(0, np.pi, 30)]) / dt
    return np.concatenate([abs(poles.imag), abs(poles), np.logspace(-3, 3, 30), [0]])
