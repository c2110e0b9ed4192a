"""A pickled `Study` or `StudyResult` names the modules that its classes were in, so those names stay."""

import importlib
import sys
import types

_NOW_IN_DEFINE = ("checked", "conditions", "designs", "generators", "methods", "plugins")


def _forwarding(old: str, new: str) -> types.ModuleType:
    """It imports nothing until a class is asked for."""

    def find(name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(new), name)

    module = types.ModuleType(old)
    vars(module)["__getattr__"] = find
    return module


def keep_old_names() -> None:
    for name in _NOW_IN_DEFINE:
        old = f"{__package__}.{name}"
        sys.modules[old] = _forwarding(old, f"{__package__}.define.{name}")
