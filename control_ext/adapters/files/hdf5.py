"""MATLAB's files of version 7.3, by h5py."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ...linalg.model import Array
from .variables import DEPTH, Opaque, Variables, check_shape

_PLAIN = ("double", "single", "logical", "char", "cell", "struct", "")


def read_hdf5(path: Path) -> Variables:
    """Return a file's variables."""
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f'{path.name} is of version 7.3, which needs h5py: pip install "control-ext[hdf5]", '
            "or save it again with the option '-v7'"
        ) from None
    try:
        with h5py.File(path, "r") as file:
            return _fields(h5py, file, DEPTH)
    except (OSError, KeyError, TypeError, RuntimeError, IndexError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None


def _fields(h5py: Any, group: Any, depth: int) -> Variables:
    members = _members(h5py, group)
    return {key: _value(h5py, item, depth) for key, item in members.items() if key[0] != "#"}


def _members(h5py: Any, group: Any) -> dict[str, Any]:
    for key in group:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise ValueError(f"{key} is a link, which MATLAB never writes; it is not followed")
    return dict(group)


def _value(h5py: Any, item: Any, depth: int) -> Any:
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if not depth or not (kind in _PLAIN or kind.startswith(("int", "uint"))):
        return Opaque(kind)
    if "MATLAB_sparse" in item.attrs:
        parts = {key: _data(part).ravel() for key, part in _members(h5py, item).items()}
        shape = int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(parts["jc"]) - 1
        check_shape(item.name[1:], shape)
        rows, starts = (parts.get(key, np.zeros(0)).astype(np.int64) for key in ("ir", "jc"))
        matrix = scipy.sparse.csc_array((parts.get("data", np.zeros(0)), rows, starts), shape)
        matrix.check_format(full_check=True)
        return matrix
    if isinstance(item, h5py.Group):
        return _fields(h5py, item, depth - 1)
    if item.attrs.get("MATLAB_empty", 0):
        return "" if kind == "char" else [] if kind == "cell" else np.zeros((0, 0))
    data = _data(item).T
    if h5py.check_ref_dtype(item.dtype):
        return [_value(h5py, item.file[link], depth - 1) for link in data.ravel("F")]
    if kind == "char":
        lines = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in data]
        return lines[0] if len(lines) == 1 else [line.rstrip() for line in lines]
    return data


def _data(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name[1:]} lies in another file, which is not opened")
    check_shape(dataset.name[1:], dataset.shape[::-1], dataset.file.id.get_filesize())
    data = np.asarray(dataset[()])
    return data["real"] + 1j * data["imag"] if data.dtype.names else data
