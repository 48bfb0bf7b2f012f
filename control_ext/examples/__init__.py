"""Physical models, built from their equations."""

import importlib as _importlib
import pkgutil as _pkgutil

from .basic import heated_rod, shear_building

__all__ = ["heated_rod", "shear_building"]

for _info in _pkgutil.iter_modules(__path__):
    _module = _importlib.import_module(f"{__name__}.{_info.name}")
    for _name in getattr(_module, "__all__", ()):
        globals()[_name] = getattr(_module, _name)
        __all__.append(_name)
