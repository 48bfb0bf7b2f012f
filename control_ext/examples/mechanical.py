"""The mechanical models of Fujimoto, Ono and Hayakawa, and of Jeong."""

import control
import numpy as np
import scipy.linalg


def cart_pendulum() -> control.StateSpace:
    """Return a cart on a spring that carries a hanging double pendulum, linearized.

    This is equation (36) of Fujimoto, Ono and Hayakawa, with the entry of B that
    the paper leaves out. The states are the position and velocity of the cart
    (q1, v1) and of the two links.

    Examples
    --------
    >>> cx.hsvd(cx.examples.cart_pendulum()).round(3)
    array([1.258, 0.834, 0.123, 0.115, 0.041, 0.031])
    """
    g = 9.8
    A = [
        [0, 1, 0, 0, 0, 0],
        [-1, -1, 2 * g, 1, 0, 0],
        [0, 0, 0, 1, 0, 0],
        [1, 1, -4 * g, -2, g, 1],
        [0, 0, 0, 0, 0, 1],
        [0, 0, 2 * g, 1, -2 * g, -2],
    ]
    return control.ss(
        A,
        [[0], [1], [0], [-1], [0], [0]],
        np.eye(2, 6),
        0,
        dt=0,
        name="cart",
        inputs="force",
        outputs=["position", "velocity"],
        states=[f"{kind}{i}" for i in (1, 2, 3) for kind in "qv"],
    )


def truss(stiffness: float = 1000.0) -> control.StateSpace:
    """Return a plane truss tower of 20 members, by finite elements.

    Nodes 1 to 5 go up its left side and 6 to 10 up its right; 1 and 6 are fixed.
    Each of the four square bays has two posts, a beam and two diagonals. Members
    have a mass of 1 for each unit of length, and every mode 0.5% damping. The inputs
    stretch members 1-2, 2-6 and 6-7, and the outputs are the sway of nodes 3 and 5.
    The layout follows Jeong's example, whose dimensions are not known.

    Examples
    --------
    >>> G = cx.examples.truss()
    >>> G.nstates, G.state_labels[:2], G.state_labels[16:18]
    (32, ['x2', 'y2'], ['vx2', 'vy2'])
    """
    places = {
        1 + level + 5 * side: np.array([side, level]) for side in (0, 1) for level in range(5)
    }
    free = [2, 3, 4, 5, 7, 8, 9, 10]
    motion = {node: np.zeros((2, 16)) for node in places}
    motion |= {node: np.eye(2, 16, k=2 * i) for i, node in enumerate(free)}

    def stretch(a: int, b: int) -> np.ndarray:
        along = places[b] - places[a]
        return np.asarray(along @ (motion[b] - motion[a]) / np.linalg.norm(along))

    M, K = np.zeros((16, 16)), np.zeros((16, 16))
    for i in range(1, 5):
        for a, b in [(i, i + 1), (i + 5, i + 6), (i + 1, i + 6), (i, i + 6), (i + 5, i + 1)]:
            length, both = np.linalg.norm(places[b] - places[a]), motion[a] + motion[b]
            K += stiffness / length * np.outer(stretch(a, b), stretch(a, b))
            M += length / 6 * (both.T @ both + motion[a].T @ motion[a] + motion[b].T @ motion[b])
    squares, shapes = scipy.linalg.eigh(K, M)
    damping = shapes * (2 * 0.005 * np.sqrt(squares)) @ shapes.T @ M
    forces = np.transpose([stretch(1, 2), stretch(2, 6), stretch(6, 7)])
    return control.ss(
        np.block([[np.zeros((16, 16)), np.eye(16)], [-np.linalg.solve(M, K), -damping]]),
        np.vstack([np.zeros((16, 3)), np.linalg.solve(M, forces)]),
        np.hstack([[motion[3][0], motion[5][0]], np.zeros((2, 16))]),
        0,
        dt=0,
        name="truss",
        inputs=["u12", "u26", "u67"],
        outputs=["sway3", "sway5"],
        states=[f"{rate}{axis}{node}" for rate in ("", "v") for node in free for axis in "xy"],
    )
