"""A diffusive and a lightly damped model."""

import control
import numpy as np


def check_count(count: int, argument: str) -> None:
    """Raise an error unless `count` is a positive whole number."""
    if not isinstance(count, (int, np.integer)) or count < 1:
        raise ValueError(f"{argument} must be a positive whole number, not {count!r}")


def heated_rod(cells: int = 100) -> control.StateSpace:
    """Return the heat equation on a rod, by finite volumes.

    Heat flows into one end, and the other is held at temperature zero. Length,
    conductivity and heat capacity are 1. The outputs are the temperatures of
    the first cell and of the middle one.

    Examples
    --------
    >>> cx.examples.heated_rod().dcgain().ravel().round(3)
    array([0.995, 0.495])
    """
    check_count(cells, "cells")
    A = np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)
    A[0, 0] += 1  # no neighbour at the heated end
    A[-1, -1] -= 1  # the cold wall is half a cell away
    return control.ss(
        A * cells**2,
        np.eye(cells, 1) * cells,
        np.eye(cells)[[0, cells // 2]],
        0,
        dt=0,
        name="rod",
        inputs="heat",
        outputs=["T_end", "T_middle"],
        states=[f"T{i}" for i in range(cells)],
    )


def shear_building(floors: int = 30) -> control.StateSpace:
    """Return the sway of a building, as a chain of floor masses and storey springs.

    Each floor has a mass of 200 t and each storey a stiffness of 400 MN/m.
    Rayleigh damping gives the lowest modes about 2% of critical. The input is
    a force on the roof in MN, and the output the roof's displacement in m.

    Examples
    --------
    >>> round(float(cx.examples.shear_building().dcgain()), 3)
    0.075
    """
    check_count(floors, "floors")
    mass, stiffness = 0.2, 400.0
    identity = np.eye(floors)
    drift = identity - np.eye(floors, k=-1)
    K = stiffness * drift.T @ drift / mass
    A = np.block([[0 * identity, identity], [-K, -0.08 * identity - 0.002 * K]])
    states = np.eye(2 * floors)
    return control.ss(
        A,
        states[:, [-1]] / mass,
        states[[floors - 1]],
        0,
        dt=0,
        name="building",
        inputs="force",
        outputs="sway",
        states=[f"{kind}{i + 1}" for kind in "qv" for i in range(floors)],
    )
