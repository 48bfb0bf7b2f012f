"""From scipy.signal's systems to python-control's."""

from functools import reduce
from typing import Any

import control
import numpy as np
import scipy.signal

from ..linalg.model import Array, Model, static
from .arguments import real_entries


def as_system(sys: Any) -> Any:
    """Return an `lti` or a `dlti` as a system of python-control, and anything else as it is."""
    if not isinstance(sys, (scipy.signal.lti, scipy.signal.dlti)):
        return sys
    dt = 0 if sys.dt is None else sys.dt
    if isinstance(sys, scipy.signal.TransferFunction):
        rows = np.atleast_2d(real_entries(sys.num, "sys", "num"))
        den = real_entries(sys.den, "sys", "den")
        return control.tf([[row] for row in rows], [[den]] * len(rows), dt, name="sys")
    if isinstance(sys, scipy.signal.ZerosPolesGain):
        matrices = list(_cascade(sys, bool(dt))[:4])
    else:
        matrices = [real_entries(getattr(sys, key), "sys", key) for key in "ABCD"]
    return control.ss(*matrices, dt, name="sys", remove_useless_states=False)


def _cascade(sys: Any, discrete: bool) -> Model:
    """Realize zeros and poles in sections, since a long polynomial would lose them."""
    if np.ndim(sys.zeros) > 1:
        raise ValueError("a ZerosPolesGain must have one output; use its to_ss()")
    if len(sys.zeros) > len(sys.poles):
        raise ValueError("sys is improper: it has more zeros than poles")
    gain = static(np.atleast_2d(real_entries(sys.gain, "sys", "gain")), discrete)
    if not len(sys.poles):
        return gain
    # In powers of z - 1, the sections of a narrow filter keep their digits.
    zeros, poles = (np.asarray(roots) - gain.origin for roots in (sys.zeros, sys.poles))
    sections = scipy.signal.zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
    model = reduce(Model.after, (_section(row, discrete) for row in sections), gain)
    return model._replace(A=model.A + gain.origin * np.eye(model.n))


def _section(row: Array, discrete: bool) -> Model:
    den = np.trim_zeros(row[3:], "f")
    n, num = len(den) - 1, row[3 - len(den) : 3]
    A = np.vstack([-den[1:], np.eye(n)[:-1]])
    return Model(A, np.eye(n, 1), (num[1:] - num[0] * den[1:])[None], num[None, :1], discrete)
