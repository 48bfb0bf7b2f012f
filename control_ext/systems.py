"""From python-control's objects to checked matrices, and back with their labels."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import control
import numpy as np

from ._warn import warn
from .linalg.hidden import without_hidden
from .linalg.model import Array, Model
from .linalg.modes import Split, split_modes
from .linalg.realization import Entries, cleaned, is_rounding, realize, realizes
from .linalg.schur import schur_poles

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
    model, exact = _matrices(sys, argument)
    model = exact.whole() if exact else model
    return model, _labels(sys, model.n)


def unpack_split(sys: Any, alpha: float | None = None) -> tuple[Split, Labels]:
    """Do what `unpack` does, and split the model as `shown_split` does."""
    model, exact = _matrices(sys, "sys", alpha)
    return exact or shown_split(model, "sys", alpha), _labels(sys, model.n)


def unpack_states(sys: Any) -> tuple[Model, Split, Labels]:
    """Do what `unpack` does, and split the model with all its modes, hidden or not."""
    model, exact = _matrices(sys, "sys")
    if exact is None:
        return model, split_modes(model), _labels(sys, model.n)
    model, identity = exact.whole(), np.eye(len(exact.left))
    return model, Split(*exact[:3], identity, identity, exact.radius), _labels(sys, model.n)


def shown_split(model: Model, argument: str, alpha: float | None = None) -> Split:
    """Split a model, and drop its hidden modes, with a warning if one is unstable."""
    split = without_hidden(split_modes(model, alpha), model, alpha)
    warn_of_hidden(split, argument)
    return split


def warn_of_hidden(split: Split, argument: str) -> None:
    """Warn if a split has dropped a mode that grows."""
    if len(poles := split.growing(split.hidden)):
        warn(
            f"{argument} has {len(poles)} unstable mode(s) that the inputs do not reach or the "
            f"outputs do not see, at {_listed(poles)}; they are dropped, so the result has the "
            "same response but does not show that instability"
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


def _labels(sys: Any, states: int) -> Labels:
    own = sys.state_labels if isinstance(sys, control.StateSpace) else []
    return Labels(
        sys.name,
        sys.dt,
        complete_labels(sys.input_labels, sys.ninputs, "u"),
        complete_labels(sys.output_labels, sys.noutputs, "y"),
        complete_labels(own, states, "x"),
    )


def _matrices(sys: Any, argument: str, alpha: float | None = None) -> tuple[Model, Split | None]:
    """Return a system's matrices; where they only approximate it, its exact split too.

    A transfer function has the states of ``control.ss(sys)`` where that is right. It is not
    for clustered poles, nor for high orders with widely spread ones.
    """
    if isinstance(sys, control.StateSpace):
        check_size(sys.nstates, argument)
        A, B, C, D = (_checked(getattr(sys, key), argument, key) for key in "ABCD")
        return Model(A, B, C, D, bool(sys.dt)), None
    if not isinstance(sys, control.TransferFunction):
        raise TypeError(_not_linear(sys, argument))
    entries = _entries(sys, argument)
    if converted := _converted(sys, entries):
        return converted, None
    model, low = realize(entries, bool(sys.dt))
    split = without_hidden(split_modes(model, alpha, low), model, alpha)
    if sys.issiso():  # else they are the copies that each channel brings
        warn_of_hidden(split, argument)
    poles = split.growing(schur_poles(split.kept.A))
    if is_rounding(entries, poles, model.discrete):
        warn(
            f"the coefficients of {argument} are unstable as they stand, with poles at "
            f"{_listed(poles)}, which are kept. Their rounding can cause that where poles "
            "cluster: build the model in state-space form, from sections of low order"
        )
    return model, split


def _entries(sys: control.TransferFunction, argument: str) -> Entries:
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
    return entries


def _converted(sys: control.TransferFunction, entries: Entries) -> Model | None:
    """Return ``control.ss(sys)``, unless it is wrong."""
    if any(0 < abs(num[0]) <= 1e-14 * abs(den[0]) for row in entries for num, den in row):
        return None  # scipy would drop that coefficient, with a warning
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        converted = control.ss(sys, remove_useless_states=False)
        model = Model(converted.A, converted.B, converted.C, converted.D, bool(sys.dt))
        return next((M for M in (cleaned(model), model) if realizes(M, entries)), None)
    return None


def _listed(poles: Array) -> str:
    shown = [
        f"{p.real:.6g}" + (f" +- {p.imag:.6g}j" if p.imag else "") for p in poles if p.imag >= 0
    ]
    distinct = list(dict.fromkeys(shown))
    return ", ".join(distinct[:4]) + (", ..." if len(distinct) > 4 else "")


def _not_linear(sys: Any, argument: str) -> str:
    expected = f"{argument} must be a StateSpace or a TransferFunction"
    if isinstance(sys, control.FrequencyResponseData):
        return f"{expected}; frequency-response data has no states, so fit a model to it first"
    if isinstance(sys, control.NonlinearIOSystem):
        return f"{expected}; this system is nonlinear, so use control.linearize on it first"
    return f"{expected}, not {type(sys).__name__}; build one with control.ss or control.tf"
