"""From a path to a system."""

import os
import re
from pathlib import Path
from typing import Any

import control
import numpy as np
import scipy.sparse

from ...linalg.sparse.standin import DENSE_STATES, PencilRoute
from ...linalg.sparse.structure import Structure, as_structure
from ...linalg.sparse.supports import penalties
from ..messages import warn
from ..sparse import SparseSystem, mechss, sparse_model, sparss
from ..systems import MAX_STATES
from .hdf5 import read_hdf5
from .layout import Found, chosen, model_in
from .market import is_market, market_set, read_market
from .matlab import read_matlab
from .octave import read_octave
from .saving import VERSION, saved_model
from .variables import Variables

_FULL = 0.1  # a large A with more than this share of entries stays dense


def load_model(
    path: str | os.PathLike[str], variable: str | None = None, *, dt: float | bool | None = None
) -> control.StateSpace | SparseSystem:
    """Open a model in a .mat file, or in a set of Matrix Market files.

    Parameters
    ----------
    path : str or path
        A .mat file of MATLAB, Octave or scipy; version 7.3 needs h5py. Or a folder with one
        Matrix Market file for each matrix, such as ``beam.K`` or ``beam_K.mtx``, or their stem.
    variable : str, optional
        Where there are several models: the struct, or the set in the folder.
    dt : float or True, optional
        The timebase, for a file that has no ``Ts`` or ``dt``. The default is continuous time.

    Returns
    -------
    StateSpace or SparseSystem
        The second above 500 states, unless A is dense. What `save_model` wrote comes
        back as it was.

    Notes
    -----
    Names match in any letter case. A first-order model is A, B, C, and perhaps D and E.
    A structure is M, K and B; its damping is C or D, or ``alpha M + beta K``; its outputs
    are C, F or Cp for positions, and G or Cv for velocities. If a role is in doubt, the
    error says so. Nothing in a file is executed.

    Examples
    --------
    >>> import tempfile, scipy.io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(f"{folder}/lag.mat", {"a": 0.5, "b": 1, "c": 2, "Ts": 0.1})
    ...     G = cx.load_model(f"{folder}/lag.mat")
    >>> G.name, G.dt, float(G.dcgain())
    ('lag', 0.1, 4.0)
    """
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be the name of a file or a folder, not {type(path).__name__}")
    if variable is not None and not isinstance(variable, str):
        raise TypeError(f"variable must be a name, not {variable!r}")
    path = Path(path).expanduser()
    if not path.exists() and (named := path.with_name(path.name + ".mat")).is_file():
        path = named
    try:
        if path.is_file() and (path.suffix.lower() == ".mat" or not is_market(path)):
            name, variables = path.stem, _read(path)
        else:
            name, files = market_set(path, variable)
            variables, variable = read_market(files), None
        if VERSION in variables and not variable:
            sys = saved_model(variables)
            _timebase(sys.dt or 0, dt)
            return sys
        struct, variables = chosen(variables, variable)
        return _system(model_in(variables), struct or name, dt)
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot open {path.name or path}: {error}") from None


def _read(path: Path) -> Variables:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"MATLAB 7.3") or start[512:516] == b"\x89HDF":
        return read_hdf5(path)
    if start.startswith((b"Octave-1-", b"\x89HDF", b"\x1f\x8b")):
        raise ValueError(
            "it is in one of Octave's own binary formats, or is compressed; in Octave, load it "
            "and save it again with the option -v7"
        )
    if not start.startswith(b"MATLAB") and re.search(rb"[#%]\s*name:", start.replace(b"\0", b"")):
        return read_octave(path)
    return read_matlab(path)


def _timebase(own: float | bool | None, given: float | bool | None) -> float | bool:
    if own is not None and given is not None and (own is not True or not given) and own != given:
        raise ValueError(f"its sampling period is {own}, and not dt={given}")
    return (own or 0) if given is None else given


def _system(found: Found, name: str, dt: float | bool | None) -> control.StateSpace | SparseSystem:
    matrices, timebase = found.matrices, _timebase(found.dt, dt)
    if "M" in matrices and timebase:
        raise ValueError(
            f"it has M and K, and the sampling period {timebase}, but a structure is in "
            "continuous time; pass its matrices to mechss"
        )
    sys = mechss(**matrices) if "M" in matrices else sparss(**matrices, dt=timebase)
    counts = {"inputs": sys.ninputs, "outputs": sys.noutputs, "states": sys.nstates}
    labels = {key: _usable(found.labels[key], count) for key, count in counts.items()}
    names = {
        "name": (found.name or name).replace(".", "_"),
        "inputs": labels["inputs"],
        "outputs": labels["outputs"],
    }
    dense = _dense(sys)
    if dense is None:
        return SparseSystem(sparse_model(sys), timebase, **names)
    if found.dt is None and dt is None and "A" in matrices:
        _warn_if_discrete(dense[0], name)
    states = labels["states"] if len(dense[0]) == sys.nstates else None
    return control.ss(
        *dense, timebase, states=states or len(dense[0]), remove_useless_states=False, **names
    )


def _usable(labels: list[str], count: int) -> Any:
    """Return labels that python-control takes, or None. MATLAB's are often blank."""
    labels = [label.replace(".", "_") for label in labels]
    return labels if len(set(labels) - {""}) == len(labels) == count else None


def _dense(sys: SparseSystem) -> tuple[Any, ...] | None:
    """Return A, B, C and D, if the model is small or dense, and has them."""
    model = given = sparse_model(sys)
    n = sys.nstates
    if isinstance(model, Structure):
        if model.ratio or n > DENSE_STATES:
            return None
        model = model.first_order()
    if n > DENSE_STATES and (n > MAX_STATES or model.A.nnz < _FULL * n * n):
        return None
    if not (scipy.sparse.eye_array(n) != model.E).nnz:
        return model.A.toarray(), *model[2:5]
    structure = as_structure(given)
    if structure and penalties(structure).any():  # in E^-1 A, they would swamp the rest
        return None
    try:
        whole = PencilRoute(model, True, False, 1).next([], lambda residual: None)
    except ValueError:  # it is improper, say; any method will give the reason
        return None
    if whole.model.n < n:
        return whole.model[:4]
    down, up = whole.lift(np.eye(n), np.eye(n))
    return whole.model.project(up, down)[:4]


def _warn_if_discrete(A: Any, name: str) -> None:
    poles = np.linalg.eigvals(A) if 1 < len(A) <= DENSE_STATES else np.zeros(0)
    if len(poles) and abs(poles).max() <= 1 and poles.real.max() > 0.5:
        warn(
            f"{name} has no Ts or dt, so it is opened in continuous time, where it is unstable; "
            "all its poles lie in the unit circle, so if it is discrete, give dt="
        )
