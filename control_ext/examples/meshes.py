"""Large sparse models. Each is the tuple (A, B, C, D, E) that `sparse_reduction` takes."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from .basic import check_count

Matrices = tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]


def _stencil(n: int, below: float, middle: float, above: float) -> scipy.sparse.sparray:
    eye = scipy.sparse.eye_array
    return middle * eye(n) + (below * eye(n, k=-1) + above * eye(n, k=1) if n > 1 else 0)


def _box(points: int, *ranges: tuple[float, float]) -> np.ndarray:
    """Return the share of each grid point's cell that lies in a box."""
    edges = (np.arange(points + 1) + 0.5) / (points + 1)
    shares = (np.diff(edges.clip(*ends)) * (points + 1) for ends in ranges)
    return np.asarray(reduce(np.kron, shares))


def convection_diffusion(points: int = 100, velocity: tuple[float, float] = (20, 10)) -> Matrices:
    """Return heat carried by a flow over the unit square, on `points` by `points` nodes.

    The diffusivity is 1, the edges are held at zero, and the differences are central.
    The input heats a patch upstream, and the output is the mean temperature of one
    downstream. The state of the node (i, j) is number ``i * points + j``.

    Examples
    --------
    >>> cx.examples.convection_diffusion(30)[0].shape
    (900, 900)
    """
    check_count(points, "points")
    k = points + 1
    along = [_stencil(points, k**2 + v * k / 2, -2 * k**2, k**2 - v * k / 2) for v in velocity]
    heater, sensor = _box(points, (0.1, 0.4), (0.2, 0.5)), _box(points, (0.5, 0.8), (0.4, 0.7))
    A = scipy.sparse.kronsum(*along[::-1], format="csc")
    E = scipy.sparse.eye_array(points**2, format="csc")
    return A, 100 * heater[:, None], sensor[None] / sensor.sum(), np.zeros((1, 1)), E


def heated_cube(points: int = 20) -> Matrices:
    """Return the heat equation in the unit cube, with `points` cubed nodes.

    The faces are held at zero. Two inputs heat opposite corners, and the outputs
    are the mean temperatures of the centre and of the first of those corners.

    Examples
    --------
    >>> cx.examples.heated_cube(10)[1].shape
    (1000, 2)
    """
    check_count(points, "points")
    line = _stencil(points, 1.0, -2.0, 1.0) * (points + 1) ** 2
    near, centre, far = (_box(points, *[(x, x + 0.3)] * 3) for x in (0.1, 0.35, 0.6))
    A = reduce(scipy.sparse.kronsum, [line] * 3).tocsc()
    C = np.array([centre / centre.sum(), near / near.sum()])
    E = scipy.sparse.eye_array(points**3, format="csc")
    return A, 100 * np.transpose([near, far]), C, np.zeros((2, 2)), E


def membrane(points: int = 50, damping: float = 0.02) -> Matrices:
    """Return a clamped square membrane in first-order form, by bilinear finite elements.

    The states are the deflections of `points` by `points` nodes, then their velocities,
    and E holds the mass matrix. Rayleigh damping gives the lowest mode the ratio
    `damping`. The input is a pressure on one patch, and the output the mean
    deflection of another.

    Examples
    --------
    >>> cx.examples.membrane(10)[4].shape
    (200, 200)
    """
    check_count(points, "points")
    h, kron = 1 / (points + 1), scipy.sparse.kron
    mass, stiffness = _stencil(points, 1, 4, 1) * h / 6, _stencil(points, -1, 2, -1) / h
    M, K = kron(mass, mass), kron(stiffness, mass) + kron(mass, stiffness)
    lowest, identity = np.pi * 2**0.5, scipy.sparse.eye_array(points**2)
    friction = damping * (lowest * M + K / lowest)
    A = scipy.sparse.block_array([[None, identity], [-K, -friction]], format="csc")
    E = scipy.sparse.block_diag([identity, M], format="csc")
    load, sensor = _box(points, (0.1, 0.4), (0.2, 0.5)), _box(points, (0.5, 0.8), (0.4, 0.7))
    B, C = np.append(0 * load, 100 * h**2 * load), np.append(sensor / sensor.sum(), 0 * load)
    return A, B[:, None], C[None], np.zeros((1, 1)), E
