"""From the matrices that users load, sparse or dense, to a checked sparse model."""

from typing import Any

import numpy as np
import scipy.sparse

from ..linalg.model import Array
from ..linalg.sparse.pencil import Pencil, Sparse
from .arguments import real_matrix, real_number
from .systems import Labels, complete_labels

_MAX_PORT_ENTRIES = 2e8  # of B or C, which are made dense


def unpack_matrices(A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any) -> tuple[Pencil, Labels]:
    """Check the matrices of E x' = A x + B u, y = C x + D u, and return copies."""
    if dt is not None:
        real_number(dt, "dt", 0)
    A = _sparse(A, "A")
    n = A.shape[0]
    if A.shape != (n, n) or n == 0:
        raise ValueError(f"A must be square and not empty, but its shape is {A.shape}")
    E = scipy.sparse.eye_array(n, format="csc") if E is None else _sparse(E, "E")
    if E.shape != A.shape:
        raise ValueError(f"E must have the shape of A, {A.shape}, not {E.shape}")
    B, C = _ports(_sparse(B, "B"), n, "B", "row"), _ports(_sparse(C, "C").T, n, "C", "column").T
    shape = len(C), B.shape[1]
    D = _sparse(D, "D")
    if D.shape == (1, 1) and D.nnz == 0:
        D = scipy.sparse.csc_array(shape)
    if D.shape != shape and not (1 in shape and D.shape == shape[::-1]):
        raise ValueError(f"D must be 0 or have the shape {shape}, outputs by inputs, not {D.shape}")
    inputs, outputs = complete_labels([], shape[1], "u"), complete_labels([], shape[0], "y")
    model = Pencil(A, E, B, C, D.toarray().reshape(shape), bool(dt))
    return model, Labels("sys", dt, inputs, outputs, [])


def _sparse(value: Any, argument: str) -> Sparse:
    if not scipy.sparse.issparse(value):
        return scipy.sparse.csc_array(np.atleast_2d(real_matrix(value, argument)))
    if value.ndim > 2:
        raise TypeError(f"{argument} must be a matrix, not an array with {value.ndim} axes")
    entries = value.tocoo().reshape(-1, value.shape[-1]) if value.ndim < 2 else value.tocoo()
    # Floats first: summing the duplicate entries of an assembly can overflow an integer.
    data = real_matrix(entries.data, argument)
    M = scipy.sparse.csc_array((data, (entries.row, entries.col)), entries.shape)
    M.eliminate_zeros()
    return M


def _ports(M: Sparse, n: int, argument: str, axis: str) -> Array:
    """Return a dense matrix with n rows. A vector may lie either way."""
    M = M.T if M.shape == (1, n) and n > 1 else M
    if M.shape[0] != n:
        raise ValueError(
            f"{argument} must have one {axis} for each of the {n} states, not {M.shape[0]}"
        )
    if M.shape[1] * n > _MAX_PORT_ENTRIES:
        raise ValueError(
            f"{argument} has {M.shape[1]:,} signals, too many for low-rank Gramians of "
            f"{n:,} states; select those that matter"
        )
    return np.asarray(M.toarray())
