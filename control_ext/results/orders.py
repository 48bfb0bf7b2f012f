"""Reading `orders` and `tol`, and finding the smallest order that meets a tolerance."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._warn import warn
from ..linalg.model import Array
from ..linalg.norms import Peak
from ..systems import check_choice

METHODS = ("truncate", "matchdc")
_AHEAD = 12  # how many orders above a failed one are screened with it

Orders = float | Iterable[float]


def read_order(order: Any) -> int:
    """Check one order. A fraction is rounded down, as `control.balred` does."""
    if type(order) is int and order >= 0:
        return order
    if isinstance(order, np.ndarray) and order.size == 1:
        order = order.item()
    if not isinstance(order, Real):
        raise TypeError(f"an order must be a number of states, not {order!r}")
    if not 0 <= float(order) < math.inf:
        raise ValueError(f"an order must be a number of states, zero or more, not {order}")
    whole = int(float(order))
    if whole != order:
        warn(f"order {order} is not a whole number; using {whole} (for a tolerance, pass tol=)")
    return whole


def read_tolerance(orders: Any, tol: Any) -> float | None:
    """Check that exactly one of `orders` and `tol` is given, and return `tol`."""
    if (orders is None) == (tol is None):
        raise ValueError(
            "give either orders (how many states to keep) or tol (the largest error allowed)"
            + ("" if tol is None else ", not both")
        )
    if tol is None:
        return None
    if not isinstance(tol, Real):
        raise TypeError(f"tol must be a number, not {tol!r}")
    if not 0 < float(tol) < math.inf:
        raise ValueError(f"tol must be positive and finite, not {tol}")
    return float(tol)


def read_orders(
    orders: Any, method: Any = "truncate", tol: Any = None, read: Callable[[Any], Any] = read_order
) -> list[Any] | None:
    """Check a request, and return its orders as a list, or None if it gives `tol`.

    Call it before the expensive part, so that a mistake is reported at once.
    """
    check_choice(method, METHODS, "method")
    if read_tolerance(orders, tol) is not None:
        return None
    if isinstance(orders, (str, Mapping)) or not np.iterable(orders):
        return [read(orders)]
    return [read(order) for order in orders]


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
