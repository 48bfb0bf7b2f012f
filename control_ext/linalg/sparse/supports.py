"""Supports: unknowns of a structure that are held at zero, or that follow an input.

A mesh prescribes them by rows of the identity, by a penalty or by multipliers. If a motion
g u meets those equations, then p = q - g u is that of the structure on fixed supports, under
the forces -(K g u + C g u' + M g u''). It has the energies that a projection needs.
"""

import numpy as np
import scipy.sparse

from ..dense.scaling import power_of_two
from ..model import Array
from ..tolerances import DOUBT, EPS
from .algebraic import regular_factors
from .factors import Sparse, scaled
from .structure import Structure, has_energy, multipliers

_PENALTY = 1e7  # for the rest of its row. The response then moves by less than 1 / this


def moving_part(model: Structure) -> tuple[Structure, Array, Array] | None:
    """Take the supports out, and scale the other unknowns to ``q[free] / scale``.

    Returns the structure, `free` and `scale`; or None, if it cannot be projected.
    """
    held, factors = _supports(model)
    if model.order == 1 and (penalties(model) & ~held).any():
        return None  # a flux through the boundary has a constant part, which `as_constraints` keeps
    model = _softened(model, factors) if (factors < 1).any() else model
    free = ~held | held.all()
    model, scale = _scaled(model if free.all() else _released(model, free))
    if not has_energy(model):
        return None
    ties = multipliers(model)
    loads = model.B + sum(model.pushes[:1])
    if loads[ties].any():
        N = model.K[:, ties]
        model = _moved(model, N @ regular_factors(N.T @ N).solve(loads[ties]))
        rest = ~ties[:, None]  # what is left in the constraints is rounding
        model = model._replace(B=model.B * rest, pushes=tuple(P * rest for P in model.pushes))
    return _without_jolts(model) if model.pushes else model, free, scale


def at_once(model: Structure, forces: Array) -> Array:
    """Return the first acceleration that forces give; in heat flow, the first rate."""
    s = model.rate / EPS
    inertia = model._replace(ratio=0.0).dynamic(s) / s**model.order
    motion = regular_factors(inertia).solve(forces)
    return np.where(multipliers(model)[:, None], 0.0, motion)


def penalties(model: Structure) -> Array:
    """Mark the unknowns whose own stiffness leaves no room for their inertia and their links."""
    rate, room = model.rate, DOUBT * abs(model.K.diagonal())
    inertia = rate**model.order * abs(model.inertia.diagonal())
    marked = (inertia > 0) & (inertia < room)
    if marked.any():
        sizes = _sizes(model, rate)
        marked &= inertia + (sizes - scipy.sparse.diags_array(sizes.diagonal())).sum(axis=1) < room
    return np.asarray(marked)


def as_constraints(model: Structure) -> Structure:
    """Make the equations with a penalty algebraic, for a model that has no energies."""
    M, C, K, B, F, *_ = model
    held = penalties(model)
    # An output that reads one is its reaction, which holds the inertia of the neighbours.
    read = held & F.any(axis=0) & ~B.any(axis=1) & (model.order == 1)
    rows, columns = (scipy.sparse.diags_array(1.0 * ~v) for v in (held & ~read, read))
    damps = model.rate * abs(C.diagonal()) > DOUBT * abs(K.diagonal())
    C = (rows + scipy.sparse.diags_array(1.0 * (held & damps))) @ C @ columns
    return model._replace(M=(rows @ M).tocsc(), C=C.tocsc())


def _sizes(model: Structure, rate: float) -> Sparse:
    return abs(model.K) + rate * abs(model.C) + rate**2 * abs(model.M)


def _supports(model: Structure) -> tuple[Array, Array]:
    """Mark the supports that can be taken out. Also return a factor for each other penalty."""
    M, _, K, B, F, G, *_ = model
    driven, seen, rate = B.any(axis=1), F.any(axis=0) | G.any(axis=0), model.rate
    sizes = _sizes(model, rate)
    own, whole = abs(K.diagonal()), sizes.diagonal()
    links = sizes - scipy.sparse.diags_array(whole)
    alone = (links.sum(axis=1) == 0) & (whole > 0)
    # A penalty outweighs the rest of its row, and also what comes back by its column.
    rest = links.sum(axis=1) + rate**2 * abs(M.diagonal())
    penalized = (rest < DOUBT * own) & (links.sum(axis=0) > 0)
    if penalized.any():
        penalized &= (links * links.T) @ (1 / whole.clip(1e-150)) < DOUBT * own
    # One that is in C too makes a lag, and an output that reads one is the force of its reaction.
    prompt = whole - own <= penalized * DOUBT * own
    held = np.where(driven, (alone | penalized) & prompt, alone | (penalized & ~seen))
    stays = penalized & ~held & ~alone
    return held, np.where(stays, _PENALTY * rest / own.clip(1e-150), 1.0)


def _softened(model: Structure, factors: Array) -> Structure:
    """Lower the penalties that stay, whose motions would be lost in the rounding of the others."""
    M, C, K, B, F, G, D, *_ = model
    in_damping = model.rate * C.diagonal() > DOUBT * K.diagonal()
    C, K = C.copy(), K.copy()
    C.setdiag(C.diagonal() * np.where(in_damping, factors, 1.0))
    K.setdiag(K.diagonal() * factors)
    read = np.where(B.any(axis=1), 1.0, factors)
    return Structure(M, C, K, B * factors[:, None], F * read, G * read, D, model.ratio)


def _released(model: Structure, free: Array) -> Structure:
    """Return the structure of the free unknowns, by Guyan's condensation of the others."""
    K, own = model.K, model.K.diagonal()
    compliance = scipy.sparse.diags_array(~free / np.where(own != 0, own, 1.0))
    g = compliance @ model.B
    if g.any():
        model = _moved(model, g + compliance @ (model.B - K @ g))
    T = (scipy.sparse.eye_array(len(free)) - compliance @ K).tocsc()[:, free]
    M, C, K = (scipy.sparse.csc_array(T.T @ X @ T) for X in model[:3])
    *_, B, F, G, D, ratio, pushes = model
    if pushes:  # a support's own force cancels there, and is none of the structure's
        B, pushes = B * free[:, None], (pushes[0] + B * ~free[:, None], *pushes[1:])
    return Structure(M, C, K, T.T @ B, F @ T, G @ T, D, ratio, tuple(T.T @ P for P in pushes))


def _scaled(model: Structure) -> tuple[Structure, Array]:
    M, C, K, B, F, G, D, ratio, pushes = model
    sizes = abs(K.diagonal()) + model.stiffness * abs(model.inertia.diagonal())
    scale = power_of_two(np.where(sizes > 0, sizes, 1.0) ** -0.5)
    # The equations of a piezoelectric voltage have the sign that hides their energy.
    rows = np.where((K.diagonal() < 0) & (M.diagonal() == 0) & (C.diagonal() == 0), -scale, scale)
    M, C, K = (scaled(X, rows, scale) for X in (M, C, K))
    B, *forces = (X * rows[:, None] for X in (B, *pushes))
    return Structure(M, C, K, B, F * scale, G * scale, D, ratio, tuple(forces)), scale


def _moved(model: Structure, g: Array) -> Structure:
    """Return the structure in q - g u."""
    M, C, K, _, F, G, D, _, pushes = model
    _check_proper(G, g)
    pushes = tuple(P - X @ g for P, X in zip(pushes or (0, 0, 0), (K, C, M), strict=True))
    return model._replace(D=D + F @ g, pushes=pushes)


def _without_jolts(model: Structure) -> Structure:
    """Take the motion that follows the supports at once into D, and with it the force of u''."""
    if model.pushes[model.order].any():
        model = _moved(model, at_once(model, model.pushes[model.order]))
    static, viscous = (P * ~multipliers(model)[:, None] for P in model.pushes[:2])
    if model.order == 1:
        return model._replace(B=model.B + static, pushes=())
    if model.G.any() and not model.M.diagonal().all():
        _check_proper(model.G * (model.M.diagonal() == 0), at_once(model, viscous))
    return model._replace(pushes=(static, viscous))


def _check_proper(G: Array, g: Array) -> None:
    """Refuse velocities of a motion g u. Through a mass matrix, that fades with the distance."""
    slopes = abs(G @ g) > DOUBT * np.outer(abs(G).sum(axis=1), abs(g).max(axis=0, initial=0.0))
    if slopes.any():
        row, column = np.argwhere(slopes)[0]
        raise ValueError(
            f"the model is improper: input {column} moves a support, and output {row} is a "
            "velocity so near it that it holds the input's derivative; take the position there, "
            "or let the input be the support's velocity"
        )
