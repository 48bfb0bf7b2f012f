"""Finding the smallest order that meets a tolerance."""

from bisect import bisect_left
from collections.abc import Callable

from ..linalg.dense.norms import Peak
from ..linalg.model import Array

_AHEAD = 12  # how many orders above a failed one are screened with it


def smallest_order(
    orders: list[int],
    guess: int,
    tol: float,
    measure: Callable[[int], Peak],
    screen: Callable[[list[int], Array], list[int]],
) -> int | None:
    """Return the smallest of the sorted `orders` whose error is at most `tol`, if any.

    The error need not fall with the order, so every smaller order has to be
    ruled out. Few have to be measured: the frequencies at which one order
    fails, fail most of its neighbours, and ``screen(orders, omega)`` returns the rest.
    """
    best = None
    index, stride = bisect_left(orders, guess), 1
    while orders:
        index = max(0, min(index, len(orders) - 1))
        order, below, above = orders[index], orders[:index], orders[index + 1 :]
        error, omega = measure(order)
        if error <= tol:
            best, orders, index = order, below, index - stride
        else:
            near, far = above[:_AHEAD], above[_AHEAD:]
            orders = below + near
            orders = (screen(orders, omega) if orders and len(omega) else orders) + far
            index = bisect_left(orders, order)
            index += stride - 1 if best is None else (len(orders) - index) // 2
        stride *= 2
    return best
