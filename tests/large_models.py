"""Large models of the kinds that users assemble, each small enough to solve in a test."""

import control as ct
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import control_ext as cx


def solved(sys, s):
    """The transfer matrix, from the caller's matrices by scipy alone."""
    if not hasattr(sys, "K"):
        return sys.C @ splu((s * sys.E - sys.A).astype(complex)).solve(sys.B) + sys.D
    Z = s * s * sys.M + s * sys.C + sys.K
    if sys.damping:
        squares, X = scipy.linalg.eigh(sys.K.toarray(), sys.M.toarray())
        Z = Z + s * (sys.M @ X * 2 * sys.damping * squares**0.5) @ (sys.M @ X).T
    return (sys.F + s * sys.G) @ splu(sp.csc_array(Z, dtype=complex)).solve(sys.B) + sys.D


def dense(sys):
    """A structure as a StateSpace."""
    own = first_order(sys)
    E = own.E.toarray()
    return ct.ss(np.linalg.solve(E, own.A.toarray()), np.linalg.solve(E, own.B), own.C, own.D)


def unit(n, *indices):
    return np.array([np.eye(1, n, i % n)[0] for i in indices]).T


def difference(n):
    """From n nodes to the n - 1 links between them."""
    return sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)


def laplacian(n, grounded=True):
    L = difference(n).T @ difference(n)
    return (L + sp.diags_array(unit(n, 0)[:, 0] * grounded)).tocsc()


def beam(elements=150, clamped=True, lumped=False):
    """M and K of a steel beam, by Hermite elements; `lumped` leaves the rotations without mass."""
    h, EI, density = 2.0 / elements, 1750.0, 7.85
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * EI / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
    m = np.diag([0.5, 0, 0.5, 0]) if lumped else m
    n = 2 * elements + 2
    M, K = sp.lil_array((n, n)), sp.lil_array((n, n))
    for e in range(elements):
        own = slice(2 * e, 2 * e + 4)
        M[own, own] += m * scale * density * h
        K[own, own] += k * scale
    free = slice(2 * clamped, None)
    return M.tocsc()[free, free], K.tocsc()[free, free]


def sheet(n=24, grounded=True):
    """M and K of a membrane whose density varies."""
    L, identity = laplacian(n, grounded), sp.eye_array(n)
    K = 1e4 * (sp.kron(L, identity) + 1.3 * sp.kron(identity, laplacian(n, False)))
    return sp.diags_array(1 + 0.3 * np.sin(np.arange(n * n))).tocsc(), K.tocsc()


def structure(M, K, C=None, force=(-2,), sensors=(-2, 101), velocity=False, **options):
    B, out = unit(M.shape[0], *force), unit(M.shape[0], *sensors).T
    return cx.mechss(M, C, K, B, **{"G" if velocity else "F": out}, **options)


def rayleigh(M, K, a=0.5, b=2e-5, **options):
    return structure(M, K, a * M + b * K, **options)


def dampers(M, K, *places, a=0.2, b=1e-5, size=40.0, **options):
    U = sp.csc_array(unit(M.shape[0], *places))
    return structure(M, K, a * M + b * K + size * U @ U.T, **options)


def rotor():
    """Two planes of a shaft, coupled by a spinning disc and by a bearing's cross stiffness."""
    M, K = beam(80)
    turn, disc = np.array([[0, 1], [-1, 0]]), sp.diags_array(unit(160, 159)[:, 0])
    M, K = (sp.block_diag([X, X]) for X in (M, K))
    bearing = sp.kron(turn, sp.diags_array(unit(160, 80)[:, 0]))
    return structure(M, K + 20 * bearing, 2 * M + 1e-5 * K + 3 * sp.kron(turn, disc))


def squealing(friction):
    """A sheet under forces that follow its slope, so that K is far from symmetric."""
    M, K = sheet()
    skew = 1e4 * friction * (sp.eye_array(576, k=1) - sp.eye_array(576, k=-1))
    return structure(M, K + skew, 0.5 * M + 1e-3 * K)


def piezo():
    """A beam with two patches, one driven by charge. Their voltages have no mass."""
    M, K = beam()
    coupling = sp.csc_array(1e-2 * (unit(300, 11, 81) - unit(300, 41, 121)))
    C = sp.block_diag([0.5 * M + 2e-5 * K, np.zeros((2, 2))])
    K = sp.block_array([[K, coupling], [coupling.T, -1e-7 * sp.eye_array(2)]])
    return structure(sp.block_diag([M, np.zeros((2, 2))]), K, C, (-2,), (-2, -1))


def tied():
    """A sheet with two pairs of nodes tied by Lagrange multipliers: index 3."""
    M, K = sheet()
    G, none = sp.csc_array(unit(576, 50, 300) - unit(576, 500, 420)), np.zeros((2, 2))
    C, M = sp.block_diag([0.1 * M + 2e-4 * K, none]), sp.block_diag([M, none])
    return structure(M, sp.block_array([[K, G], [G.T, None]]), C, (570,), (570, 101))


def boundary_rows(kind):
    """Heat in a plate, whose edge is held by rows of the identity. Their columns stay."""
    M, K = sheet(26, False)
    edge = np.arange(676) < 26
    inner, rows = sp.diags_array(1.0 * ~edge), sp.diags_array(1.0 * edge)
    if kind == "structure":
        return rayleigh(inner @ M, inner @ K + rows, 0.1, 2e-4)
    # The first input is the edge's temperature, and the last output reads it.
    B = np.column_stack([edge, 1e3 * unit(676, 400)])
    return cx.sparss(-inner @ K - rows, B, unit(676, 300, 3).T, 0, inner @ M)


def shaken(how, elements=150, penalty=1e20, sensors=(-2, 100), **options):
    """A beam whose root is moved by the input: by "rows", by a "penalty" or by "multipliers"."""
    M, K = beam(elements, False, options.pop("lumped", False))
    n, root = M.shape[0], unit(M.shape[0], 0, 1)
    held = sp.diags_array(root.sum(axis=1))
    C, B = 0 * M if "damping" in options else 0.5 * M + 2e-5 * K, root[:, :1]
    if how == "rows":
        M, C, K = (X - held @ X for X in (M, C, K))
        K = K + held
    elif how == "penalty":
        K, B = K + penalty * held, penalty * B
    else:
        M, C = (sp.block_diag([X, np.zeros((2, 2))]) for X in (M, C))
        K, B = sp.block_array([[K, root], [root.T, None]]), unit(n + 2, n)
    out = unit(len(B), *(i % n for i in sensors)).T
    return cx.mechss(M, C, K, B, **{"G" if options.pop("velocity", 0) else "F": out}, **options)


def penalized(n=26, drift=0.0, driven=False, reaction=False, penalty=1e30):
    """Heat in a plate, whose edge is held by a penalty. With `drift`, a flow carries it."""
    K, edge = sheet(n, False)[1], 1.0 * (np.arange(n * n) < n)
    line = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(n, n))
    A = (
        -K
        - penalty * sp.diags_array(edge)
        - 1e4 * drift * (sp.eye_array(n * n) - sp.eye_array(n * n, k=-n))
    )
    B = penalty * edge if driven else 1e3 * unit(n * n, 5 * n + 3)
    C = penalty / 1e4 * edge if reaction else unit(n * n, 2 * n + 5, -n).T
    return cx.sparss(A, B, C, 0, sp.kron(line, line))


def stokes(n=16, drift=0.0, growth=0.0):
    """Flow in a box, on a staggered grid: index 2. The last output is a pressure."""
    d, eye = difference(n) * n, sp.eye_array
    gradient = sp.vstack([sp.kron(d, eye(n)), sp.kron(eye(n), d)]).tocsc()[:, 1:]
    along, across = d @ d.T, d.T @ d + 2 * n * n * sp.diags_array(unit(n, 0, -1).sum(axis=1))
    L = sp.block_diag([sp.kronsum(across, along), sp.kronsum(along, across)])
    v, p = gradient.shape
    A = -L + drift * n * (eye(v, k=-1) - eye(v, k=1)) + growth * eye(v)
    A = sp.block_array([[A, -gradient], [-gradient.T, None]])
    E = sp.block_diag([eye(v), sp.csc_array((p, p))])
    return cx.sparss(A, unit(v + p, 40, 200), unit(v + p, 100, 250, v + 30).T, 0, E)


def constrained_chain(n=300):
    """Masses in a row, the first and the last joined by a bar: index 3, in first-order form."""
    K, G = 2 * laplacian(n, False) + 2 * sp.eye_array(n), sp.csc_array(unit(n, 0) - unit(n, -1))
    A = sp.block_array([[None, sp.eye_array(n), None], [-K, -2.5 * K, -G], [G.T, None, None]])
    E = sp.diags_array(np.r_[np.ones(n), 100 + 20 * np.sin(np.arange(n)), 0])
    return cx.sparss(A, unit(2 * n + 1, n), unit(2 * n + 1, 1, n - 2, -1).T, 0, E)


def circuit(sections=200, proper=True):
    """A lossy line by nodal analysis, in henries and farads, driven by a voltage source."""
    nodes = 2 * sections + 1
    links = difference(nodes).tocsr()
    resistors, coils = links[0::2], links[1::2]
    capacitance = np.where(np.arange(nodes) % 2, 0, 1e-12)
    capacitance[0] *= not proper
    conductance = resistors.T @ resistors / 2.0 + sp.diags_array(unit(nodes, -1)[:, 0] / 50)
    branches = sp.vstack([coils, sp.csr_array(unit(nodes, 0).T)])
    A = sp.block_array([[-conductance, -branches.T], [branches, None]])
    E = sp.diags_array(np.r_[capacitance, np.full(sections, 1e-9), 0])
    n = A.shape[0]
    return cx.sparss(A, -unit(n, -1), (unit(n, -1, 40) * [1, 0.02]).T, 0, E)


def grid(n=200):
    """Swinging generators behind a network of load buses: index 1, with a pole at 0."""
    rng = np.random.default_rng(1)
    ring = sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n)
    lines, x = ring.T @ sp.diags_array(rng.uniform(20, 60, n)) @ ring, 5 * sp.eye_array(n)
    A = sp.block_array(
        [[None, sp.eye_array(n), None], [-x, -0.3 * sp.eye_array(n), x], [x, None, -x - lines]]
    )
    rows = sp.diags_array(np.r_[np.ones(2 * n), 10 ** rng.uniform(-3, 12, n)])
    E = sp.diags_array(np.r_[np.ones(n), rng.uniform(0.1, 0.3, n), np.zeros(n)])
    return cx.sparss(rows @ A, rows @ unit(3 * n, n, 2 * n + 9), unit(3 * n, 3, n + 7).T, 0, E)


def reactor(growth=0.0, n=26, insulated=False):
    """Convection and diffusion, with heat that the reaction adds in proportion."""
    A, B, C, D, E = cx.examples.convection_diffusion(n, (8, 4))
    if insulated:
        A = A - sp.diags_array(A.sum(axis=0))
    return cx.sparss(A + growth * E, B, C, D, E)


def block(growth=0.0):
    """Heat in an insulated plate."""
    M, K = sheet(26, False)
    return cx.sparss(-K + growth * M, unit(676, 5, 400), unit(676, 300).T, 0, M)


def stepped(sys, dt):
    """Implicit Euler steps of a first-order model."""
    return cx.sparss(sys.E, dt * sys.B, sys.C, sys.D, sys.E - dt * sys.A, dt)


def trapezoidal(sys, dt):
    """Trapezoidal steps of the differential equations, with the algebraic ones as they are."""
    own = sp.diags_array(1.0 * (abs(sys.E).sum(axis=1) > 0))
    A = sys.E + dt * (sys.A - own @ sys.A / 2)
    return cx.sparss(A, dt * sys.B, sys.C, sys.D, sys.E - dt * own @ sys.A / 2, dt)


def first_order(sys, shuffled=False):
    """A structure in the states [q; q'], or in an order that hides what they are."""
    n = sys.nstates // 2
    A = sp.block_array([[None, sp.eye_array(n)], [-sys.K, -sys.C]], format="csr")
    E = sp.block_diag([sp.eye_array(n), sys.M], format="csr")
    own = np.arange(2 * n).reshape(2, n).T.ravel() if shuffled else np.arange(2 * n)
    B, C = np.vstack([0 * sys.B, sys.B]), np.hstack([sys.F, sys.G])
    return cx.sparss(A[own][:, own], B[own], C[:, own], sys.D, E[own][:, own])


MODELS = {  # how to make each, and how many poles on or past the boundary it shows
    "beam": (lambda: rayleigh(*beam()), 0),
    "velocities": (lambda: rayleigh(*beam(), velocity=True), 0),
    "many forces": (lambda: rayleigh(*sheet(), 0.1, 2e-4, force=(5, 300, 570), sensors=(9,)), 0),
    "free beam": (lambda: rayleigh(*beam(clamped=False)), 1),
    "drifting beam": (lambda: rayleigh(*beam(clamped=False), a=0), 2),
    "lumped beam": (lambda: rayleigh(*beam(lumped=True), force=(-1,), sensors=(-1, 100)), 0),
    "massless end": (
        lambda: rayleigh(*beam(lumped=True), 300, 0, force=(-1,), sensors=(-2, -1)),
        0,
    ),
    "modal ratio": (lambda: structure(*beam(), damping=0.02), 0),
    "ratio and damper": (lambda: dampers(*beam(), 150, a=0, b=0, damping=0.01), 0),
    "dampers": (lambda: dampers(*beam(), 100, 220), 0),
    "free with a damper": (lambda: dampers(*beam(clamped=False), 100, a=0), 2),
    "rotor": (rotor, 0),
    "follower forces": (lambda: squealing(0.02), 0),
    "piezo": (piezo, 0),
    "tied": (tied, 0),
    "first-order form": (lambda: first_order(rayleigh(*beam())), 0),
    "hidden structure": (lambda: first_order(rayleigh(*sheet(18, False), 0, 3e-3), True), 2),
    "edge of a structure": (lambda: boundary_rows("structure"), 0),
    "edge of a plate": (lambda: boundary_rows("heat"), 0),
    "root moved by rows": (lambda: shaken("rows"), 0),
    "root moved by a penalty": (lambda: shaken("penalty", penalty=1e30), 0),
    "root moved by multipliers": (lambda: shaken("multipliers"), 0),
    "root of a lumped beam": (lambda: shaken("rows", lumped=True, velocity=True), 0),
    "penalized edge": (penalized, 0),
    "driven edge": (lambda: penalized(driven=True), 0),
    "flux through an edge": (lambda: penalized(reaction=True), 0),
    "penalized flow": (lambda: penalized(drift=0.3), 0),
    "driven inflow": (lambda: penalized(drift=0.3, driven=True), 0),
    "flux out of a flow": (lambda: penalized(drift=0.3, reaction=True), 0),
    "stepped penalty": (lambda: stepped(penalized(driven=True), 1e-4), 0),
    "stokes": (stokes, 0),
    "unstable flow": (lambda: stokes(drift=3.0, growth=90.0), 2),
    "constrained chain": (constrained_chain, 0),
    "circuit": (circuit, 0),
    "grid": (grid, 1),
    "reactor": (lambda: reactor(80.0), 3),
    "closed reactor": (lambda: reactor(insulated=True), 1),
    "insulated": (block, 1),
    "runaway": (lambda: block(160.0), 2),
    "stepped flow": (lambda: stepped(stokes(), 1e-3), 0),
    "stepped integrator": (lambda: stepped(block(), 1e-4), 1),
    "stepped constraints": (lambda: trapezoidal(boundary_rows("heat"), 1e-4), 0),
}
