"""Model reduction for python-control.

Importing this package adds its functions to `control`, and as methods of
`control.StateSpace` and `control.TransferFunction`. The names in `__all__`
are the whole public interface; the modules behind them are private.
"""

import importlib as _importlib
import pkgutil as _pkgutil

from . import examples, methods
from .comparison import reduction_plot
from .methods.balanced import (
    balanced_realization,
    balanced_reduction,
    balancing,
    balreal,
    balred,
    hankel_singular_values,
    hsvd,
)
from .methods.bounds import norm_bounds
from .registry import register, unregister
from .results.balancing import Balancing
from .results.reduction import Reduction

__version__ = "0.1.0"

__all__ = [
    "Balancing",
    "Reduction",
    "balanced_realization",
    "balanced_reduction",
    "balancing",
    "balreal",
    "balred",
    "examples",
    "hankel_singular_values",
    "hsvd",
    "norm_bounds",
    "reduction_plot",
    "register",
    "unregister",
]

for _info in _pkgutil.iter_modules(methods.__path__):
    _module = _importlib.import_module(f"{__name__}.methods.{_info.name}")
    for _name in getattr(_module, "__all__", ()):
        globals()[_name] = getattr(_module, _name)
        __all__.append(_name)

register()
