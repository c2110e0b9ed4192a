"""Modules under a second name: one that pickled laws and samples hold, and one that users import."""

import importlib
import sys
import types

_PACKAGE = __name__.partition(".")[0]
_ALIASES = {"numerics.records": "core.records", "families": "distributions.families.catalogue"}


def _forwarding(old: str, new: str) -> types.ModuleType:
    """It imports nothing until a name is asked for."""

    def find(name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(new), name)

    module = types.ModuleType(old)
    vars(module)["__getattr__"] = find
    return module


def keep_old_names() -> None:
    for old, new in _ALIASES.items():
        sys.modules[f"{_PACKAGE}.{old}"] = _forwarding(f"{_PACKAGE}.{old}", f"{_PACKAGE}.{new}")
