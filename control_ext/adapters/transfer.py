"""State-space forms of transfer matrices that keep their coefficients exact."""

from contextlib import suppress
from fractions import Fraction
from functools import reduce

import control
import numpy as np

from ..linalg.dense.guard import points_near
from ..linalg.dense.hidden import without_hidden
from ..linalg.dense.modes import Split, split_modes
from ..linalg.dense.response import Response
from ..linalg.dense.schur import schur_poles
from ..linalg.model import Array, Model, largest, static
from ..linalg.tolerances import CONVERSION, FAITHFUL, NOISE, ROUNDING
from .arguments import real_entries
from .messages import listed_poles, warn, warn_of_hidden

Entries = list[list[tuple[Array, Array]]]
"""A numerator and a denominator for each output and input, highest power first."""

_fractions = np.frompyfunc(Fraction, 1, 1)


def read_transfer(
    sys: control.TransferFunction, argument: str, alpha: float | None
) -> tuple[Model, Split | None]:
    """Return matrices for a transfer function; where they only approximate it, its split too.

    They are those of ``control.ss(sys)`` where that is right. It is not for clustered
    poles, nor for high orders with widely spread ones.
    """
    entries = _entries(sys, argument)
    if converted := _converted(sys, entries):
        return converted, None
    model, low = _realize(entries, bool(sys.dt))
    split = without_hidden(split_modes(model, alpha, low), model, alpha)
    if sys.issiso():  # else they are the copies that each channel brings
        warn_of_hidden(split, argument)
    poles = split.growing(schur_poles(split.kept.A))
    if _is_rounding(entries, poles, model.discrete):
        warn(
            f"the coefficients of {argument} are unstable as they stand, with poles at "
            f"{listed_poles(poles)}, which are kept. Their rounding can cause that where poles "
            "cluster: build the model in state-space form, from sections of low order"
        )
    return model, split


def _entries(sys: control.TransferFunction, argument: str) -> Entries:
    entries = [
        [
            (
                real_entries(num, argument, "a numerator"),
                real_entries(den, argument, "a denominator"),
            )
            for num, den in zip(nums, dens, strict=True)
        ]
        for nums, dens in zip(sys.num, sys.den, strict=True)
    ]
    if any(len(num) > len(den) for row in entries for num, den in row):
        raise ValueError(
            f"{argument} is improper (more zeros than poles), so it has no state-space form; "
            "add fast poles, or take out its polynomial part"
        )
    return entries


def _converted(sys: control.TransferFunction, entries: Entries) -> Model | None:
    """Return ``control.ss(sys)``, unless it is wrong."""
    if any(0 < abs(num[0]) <= 1e-14 * abs(den[0]) for row in entries for num, den in row):
        return None  # scipy would drop that coefficient, with a warning
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        converted = control.ss(sys, remove_useless_states=False)
        model = Model(converted.A, converted.B, converted.C, converted.D, bool(sys.dt))
        return next((M for M in (_cleaned(model), model) if _realizes(M, entries)), None)
    return None


def _realize(entries: Entries, discrete: bool) -> tuple[Model, Model]:
    """Return companion forms, one for each denominator of each input, and their further digits.

    Dividing by the leading coefficient in double precision would move clustered poles.
    """
    shape = len(entries), len(entries[0])
    empty = static(np.zeros(shape), discrete)
    highs, lows = [empty], [empty]
    for j in range(shape[1]):
        shared: dict[tuple[Fraction, ...], list[int]] = {}
        for i in range(shape[0]):
            numerator, denominator = _exact(*entries[i][j])
            if numerator.any():
                shared.setdefault(tuple(denominator / denominator[0]), []).append(i)
        for monic, rows in shared.items():
            n = len(monic) - 1
            numerators = np.zeros((shape[0], n + 1), object)
            for i in rows:
                numerator, denominator = _exact(*entries[i][j])
                numerators[i, n + 1 - len(numerator) :] = numerator / denominator[0]
            last = np.array([monic[1:]], object)
            A, B = np.eye(n, k=-1), np.zeros((n, shape[1]))
            A_low, D = np.zeros((n, n)), np.zeros(shape)
            (A[:1], A_low[:1]), B[:1, j], D[:, j] = _digits(-last), 1.0, numerators[:, 0]
            C, C_low = _digits(numerators[:, 1:] - numerators[:, :1] * last)
            highs.append(Model(A, B, C, D, discrete))
            lows.append(Model(A_low, 0 * B, C_low, 0 * D, discrete))
    return reduce(Model.parallel, highs), reduce(Model.parallel, lows)


def _realizes(model: Model, entries: Entries) -> bool:
    """Tell whether a model has this transfer matrix, near each of its poles and zeros.

    The answer is no where double precision cannot evaluate the polynomials.
    """
    if not all(np.isfinite(M).all() for M in model[:4]):
        return False
    roots = np.concatenate([np.roots(p) for row in entries for entry in row for p in entry])
    # An irrational factor keeps the samples off undamped poles.
    omega = np.append(np.abs(roots - model.origin), 1.0) * 0.9137
    omega = np.unique(omega[omega > 0])
    omega = np.append(omega, omega[0] * (1e-2 if model.discrete else 1e-4))
    z = np.append(
        np.exp(1j * omega) if model.discrete else 1j * omega,
        points_near(roots[np.abs(roots.imag) > 0], model.discrete, least=1e-5),
    )
    exact = np.array([[np.polyval(n, z) / np.polyval(d, z) for n, d in row] for row in entries])
    exact = exact.transpose(2, 0, 1)
    size, error = np.abs(exact), np.abs(Response(model).at(z) - exact)
    # No realization is accurate far below a first-order roll-off from its other samples.
    speeds = np.abs(z - model.origin)
    floor = (np.minimum(speeds / speeds[:, None], 1.0) * size.max(axis=(1, 2))).max(axis=1)
    allowed = FAITHFUL * size + NOISE * floor[:, None, None]
    return bool(np.isfinite(size).all() and (error <= allowed).all())


def _exact(numerator: Array, denominator: Array) -> tuple[Array, Array]:
    """Return the coefficients as fractions, without the powers of s that cancel."""
    while numerator.any() and numerator[-1] == denominator[-1] == 0:
        numerator, denominator = numerator[:-1], denominator[:-1]
    return np.asarray(_fractions(numerator)), np.asarray(_fractions(denominator))


def _digits(exact: Array) -> tuple[Array, Array]:
    """Return fractions rounded, and what the rounding left out."""
    high = exact.astype(float)
    return high, (exact - _fractions(high)).astype(float)


def _cleaned(model: Model) -> Model:
    """Return a converted model without the rounding that stands in place of its zeros."""
    A, B, C = (np.where(np.abs(M) > CONVERSION * largest(M), M, 0.0) for M in model[:3])
    return model._replace(A=A, B=B, C=C)


def _is_rounding(entries: Entries, poles: Array, discrete: bool) -> bool:
    """Tell whether rounding of a denominator can carry one of these poles over the boundary."""
    z = np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag
    return any(
        (np.abs(np.polyval(den, z)) < ROUNDING * np.polyval(np.abs(den), np.abs(z))).any()
        for row in entries
        for _, den in row
    )
