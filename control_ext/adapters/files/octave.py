"""Octave's text files, which its `save` writes unless it is told otherwise."""

import math
import re
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ...linalg.model import Array
from .variables import DEPTH, Opaque, Variables, check_shape, text_of

_KEY = re.compile(
    r"\s*[#%]\s*(name|type|rows|columns|ndims|nnz|length|elements|classname):\s*(.*?)\s*$"
)
_NUMERIC = re.compile(r"(float |u?int\d+ |null_)?(scalar|matrix|diagonal matrix)|bool( matrix)?")


def read_octave(path: Path) -> Variables:
    """Return a file's variables."""
    text = text_of(path)
    lines, variables = _Lines(text.split("\n")), {}
    try:
        while lines.skip_to_name():
            name, value = lines.variable(2 * DEPTH)
            variables[name] = value
    except (IndexError, KeyError):
        raise ValueError(
            "it is cut short or damaged: a variable lacks its size or its data"
        ) from None
    return variables


class _Lines:
    def __init__(self, lines: list[str]) -> None:
        self._lines = deque(lines)

    def skip_to_name(self) -> bool:
        while self._lines and self._key()[0] != "name":
            self._lines.popleft()
        return bool(self._lines)

    def variable(self, depth: int) -> tuple[str, Any]:
        self.skip_to_name()
        name, kind = self._take("name"), self._take("type").removeprefix("global ")
        if not depth:
            raise ValueError(f"{name} is nested too deeply")
        if kind in ("string", "sq_string", "null_string", "null_sq_string"):
            return name, self._strings()
        if kind == "class":
            kind, count = self._take("classname"), int(self._take("length"))
            for _ in range(count):
                self.variable(depth - 1)
            return name, Opaque(kind)
        if kind in ("scalar struct", "struct", "cell"):
            shape = self._shape(name)
            count = math.prod(shape) if kind == "cell" else int(self._take("length"))
            members = [self.variable(depth - 1) for _ in range(count)]
            if kind == "struct":  # each field is a cell array
                one = math.prod(shape) == 1
                return name, {k: v[0] for k, v in members} if one else Opaque("struct array")
            return name, [value for _, value in members] if kind == "cell" else dict(members)
        if kind in ("sparse matrix", "sparse bool matrix"):
            count, shape = int(self._take("nnz")), self._shape(name)
            rows, columns, data = self._numbers(name, 3 * count).reshape(-1, 3).T
            return name, scipy.sparse.coo_array(
                (data, (rows.astype(int) - 1, columns.astype(int) - 1)), shape
            )
        if _NUMERIC.fullmatch(kind):
            return name, self._matrix(name, kind)
        if kind in ("range", "double_range"):
            first, last, step = self._numbers(name, 3)
            count = (last - first) / step + 1e-10
            return name, first + step * np.arange(count // 1 + 1)[None] if count < 1e7 else Opaque(
                kind
            )
        if kind == "function handle":
            self._captured(depth)
        return name, Opaque(kind)

    def _matrix(self, name: str, kind: str) -> Any:
        if kind.endswith(("scalar", "bool")):
            return self._numbers(name, 1).reshape(1, 1)
        by_columns = self._next_key() == "ndims"
        shape = self._shape(name)
        if "diagonal" in kind:
            return scipy.sparse.diags_array(self._numbers(name, min(shape)), shape=shape)
        return self._numbers(name, math.prod(shape)).reshape(
            shape, order="F" if by_columns else "C"
        )

    def _strings(self) -> str | list[str]:
        if self._next_key() != "elements":
            return ""
        rows = []
        for _ in range(int(self._take("elements"))):
            length = int(self._take("length"))
            rows.append(
                self._lines.popleft().encode()[:length].decode(errors="replace") if length else ""
            )
        return [row.rstrip() for row in rows] if len(rows) > 1 else "".join(rows)

    def _captured(self, depth: int) -> None:
        """Pass over the variables of an anonymous function, which are not the file's."""
        while self._lines and self._key()[0] not in ("name", "length"):
            self._lines.popleft()
        if self._lines and self._key()[0] == "length":
            for _ in range(int(self._take("length"))):
                self.variable(depth - 1)

    def _shape(self, name: str) -> tuple[int, ...]:
        if self._next_key() == "ndims":
            count = int(self._take("ndims"))
            self._next_key()
            shape = tuple(map(int, self._lines.popleft().split()))[:count]
        else:
            shape = int(self._take("rows")), int(self._take("columns"))
        check_shape(name, shape)
        return shape

    def _numbers(self, name: str, count: int) -> Array:
        words: list[str] = []
        while self._lines and not self._key()[0]:
            words += re.split("[#%]", self._lines.popleft())[0].split()
        if len(words) != count:
            raise ValueError(
                f"it is cut short or damaged: {name} has {len(words):,} numbers, not {count:,}"
            )
        return np.array(["nan" if word == "NA" else word for word in words], float)

    def _key(self) -> tuple[str, str]:
        match = _KEY.match(self._lines[0])
        return (match[1], match[2]) if match else ("", "")

    def _next_key(self) -> str:
        """Pass over blank lines and comments, and return the key of the next line."""
        while not self._key()[0] and self._lines[0].strip()[:1] in ("", "#", "%"):
            self._lines.popleft()
        return self._key()[0]

    def _take(self, key: str) -> str:
        if self._next_key() != key:
            raise KeyError(key)
        value = self._key()[1]
        self._lines.popleft()
        return value
