"""From python-control's objects to checked matrices, and back with their labels."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import control
import numpy as np

from .linalg.model import Array, Model
from .linalg.realization import realize, realizes

MAX_STATES = 10_000
"""The largest dense model. It needs about 10 GB of memory, and the cost grows as n^3."""

System = control.StateSpace | control.TransferFunction
States = int | str | slice | Iterable[int | str | slice]


class Labels(NamedTuple):
    """What a system has besides its matrices. Unlike a system, this can be pickled."""

    name: str
    dt: float | bool | None
    inputs: list[str]
    outputs: list[str]
    states: list[str]

    def result_name(self, name: str | None) -> str:
        """Return the caller's name for a reduction of this system, or the default."""
        if name is not None and (not isinstance(name, str) or "." in name):
            raise ValueError(f"name must be a string without a '.', not {name!r}")
        return self.name + "$reduced" if name is None else name

    def build(
        self, model: Model, name: str | None = None, states: Sequence[str] | None = None
    ) -> control.StateSpace:
        """Return `model` as a system with these signals, named as the reduction of this one."""
        return control.StateSpace(
            *model[:4],
            dt=self.dt,
            name=self.result_name(name),
            inputs=self.inputs,
            outputs=self.outputs,
            states=model.n if states is None else list(states),
            remove_useless_states=False,
        )


def unpack(sys: Any, argument: str = "sys") -> tuple[Model, Labels]:
    """Check a linear system, and return copies of its matrices and labels.

    `argument` is what error messages call it. An unspecified timebase
    (``dt=None``) counts as continuous, as it does in python-control.
    """
    if isinstance(sys, control.StateSpace):
        check_size(sys.nstates, argument)
        matrices = [_checked(getattr(sys, key), argument, key) for key in "ABCD"]
        A, B, C, D = matrices
        model = Model(A, B, C, D, bool(sys.dt))
        states = sys.state_labels
    elif isinstance(sys, control.TransferFunction):
        model, states = _realization(sys, argument), []
    else:
        raise TypeError(_not_linear(sys, argument))
    outputs, inputs = model.D.shape
    return model, Labels(
        sys.name,
        sys.dt,
        complete_labels(sys.input_labels, inputs, "u"),
        complete_labels(sys.output_labels, outputs, "y"),
        complete_labels(states, model.n, "x"),
    )


def unpack_together(systems: Mapping[str, Any]) -> tuple[Any, list[tuple[Model, Labels]]]:
    """Unpack systems that are to be connected, given by what error messages call them.

    Returns their common dt too. The labels keep each system's own. A static
    gain fits any timebase, unless it is the first to state one.
    """
    unpacked = [unpack(sys, argument) for argument, sys in systems.items()]
    dt, source = None, ""
    for argument, (model, labels) in zip(systems, unpacked, strict=True):
        if (model.n or not source) and labels.dt is not None:
            try:
                dt, source = control.common_timebase(dt, labels.dt), source or argument
            except ValueError:
                raise ValueError(
                    f"{argument} has dt={labels.dt}, but {source} has dt={dt}; put them on "
                    "one timebase, for example with control.sample_system"
                ) from None
    return dt, [(model._replace(discrete=bool(dt)), labels) for model, labels in unpacked]


def real_matrix(value: Any, argument: str) -> Array:
    """Check a number or a matrix, and return it as a new array of floats."""
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biufc" or values.ndim > 2:
        raise TypeError(f"{argument} must be a number or a matrix, not {type(value).__name__}")
    return np.asarray(_checked(values, argument, "it"))


def state_indices(states: States, sys: Any, labels: Sequence[str], argument: str) -> list[int]:
    """Return the sorted positions of states given as indices, labels or slices.

    In an interconnection, a subsystem's name stands for its states.
    """
    parts = {
        name: range(sys.state_offset[i], sys.state_offset[i] + sys.syslist[i].nstates)
        for name, i in getattr(sys, "syslist_index", {}).items()
    }
    single = isinstance(states, str) or not np.iterable(states)
    keys: Any = [states] if single else states
    positions = range(len(labels))
    found: set[int] = set()
    for key in keys:
        if isinstance(key, slice):
            found.update(positions[key])
        elif isinstance(key, str) and key in parts and key not in labels:
            found.update(parts[key])
        elif isinstance(key, str):
            if key not in labels:
                shown = ", ".join(labels[:20]) + (", ..." if len(labels) > 20 else "")
                shown += f", and the subsystems {', '.join(parts)}" if parts else ""
                raise ValueError(f"{argument}: no state is named {key!r}; the states are {shown}")
            found.add(labels.index(key))
        elif isinstance(key, Integral) and not isinstance(key, bool):
            if not -len(labels) <= int(key) < len(labels):
                raise ValueError(
                    f"{argument}: index {key} is out of range for a model with {len(labels)} states"
                )
            found.add(positions[int(key)])
        else:
            raise TypeError(f"{argument} takes state indices, labels or slices, not {key!r}")
    return sorted(found)


def real_number(value: Any, argument: str, low: float, high: float = np.inf) -> float:
    """Check that a number is finite and lies from `low` to `high`."""
    if not isinstance(value, Real):
        raise TypeError(f"{argument} must be a number, not {value!r}")
    if not (low <= float(value) <= high and np.isfinite(float(value))):
        allowed = f"from {low} to {high}" if high < np.inf else f"finite and at least {low}"
        raise ValueError(f"{argument} must be {allowed}, not {value}")
    return float(value)


def check_choice(value: Any, choices: Sequence[str], argument: str) -> None:
    """Raise an error that lists the choices, unless `value` is one of them."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{argument} must be one of {listed}, not {value!r}")


def complete_labels(labels: list[str], count: int, prefix: str) -> list[str]:
    """Return the labels, or default ones where python-control has merged duplicates."""
    return labels if len(labels) == count else [f"{prefix}[{i}]" for i in range(count)]


def check_size(states: int, argument: str) -> None:
    """Refuse a model that is too large for dense methods."""
    if states > MAX_STATES:
        raise ValueError(
            f"{argument} has {states:,} states, and the limit for a dense model is "
            f"{MAX_STATES:,}; pass its sparse matrices to sparse_reduction instead"
        )


def _checked(values: Any, argument: str, part: str) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "c":
        raise ValueError(f"{argument} has complex entries in {part}; only real models are handled")
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise ValueError(f"{argument} has NaN or Inf entries in {part}; check how it was built")
    return values.astype(float)


def _realization(sys: control.TransferFunction, argument: str) -> Model:
    """Return ``control.ss(sys)`` where that is right, and companion forms where not.

    python-control's conversion drops states of high-order models with widely spread poles.
    """
    entries = [
        [
            (_checked(num, argument, "a numerator"), _checked(den, argument, "a denominator"))
            for num, den in zip(nums, dens, strict=True)
        ]
        for nums, dens in zip(sys.num, sys.den, strict=True)
    ]
    if any(len(num) > len(den) for row in entries for num, den in row):
        raise ValueError(
            f"{argument} is improper (more zeros than poles), so it has no state-space form; "
            "add fast poles, or take out its polynomial part"
        )
    check_size(max(len(den) - 1 for row in entries for _, den in row), argument)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            converted = control.ss(sys)
        model = Model(converted.A, converted.B, converted.C, converted.D, bool(sys.dt))
        if realizes(model, entries):
            return model
    except (ValueError, ArithmeticError):
        pass
    return realize(entries, bool(sys.dt))


def _not_linear(sys: Any, argument: str) -> str:
    expected = f"{argument} must be a StateSpace or a TransferFunction"
    if isinstance(sys, control.FrequencyResponseData):
        return f"{expected}; frequency-response data has no states, so fit a model to it first"
    if isinstance(sys, control.NonlinearIOSystem):
        return f"{expected}; this system is nonlinear, so use control.linearize on it first"
    return f"{expected}, not {type(sys).__name__}; build one with control.ss or control.tf"
