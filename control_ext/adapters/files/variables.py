"""What every reader returns, and what they share.

Variables are a dict by name. A value is an array, a sparse array, a string, a list for a cell
array, a dict for a struct, or `Opaque`.
"""

import codecs
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

Variables = dict[str, Any]

DEPTH = 6
"""Structs and cells are not followed further than this."""

_SIDE = 2**31 - 1
_DEFLATED = 1100  # compression does not shrink anything by more than this


class Opaque(NamedTuple):
    """An object, or anything else that is not plain data. It is never looked into."""

    kind: str


def check_shape(name: str, shape: Sequence[int], stored: float = math.inf) -> None:
    """Refuse a size that no file of so many `stored` bytes can hold, before making room for it."""
    if not all(0 <= side <= _SIDE for side in shape) or math.prod(shape) > _DEFLATED * (stored + 1):
        size = " by ".join(f"{side:,}" for side in shape)
        raise ValueError(f"{name} is declared as {size}, far more than the file holds")


def text_of(path: Path) -> str:
    """Read a text file in any usual encoding, with plain line ends."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
