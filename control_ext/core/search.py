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


def smallest_tuned(orders: list[int], passes: Callable[[int], bool]) -> int | None:
    """Return the smallest of the sorted `orders` that passes, if any, by few trials.

    A tuned error falls with the order, but for the luck of its start. So the search goes down
    in doubling strides, bisects, and tries one order past the last that failed.
    """
    best, low, high, stride = None, -1, len(orders), 1  # `low` has failed, and `high` has passed
    failed = set()
    while high - low > 1:
        index = max(high - stride, 0) if low < 0 else (low + high) // 2
        if index not in failed and passes(orders[index]):
            best, high, stride = orders[index], index, 2 * stride
        else:
            low = index
            failed.add(index)
        if high - low == 1 and low > 0 and low - 1 not in failed:
            if passes(orders[low - 1]):
                best, low, high, stride = orders[low - 1], -1, low - 1, 1
            else:
                break
    return best
