"""MATLAB's binary files up to version 7, by scipy."""

import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import (
    MatlabFunction,
    MatlabObject,
    MatlabOpaque,
    MatReadError,
    varmats_from_mat,
)

from .variables import DEPTH, Opaque, Variables, check_shape

_HEADER = 128
_CELL, _CHAR = 1, 4  # the format's numbers for classes of arrays
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18  # and for types of data
_DAMAGE = (MatReadError, OSError, TypeError, IndexError, OverflowError, MemoryError, ValueError)


def read_matlab(path: Path) -> Variables:
    """Return a file's variables."""
    size = path.stat().st_size
    variables: Variables = {}
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[_HEADER - 2 :])  # none in version 4
        if order:
            _check_whole(file, order, size)
        try:
            file.seek(0)
            # One at a time, since scipy gives all objects the name "None".
            for name, part in varmats_from_mat(file) if order else [("", file)]:
                if name != "None":
                    for key, shape, kind in scipy.io.whosmat(part):
                        check_shape(key, shape, np.inf if kind in ("sparse", "logical") else size)
                variables |= _named(scipy.io.loadmat(part))
        except (*_DAMAGE, zlib.error) as error:
            raise ValueError(f"it is damaged, cut short, or no .mat file: {error}") from None
    return variables


def write_matlab(file: BinaryIO, variables: Variables) -> None:
    """Write numbers and then texts, which are strings or lists of them.

    scipy's own strings lose their last letters in Octave, unless they are ASCII.
    """
    texts = {key: value for key, value in variables.items() if isinstance(value, (str, list))}
    numbers = {key: value for key, value in variables.items() if key not in texts}
    scipy.io.savemat(file, numbers, do_compression=True)
    for name, value in texts.items():
        file.write(_text(name, value))


def _text(name: str, value: str | list[str]) -> bytes:
    """Return a row of characters, or a column of cells, as an element of a MAT-file."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    if isinstance(value, str):
        wide = max(value, default="") > "\uffff"
        codes = np.array([ord(letter) for letter in value], np.uint32 if wide else np.uint16)
        kind, shape, data = (
            _CHAR,
            (1, len(value)),
            element(_UTF32 if wide else _UTF16, codes.tobytes()),
        )
    else:
        kind, shape, data = _CELL, (len(value), 1), b"".join(_text("", item) for item in value)
    head = element(_UINT32, struct.pack("=II", kind, 0)) + element(
        _INT32, struct.pack("=ii", *shape)
    )
    return element(_MATRIX, head + element(_INT8, name.encode()) + data)


def _check_whole(file: BinaryIO, order: str, size: int) -> None:
    """Follow the lengths of the variables, which must end where the file does."""
    position = _HEADER
    while position < size:
        file.seek(position)
        position += 8 + struct.unpack(f"{order}II", file.read(8).ljust(8, b"\xff"))[1]
    if position > size:
        raise ValueError(f"it is cut short or damaged: it ends inside a variable, at byte {size:,}")


def _named(found: dict[str, Any]) -> Variables:
    return {
        _word(value[0][0]) if isinstance(value, MatlabOpaque) else key: _plain(value, DEPTH)
        for key, value in found.items()
        if not key.startswith("__")
    }


def _word(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _plain(value: Any, depth: int) -> Any:
    if scipy.sparse.issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        return value
    if isinstance(value, MatlabOpaque):
        return Opaque(_word(value[0][2]))
    if isinstance(value, MatlabObject):
        return Opaque(str(value.classname))
    if isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray) or not depth:
        return Opaque("function")
    if value.dtype.names:
        if value.size != 1:
            return Opaque("struct array")
        return {key: _plain(value.flat[0][key], depth - 1) for key in value.dtype.names}
    if value.dtype.kind == "O":
        return [_plain(item, depth - 1) for item in value.ravel("F")]
    if value.dtype.kind == "U":
        return [str(row).rstrip() for row in value.flat] if value.size > 1 else "".join(value.flat)
    return value
