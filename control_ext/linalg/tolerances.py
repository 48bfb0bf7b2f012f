"""Every answer to "is this zero?". Each is relative to the size that its question names.

Steps, iteration limits and block sizes decide nothing of that kind, and live with their code.
"""

import numpy as np

EPS = float(np.finfo(float).eps)

ROUNDING = 8 * EPS
"""Is this the rounding of one number? A pole so near the boundary, for its modulus, is on it."""

CONVERSION = 50 * EPS
"""Is this entry what `control.ss` or a change of states left of a zero, for the entries beside
it? Larger, and true slow poles would count as integrators; smaller, and a PID would be stable."""

NOISE = 1e-13
"""Is this the rounding of a whole computation, for its largest result? A state so quiet is not
excited, a dissipation so negative is zero, and a matrix so nearly singular is singular."""

NEGLIGIBLE = 1e-12
"""Does this add nothing to the response? An unstable mode that adds less beside its pole is
hidden, and an integrator this much slower than the next pole is put on the boundary. It is the
least that covers the cancellations in products of converted transfer functions."""

FAITHFUL = 1e-11
"""Is this form of a model as good as any? Past it, a more careful route is tried, at a cost."""

EQUAL = 1e-10
"""Are these two the same? It makes singular values repeated, a resonance undamped, and a pole
so much slower than the next a possible integrator. Example 7.4 of Zhou's chapter needs poles
1e20 apart to bring two distinct values so close."""

SLACK = 1e-9
"""Does this inequality hold, but for rounding? It is the allowance for a user's Gramians, for a
fragile bound and for a time on a sample."""

DOUBT = 1e-8
"""Is this zero, where half of the digits may be lost? That is so in Riccati equations and at
a double root. A model that lacks more than this of being passive is refused, and the form of
a large model that misses by more is redone with care."""

TOLERABLE = 1e-6
"""Is this still the same model, or the same error? No form, spectral factor or lossless mode
that misses by more is accepted, and no mode that adds more is hidden."""

NEAR = 1e-6
"""Is this pole so near the boundary, for the entries of A, that LAPACK may have misplaced it?"""

TWIN = 1e-5
"""Are these poles one multiple pole? Rounding scatters a triple one about this far."""
