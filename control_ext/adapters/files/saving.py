"""The format that `save_model` writes; docs/files.md describes it."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import control
import numpy as np
import scipy.sparse

from ...linalg.sparse.structure import Structure
from ..sparse import SparseSystem, mechss, sparse_model, sparss
from ..systems import labels_of, unpack
from .matlab import write_matlab
from .variables import Variables

VERSION = "control_ext_format"
"""The variable that holds the format's version. A change of the format must raise it, and
`saved_model` must go on reading every older one."""

_CURRENT = 1
_MATRICES = {"ss": "ABCD", "sparss": "ABCDE", "mechss": "MCKBFGD"}
_LABELS = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}


def save_model(path: str | os.PathLike[str], sys: Any) -> None:
    """Write a model to a .mat file that MATLAB, Octave, scipy and `load_model` read.

    Parameters
    ----------
    path : str or path
        Without a suffix, ".mat" is added. An old file is replaced only once the new one is whole.
    sys : StateSpace, TransferFunction, SparseSystem or Reduction
        Its timebase, name and labels are saved too. A transfer function is saved in state
        space, and a network as one model, without its wiring.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cx.save_model(f"{folder}/small.mat", cx.balred(cx.examples.heated_rod(), 3))
    ...     cx.load_model(f"{folder}/small.mat").nstates
    3
    """
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(
            f"path must be a file's name, and comes first; it is a {type(path).__name__}"
        )
    variables = _variables(sys.system if hasattr(sys, "__compared__") else sys)
    target = Path(path).expanduser()
    target = (target if target.suffix else target.with_name(target.name + ".mat")).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(target.parent)!r} to save in")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            write_matlab(file, variables)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _variables(sys: Any) -> Variables:
    model: Any
    if isinstance(sys, SparseSystem):
        model, labels = sparse_model(sys), labels_of(sys, 0)
        kind = "mechss" if isinstance(model, Structure) else "sparss"
    else:
        (model, labels), kind = unpack(sys), "ss"
    variables: Variables = {VERSION: float(_CURRENT), "kind": kind}
    for key in _MATRICES[kind]:
        M = getattr(model, key)
        variables[key] = M if kind == "ss" or key == "D" else scipy.sparse.csc_array(M)
    if kind == "mechss":
        variables["damping"] = model.ratio
    Ts = -1.0 if labels.dt is True else float(labels.dt or 0)
    variables |= {"Ts": Ts, "dt": np.nan if labels.dt is None else Ts, "Name": labels.name}
    for field, key in _LABELS.items():
        variables[key] = list(getattr(labels, field))
    return variables


def saved_model(variables: Variables) -> control.StateSpace | SparseSystem:
    """Return the model that `save_model` wrote."""
    version, kind = np.ravel(variables[VERSION]), variables.get("kind")
    if version.tolist() != [_CURRENT]:
        raise ValueError(
            f"its format is of version {version[0] if len(version) else 'none'}, and this "
            f"control_ext reads up to {_CURRENT}; upgrade the package"
        )
    matrices = _MATRICES.get(kind, "") if isinstance(kind, str) else ""
    needed = ["kind", *matrices, *["damping"] * (kind == "mechss"), "Ts", "dt", "Name"]
    if missing := [key for key in [*needed, *_LABELS.values()] if key not in variables]:
        raise ValueError(f"it is cut short or has been changed: it lacks {', '.join(missing)}")
    if not matrices:
        raise ValueError(f"its kind is {kind!r}, and not one of {', '.join(_MATRICES)}")
    Ts = float(variables["Ts"].item())
    dt = True if Ts == -1 else Ts or (None if np.isnan(variables["dt"]).all() else 0)
    names = {field: list(variables[key]) for field, key in _LABELS.items()}
    states, values = names.pop("states"), [variables[key] for key in matrices]
    options = {"name": variables["Name"], **names}
    if kind == "mechss":
        return mechss(*values, damping=variables["damping"].item(), **options)
    if kind == "sparss":
        return sparss(*values, **options, dt=dt)  # type: ignore[misc]
    n, m, p = len(states), len(names["inputs"]), len(names["outputs"])
    shapes = (n, n), (n, m), (p, n), (p, m)
    values = [M if M.size else np.zeros(shape) for M, shape in zip(values, shapes, strict=True)]
    return control.ss(*values, dt, states=states, remove_useless_states=False, **options)
