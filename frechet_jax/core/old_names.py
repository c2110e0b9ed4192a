"""Users' pickles name the modules that classes and functions were in, so those names stay."""

import importlib
import sys
import types

_PACKAGE = __name__.partition(".")[0]
_MOVED = {  # from the new module, to the old ones
    "core.records": ["numerics.records"],
    "core.status": ["numerics.status"],
    "distributions.families.catalogue": ["families"],  # no old name, but the one that users import
    "distributions.two_laws": ["distributions.divergence", "distributions.stress_strength"],
    "estimators.formulas": [
        f"estimators.{name}" for name in ("corrected", "lmoments", "median_mode", "moments", "regression")
    ],
    "fitting.fit": ["fitting.gev", "fitting.likelihood"],
    "study.define.plugins": ["study.plugins", "study.generators"],
    **{f"study.define.{name}": [f"study.{name}"] for name in ("checked", "conditions", "designs", "methods")},
}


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
    for new, olds in _MOVED.items():
        for old in olds:
            sys.modules[f"{_PACKAGE}.{old}"] = _forwarding(f"{_PACKAGE}.{old}", f"{_PACKAGE}.{new}")
