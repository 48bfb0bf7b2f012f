"""The transfer matrix that a system's numbers define, with no rounding on the way.

Every float is a fraction, so the polynomials of a model can be had in integers. That is
what mpmath gives with enough digits, a hundred times sooner; test_oracle.py compares them.
Nothing here uses control_ext.
"""

import math
from fractions import Fraction
from functools import cached_property

import control as ct
import numpy as np


def integers(values):
    """Return floats as integers over one denominator, and that denominator."""
    ratios = [Fraction(value).as_integer_ratio() for value in np.ravel(values).tolist()]
    unit = math.lcm(*(d for _, d in ratios))
    whole = np.array([n * (unit // d) for n, d in ratios], object)
    return whole.reshape(np.shape(values)), unit


def characteristic(A):
    """Return det(s I - A) of an integer matrix, by Berkowitz's method."""
    poly = np.array([1], object)
    for k in range(len(A)):
        column, terms = A[:k, k], [1, -A[k, k]]
        for _ in range(k):
            terms.append(-A[k, :k].dot(column))
            column = A[:k, :k].dot(column)
        poly = np.convolve(np.array(terms, object), poly)[: k + 2]
    return poly


def polynomials(A, B, C, D):
    """Return the numerators (power, output, input) and the denominator of a model."""
    (A, a), (B, b), (C, c), (D, d) = map(integers, (A, B, C, D))
    n, den = len(A), characteristic(A)
    nums, X = [D * b * c * den[0]], B
    for k in range(1, n + 1):  # the adjugate's recurrence
        nums.append(C.dot(X) * a * d + D * b * c * den[k])
        X = A.dot(X) + B * den[k]
    powers = np.array([a ** (n - k) for k in range(n + 1)], object)
    return np.array(nums, object) * powers[:, None, None], den * powers * b * c * d


def to_half_plane(poly):
    """Put z = (1 + w) / (1 - w) into a polynomial, and clear the fractions."""
    result, power = poly[:1], np.array([1], object)
    for coefficient in poly[1:]:
        power = np.convolve(power, np.array([-1, 1], object))
        pad = 0 * result[:1]
        result = np.concatenate([result, pad]) + np.concatenate([pad, result])
        result = result + np.multiply.outer(power, coefficient)
    return result


def horner(poly, points):
    """Return the real and imaginary parts of a polynomial, times a factor for each point."""
    pairs = [integers([z.real, z.imag]) for z in points]
    shape = (-1,) + (1,) * (poly.ndim - 1)
    x, y = (np.array([pair[0][i] for pair in pairs], object).reshape(shape) for i in (0, 1))
    unit = np.array([pair[1] for pair in pairs], object).reshape(shape)
    real, imag, power = poly[0] + 0 * x, 0 * poly[0] + 0 * x, 1
    for coefficient in poly[1:]:
        power = power * unit
        real, imag = real * x - imag * y + coefficient * power, real * y + imag * x
    return real, imag


def quotient(num, den, points):
    """Return num / den at complex points, correctly rounded; NaN at a root of den."""
    (a, b), (c, d) = horner(num, points), horner(den, points)
    c, d = (v.reshape(v.shape + (1,) * (num.ndim - 1)) for v in (c, d))
    divide = np.frompyfunc(_divide, 2, 1)
    size = c * c + d * d
    with np.errstate(invalid="ignore"):
        real, imag = divide(a * c + b * d, size), divide(b * c - a * d, size)
        return real.astype(float) + 1j * imag.astype(float)


def _divide(a, b):
    return a / b if b and a.bit_length() - b.bit_length() < 1000 else np.nan


def roots(poly):
    """Return the roots of an integer polynomial, by Aberth's iteration on exact values."""
    poly = np.trim_zeros(poly, "f")
    inner = np.trim_zeros(poly, "b")
    n, zeros = len(inner) - 1, np.zeros(len(poly) - len(inner))
    if n < 1:
        return zeros + 0j
    unit = Fraction(2) ** ((inner[-1].bit_length() - inner[0].bit_length()) // n)
    z = np.roots([float(Fraction(c, inner[0]) / unit**k) for k, c in enumerate(inner)])
    z = np.where(z == 0, 1e-30, z) * float(unit) * (1 + 1e-9 * np.exp(1j * np.arange(1, n + 1)))
    slope = np.concatenate([[0], inner[:-1] * np.arange(n, 0, -1).astype(object)])
    moving = np.arange(n)
    for _ in range(80):
        newton = np.nan_to_num(quotient(inner, slope, z[moving]))
        gaps = z[moving, None] - z
        step = newton / (1 - newton * (1 / np.where(gaps == 0, np.inf, gaps)).sum(axis=1))
        z[moving] -= step
        moving = moving[abs(step) > 1e-15 * abs(z[moving])]
        if not len(moving):
            break
    return np.append(z, zeros)


class Exact:
    """The response and the poles of a system, in s, or in w = (z - 1) / (z + 1).

    So a discrete frequency of theta radians a sample is tan(theta / 2) here.
    """

    def __init__(self, sys):
        self.shape, self.discrete = (sys.noutputs, sys.ninputs), bool(sys.dt)
        if isinstance(sys, ct.TransferFunction):
            self.terms = [self._entry(sys, i, j) for i, j in np.ndindex(self.shape)]
        else:
            self.terms = [polynomials(*ct.ssdata(sys))]
        if self.discrete:
            self.terms = [(to_half_plane(num), to_half_plane(den)) for num, den in self.terms]
        self._known = {}

    def _entry(self, sys, i, j):
        num, den = sys.num[i][j], sys.den[i][j]
        (num, den), _ = integers([np.pad(num, (len(den) - len(num), 0)), den])
        nums = np.zeros((len(den), *self.shape), object)
        nums[:, i, j] = num
        return nums, den

    def at(self, points):
        """Return the transfer matrix (point, output, input) at complex points."""
        return sum(quotient(num, den, points) for num, den in self.terms)

    def __call__(self, omega):
        omega = np.asarray(omega, float).tolist()
        if new := [w for w in omega if w not in self._known]:
            self._known.update(zip(new, self.at(1j * np.array(new)), strict=True))
        return np.array([self._known[w] for w in omega])

    @cached_property
    def poles(self):
        return np.concatenate([roots(den) for _, den in self.terms])

    @cached_property
    def zeros(self):
        """Those of the first channel."""
        return roots(self.terms[0][0][:, 0, 0])

    @property
    def stable(self):
        at_nyquist = any(den[0] == 0 for _, den in self.terms)
        return bool((self.poles.real < 0).all()) and not at_nyquist


def exact_response(sys, omega):
    """Return the response at frequencies in rad/s, or in rad/sample."""
    return Exact(sys)(np.tan(np.asarray(omega) / 2) if sys.dt else omega)


def exact_gap(first, second, omega):
    """Return the largest gain of the difference of two systems at these frequencies."""
    difference = exact_response(first, omega) - exact_response(second, omega)
    return np.linalg.norm(difference, 2, axis=(1, 2)).max()


def fractions(sys):
    """Return A, B, C and D as fractions; for a SISO transfer function, its companion form."""
    exact = np.frompyfunc(Fraction, 1, 1)
    if isinstance(sys, ct.StateSpace):
        return [exact(M) for M in ct.ssdata(sys)]
    num, den = (exact(np.array(p[0][0], float)) for p in (sys.num, sys.den))
    n = len(den) - 1
    num, den = np.append([0] * (n + 1 - len(num)), num) / den[0], den / den[0]
    A = np.vstack([-den[1:], exact(np.eye(n - 1, n))])
    return A, exact(np.eye(n, 1)), (num[1:] - num[0] * den[1:])[None], num[None, :1]


def loop_poles(plant, controller):
    """Return the poles of the loop u = -K y, in the variable of `Exact`."""
    (A, B, C, D), (F, G, H, J) = fractions(plant), fractions(controller)
    m = len(J)
    # Solve (I + J D) u = -J C x - H z by Gauss-Jordan elimination.
    M = np.hstack([np.eye(m, dtype=int) + J.dot(D), -J.dot(C), -H])
    for i in range(m):
        M[i] = M[i] / M[i, i]
        others = np.arange(m) != i
        M[others] -= np.outer(M[others, i], M[i])
    u = M[:, m:]
    y = np.hstack([C, np.zeros((len(C), len(F)), int)]) + D.dot(u)
    closed = np.vstack([B.dot(u), G.dot(y)])
    closed[: len(A), : len(A)] += A
    closed[len(A) :, len(A) :] += F
    whole, unit = integers(closed)
    poly = characteristic(whole) * np.array([unit**k for k in range(len(whole), -1, -1)], object)
    return roots(to_half_plane(poly) if plant.dt else poly)


def window_energy(full, reduced, length, bits=900):
    """Return the H2 norms of full - reduced and of full, over a window from 0, in fixed point.

    `length` is a power of two; in discrete time it counts samples, after the first.
    """
    (A, B, C, _), (F, G, H, _) = fractions(full), fractions(reduced)
    n, one = len(A), 1 << bits
    joint = np.zeros((n + len(F),) * 2, object)
    joint[:n, :n], joint[n:, n:] = A, F
    fixed = np.frompyfunc(lambda value: int(value * one), 1, 1)

    def times(M, N):
        return M.dot(N) >> bits

    step, inputs = fixed(joint), fixed(np.vstack([B, G]))
    gramian, doublings = times(inputs, inputs.T), round(math.log2(length))
    if not full.dt:  # a first step so short that a few terms of the series are exact
        short = max(int(abs(joint).sum()).bit_length(), -doublings, 0) + 24
        rate, term, part = step >> short, fixed(np.eye(len(joint), dtype=int)), gramian
        step = term
        for k in range(1, 9):
            term, part = times(rate, term) // k, times(rate, part)
            part = (part + part.T) // (k + 1)
            step, gramian = step + term, gramian + part
        gramian, doublings = gramian >> short, doublings + short
    for _ in range(doublings):
        gramian, step = gramian + times(times(step, gramian), step.T), times(step, step)
    outputs = fixed(np.hstack([C, -H])), fixed(np.hstack([C, 0 * H]))
    return [(abs(np.trace(times(times(M, gramian), M.T))) / one) ** 0.5 for M in outputs]
