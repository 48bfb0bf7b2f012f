"""Sets of Matrix Market files, one for each matrix.

They are parsed here, since scipy's reader takes "1,5" for 1, and refuses what editors add.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ...linalg.model import Array
from ..messages import listed
from .variables import Variables, check_shape, text_of

# model.A, model_A.mtx, model.A.mtx, modelA.mtx and A.mtx
_ROLE = "[A-Za-z]|(?i:cp|cv|ts|dt|alpha|beta)"
_NAME = re.compile(
    rf"(?:(.*?)[._-])?({_ROLE})(?i:\.mtx|\.mm)|(.+)\.({_ROLE})|(.*[a-z0-9])([A-Z])(?i:\.mtx|\.mm)"
)
_SIGNS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


def is_market(path: Path) -> bool:
    """Tell whether a file starts as a Matrix Market file does."""
    with path.open("rb") as file:
        return b"%matrixmarket" in file.read(4096).replace(b"\0", b"").lower()


def market_set(path: Path, stem: str | None) -> tuple[str, dict[str, Path]]:
    """Return the name and the files of the set that a folder, a stem or one of its files means."""
    folder = path if path.is_dir() else path.parent
    sets: dict[str, dict[str, Path]] = defaultdict(dict)
    for file in sorted(folder.iterdir()) if folder.is_dir() else []:
        if not (file.is_file() and not file.name.startswith(".") and (found := _parts(file))):
            continue
        # model.m and model.c may be programs; any other such file is part of the set.
        if file.suffix in (".m", ".c", ".f", ".h", ".o") and not is_market(file):
            continue
        own, role = found
        if role in sets[own]:
            raise ValueError(f"{sets[own][role].name} and {file.name} are both {role}; move one")
        sets[own][role] = file
    if not path.is_dir():
        stem = (_parts(path) or [path.name])[0] if path.is_file() else path.name.rstrip("._-")
    elif stem is None and len(sets) == 1:
        [stem] = sets
    if stem in sets:
        return stem or folder.resolve().name, sets[stem]
    names = listed([repr(name) for name in sets], 10)
    if not path.exists():
        beside = f"; the Matrix Market sets beside it are {names}" if sets else ""
        raise FileNotFoundError(f"there is no file, folder or set of files {str(path)!r}{beside}")
    if sets and path.is_dir():
        raise ValueError(f"it holds the sets {names}; choose one by variable=, or by its stem")
    raise ValueError(
        "no set of Matrix Market files is there; each matrix needs its letter in its file's "
        "name, as in model.A or model_A.mtx"
    )


def read_market(files: dict[str, Path]) -> Variables:
    """Return the matrices of a set."""
    variables = {}
    for role, file in files.items():
        try:
            variables[role] = _matrix(text_of(file))
        except ValueError as error:
            raise ValueError(f"{file.name}: {error}") from None
    return variables


def _parts(file: Path) -> tuple[str, str] | None:
    if not (match := _NAME.fullmatch(file.name)):
        return None
    stem, role = match.groups()[match.lastindex - 2 : match.lastindex]  # type: ignore[operator]
    return stem or "", role


def _matrix(text: str) -> Any:
    banner = re.search(
        r"^\s*%+MatrixMarket[ \t]+matrix[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", text, re.I | re.M
    )
    if not banner:
        raise ValueError("it has no line such as '%%MatrixMarket matrix coordinate real general'")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    known = field in ("real", "double", "integer", "pattern") and symmetry in _SIGNS
    if not known or layout not in ("coordinate", "array"):
        raise ValueError(f"it is {layout} {field} {symmetry}; only real matrices are read")
    body = re.sub(r"[%#].*", "", text[banner.end() :]).strip()
    first, _, body = body.partition("\n")
    sizes, sign = first.split(), _SIGNS[symmetry]
    if len(sizes) != (2 if layout == "array" else 3) or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"it is cut short or damaged: its size is given as {first[:40]!r}")
    rows, columns, *count = map(int, sizes)
    check_shape("it", (rows, columns))
    if sign and rows != columns:
        raise ValueError(f"it is {symmetry}, but {rows} by {columns}")
    if layout == "array":
        data = _numbers(body, rows * (rows + sign) // 2 if sign else rows * columns, 1)[:, 0]
        if not sign:
            return data.reshape(columns, rows).T
        j, i = np.triu_indices(rows, sign < 0)
    else:
        table = _numbers(body, count[0], 2 if field == "pattern" else 3)
        places, data = table[:, :2], table[:, 2] if field != "pattern" else np.ones(len(table))
        if not ((places >= 1) & (places <= [rows, columns]) & (places == places.round())).all():
            raise ValueError(f"it has an entry outside its {rows} by {columns}; indices start at 1")
        i, j = places.T.astype(np.int64) - 1
    if sign:
        if (i < j).any() and (i > j).any():
            raise ValueError(f"it is {symmetry}, but has entries on both sides of the diagonal")
        off = i != j
        i, j, data = np.append(i, j[off]), np.append(j, i[off]), np.append(data, sign * data[off])
    return scipy.sparse.coo_array((data, (i, j)), (rows, columns))


def _numbers(body: str, count: int, width: int) -> Array:
    words = body.replace("D", "e").replace("d", "e").split()  # Fortran's exponents
    if len(words) != count * width:
        raise ValueError(
            f"it is cut short or damaged: it declares {count:,} entries, and has "
            f"{len(words) // width:,}"
        )
    try:
        return np.array(words, float).reshape(count, width)
    except ValueError as error:
        raise ValueError(f"{error}; numbers need a decimal point, and spaces between") from None
