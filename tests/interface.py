"""Describe the public interface of the package that is imported.

`python tests/interface.py` prints the description. At each release it is added to
released.json, from which nothing is ever taken out.
"""

import inspect
import json
import warnings

from catalog import METHODS
from support import passive_system

import control_ext as cx


def parameters(function):
    """Return the name, kind and default of each parameter."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in found
    ]


def attributes(value):
    """Return the public attributes of an object, with the parameters of its methods."""
    members = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    return {name: parameters(m) if inspect.ismethod(m) else [] for name, m in members.items()}


def describe():
    """Return a dict from each public name to its parameters."""
    found = {}
    for prefix, module in (("", cx), ("examples.", cx.examples)):
        for name in module.__all__:
            value = getattr(module, name)
            found[prefix + name] = parameters(value) if inspect.isfunction(value) else []
    G = passive_system(0, 6, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, method in METHODS.items():
            args, kwargs = method.arguments(G, 100.0)
            bal = method.balancing(*args, **kwargs)
            for prefix, value in ((f"{kind} balancing", bal), (f"{kind} report", bal.report(3))):
                found |= {f"{prefix}.{name}": own for name, own in attributes(value).items()}
    errors = cx.state_reduction_errors(G, 2)
    found["state errors.plot"] = parameters(errors.plot)
    found |= {f"state errors.{name}": [] for name in ["labels"] if hasattr(errors, name)}
    found |= {f"norm bounds.{name}": [] for name in cx.norm_bounds(G)._fields}
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(json.dumps({k: v})[1:-1] for k, v in describe().items()) + "\n}")
