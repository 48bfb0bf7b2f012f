"""Which of some variables are a model, and what each one is. What is in doubt is refused."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..messages import listed
from .variables import Opaque, Variables

_EXPORTS = {  # for a class, the MATLAB function that takes it apart, and what that returns
    "sparss": ("sparssdata", "A B C D E Ts"),
    "mechss": ("mechssdata", "M C K B F G D"),
}
_SYSTEMS = ("ss", "tf", "zpk", "idss", "idtf", "genss", "uss", "pid", *_EXPORTS)
_LABELS = {
    "inputs": ("InputName", "inname", "inputs"),
    "outputs": ("OutputName", "outname", "outputs"),
    "states": ("StateName", "stname", "states"),
}


class Found(NamedTuple):
    """The arguments of `sparss` or, if there is an M among the matrices, of `mechss`."""

    matrices: dict[str, Any]
    dt: float | bool | None
    """None if the file does not say."""
    name: str | None
    labels: dict[str, list[str]]


def chosen(variables: Variables, variable: str | None) -> tuple[str, Variables]:
    """Return the one model's variables, loose or in a struct, and the struct's name."""
    places = dict(_places(variables, ""))
    if variable is not None:
        if variable not in places:
            value = variables.get(variable)
            if isinstance(value, Opaque):
                raise _cannot_read(value)
            structs = listed([repr(name) for name in places if name], 12) or "none"
            raise ValueError(f"it has no struct {variable!r}; its structs are {structs}")
        return variable, places[variable]
    models = [name for name, own in places.items() if _has(own, "A") or _has(own, "M", "K")]
    whole = [name for name in models if _has(places[name], "B")] or models
    if len(whole) > 1:
        names = listed([repr(name) if name else "'' (the loose matrices)" for name in whole], 12)
        raise ValueError(f"it holds several models; choose one by variable=: {names}")
    if whole:
        return whole[0], places[whole[0]]
    for own in places.values():
        for value in own.values():
            if isinstance(value, Opaque) and value.kind in _SYSTEMS:
                raise _cannot_read(value)
    names = listed([f"{name}.{key}".lstrip(".") for name, own in places.items() for key in own], 20)
    raise ValueError(f"it has no A, and no M with a K; its variables are {names or 'none'}")


def model_in(variables: Variables) -> Found:
    """Give each variable its role, by its name in any letter case, and by its shape."""
    A, M, K, B = (_matrix(variables, key) for key in "AMKB")
    fits = [X is not None and (B is None or X.shape[0] in B.shape) for X in (A, M)]
    structure = M is not None and K is not None and K.shape == M.shape
    if structure and all(fits) and B is not None:
        raise ValueError(
            "it has A, and also M and K, and B fits both; pass the matrices that you mean to "
            "sparss or mechss"
        )
    if A is None and not (M is not None and K is not None):
        raise ValueError(f"it has no A, and no M with a K, among {listed(list(variables), 20)}")
    if B is None:
        raise ValueError("it has no B, so it does not say where the inputs act")
    first = A is not None and (fits[0] or not structure)
    matrices = _first_order(variables, structure) if first else _second_order(variables)
    _check_filled(matrices)
    name = _text(variables, "Name")
    labels = {key: _labels(variables, names) for key, names in _LABELS.items()}
    return Found(matrices, _timebase(variables), name if isinstance(name, str) else None, labels)


def _first_order(variables: Variables, structure: bool) -> dict[str, Any]:
    """`structure` says that the file also has the M and K from which A was built."""
    A, B, C, D, E, M = (_matrix(variables, key) for key in "ABCDEM")
    if C is None:
        raise ValueError(
            "it has no C, so it does not say what the outputs are; if they are at the inputs, "
            "as in a circuit, use sparss(A, B, B.T, E=E)"
        )
    if structure and D is not None and D.shape == M.shape and D.shape[0] not in C.shape:
        D = None  # it is the damping
    if M is not None and M.shape == A.shape and A.shape != (1, 1):
        if E is not None:
            raise ValueError(
                "it has both E and M, of the size of A; pass the one you mean to sparss"
            )
        E = M
    for key in "GJ" if E is not None else "":
        X = _matrix(variables, key)
        if scipy.sparse.issparse(X) and A.shape[0] in X.shape:
            raise ValueError(
                f"the role of {key} is ambiguous: beside A and the mass matrix "
                f"{'M' if E is M else 'E'}, it may be a constraint, as in a flow. If so, give "
                f"sparss the blocks [A {key}; {key}' 0] and [M 0; 0 0], with zeros below B and "
                "beside C"
            )
    return {"A": A, "B": B, "C": C, "D": 0 if D is None else D, "E": E}


def _second_order(variables: Variables) -> dict[str, Any]:
    M, K, B = (_matrix(variables, key) for key in "MKB")
    rest = {key: X for key in "CDE" if (X := _matrix(variables, key)) is not None}
    F, G = (_one_of(variables, keys) for keys in (("F", "Cp"), ("G", "Cv")))
    if F is None and G is None:
        square = [key for key, X in rest.items() if X.shape == M.shape]
        if "C" not in rest or square == ["C"]:
            raise ValueError(
                "it does not say what the outputs are: it needs F or Cp for positions, or G or "
                "Cv for velocities"
            )
        F, n = scipy.sparse.csc_array(rest.pop("C")), M.shape[0]
        if F.shape[1] == 2 * n:
            F, G = F[:, :n], F[:, n:]
    dampers = [key for key, X in rest.items() if X.shape == M.shape]
    if dampers == ["C", "D"] and B.shape == M.shape:
        dampers = ["C"]  # D is the feedthrough, as in MATLAB
    C = rest.pop(dampers[0]) if dampers else _rayleigh(variables, M, K)
    if unclear := [key for key in rest if key != "D" or key in dampers[1:]]:
        raise ValueError(
            f"the role of {unclear[0]} beside M and K is ambiguous; pass the matrices to mechss"
        )
    ratio = _number(variables, "damping") or 0.0
    return {"M": M, "C": C, "K": K, "B": B, "F": F, "G": G, "D": rest.get("D", 0), "damping": ratio}


def _rayleigh(variables: Variables, M: Any, K: Any) -> Any:
    alpha, beta = _number(variables, "alpha"), _number(variables, "beta")
    if alpha is None and beta is None:
        return None
    if alpha is None or beta is None:
        raise ValueError("it has only one of alpha and beta, for the damping alpha M + beta K")
    _check_filled({"M": M, "K": K})
    return alpha * scipy.sparse.csc_array(M, dtype=float) + beta * scipy.sparse.csc_array(
        K, dtype=float
    )


def _check_filled(matrices: dict[str, Any]) -> None:
    """Refuse sparse matrices that are declared far larger than all their entries could fill."""
    given = {key: X for key, X in matrices.items() if hasattr(X, "shape")}
    entries = sum(X.size for X in given.values())
    for key, X in given.items():
        if max(X.shape) > 10_000 + 10 * entries:
            raise ValueError(
                f"{key} is declared as {X.shape[0]:,} by {X.shape[1]:,}, but the whole model has "
                f"only {entries:,} entries; it is damaged"
            )


def _timebase(variables: Variables) -> float | bool | None:
    given = {
        value for key in ("Ts", "dt", "tsam") if (value := _number(variables, key)) is not None
    }
    if len(given) > 1:
        raise ValueError(f"its Ts and its dt differ: {sorted(given)}")
    dt = given.pop() if given else None
    return True if dt == -1 else dt


def _places(variables: Variables, name: str) -> list[tuple[str, Variables]]:
    places = [(name, variables)]
    for key, value in variables.items():
        if isinstance(value, dict):
            places += _places(value, f"{name}.{key}" if name else key)
    return places


def _candidates(variables: Variables, key: str) -> dict[str, Any]:
    """Return the matrices with a name, in any letter case. A number gives way to a matrix."""
    named = {name: X for name, X in variables.items() if name.lower() == key.lower()}
    matrices = {name: X for name, X in named.items() if hasattr(X, "shape") and 0 not in X.shape}
    return {name: X for name, X in matrices.items() if X.shape != (1, 1)} or matrices


def _has(variables: Variables, *keys: str) -> bool:
    return all(_candidates(variables, key) for key in keys)


def _matrix(variables: Variables, key: str) -> Any:
    found = _candidates(variables, key)
    if len(found) > 1:
        raise ValueError(f"it has both {' and '.join(found)}, so which is meant is ambiguous")
    for name, value in variables.items():
        if (
            not found
            and name.upper() == key
            and isinstance(value, Opaque)
            and "complex" in value.kind
        ):
            raise ValueError(f"{name} is of the type {value.kind}, and not a real matrix")
    for name, X in found.items():
        if X.ndim > 2:
            raise ValueError(f"{name} has {X.ndim} axes, so it is an array of models; save one")
        return X if X.ndim == 2 else np.atleast_2d(X)
    return None


def _one_of(variables: Variables, keys: tuple[str, str]) -> Any:
    if _has(variables, *keys):
        raise ValueError(f"it has both {' and '.join(keys)}, so which is meant is ambiguous")
    return _matrix(variables, keys[0] if _has(variables, keys[0]) else keys[1])


def _number(variables: Variables, key: str) -> float | None:
    X = _matrix(variables, key)
    if X is not None and (X.shape != (1, 1) or X.dtype.kind == "c"):
        raise ValueError(f"{key} must be one real number, but its shape is {X.shape}")
    return None if X is None else float(X.sum())


def _text(variables: Variables, key: str) -> Any:
    return next((value for name, value in variables.items() if name.lower() == key.lower()), None)


def _labels(variables: Variables, keys: tuple[str, ...]) -> list[str]:
    for key in keys:
        value = _text(variables, key)
        labels = [value] if isinstance(value, str) else value
        if isinstance(labels, list) and all(isinstance(label, str) for label in labels):
            return labels
    return []


def _cannot_read(value: Opaque) -> ValueError:
    function, names = _EXPORTS.get(value.kind, ("dssdata", "A B C D E Ts"))
    return ValueError(
        f"it holds an object of the class {value.kind}, which only MATLAB or Octave can read. "
        f"Export its matrices there: [{names.replace(' ', ', ')}] = {function}(sys); "
        f"save -v7 model.mat {names}"
    )
