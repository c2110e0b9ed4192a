"""The static fields of our pytrees as JSON, which `jax.export` needs to serialise a function of them."""

import dataclasses
import importlib
import json
from typing import Any

import jax

_PACKAGE = __name__.partition(".")[0]
_VERSION = 1


def _is_ours(module: str) -> bool:
    return module.startswith(f"{_PACKAGE}.")


def _encoded(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is tuple:
        return list(map(_encoded, value))
    if dataclasses.is_dataclass(value) and _is_ours(type(value).__module__):
        fields = {name: _encoded(field) for name, field in vars(value).items()}
        return {"module": type(value).__module__, "class": type(value).__name__, "fields": fields}
    raise ValueError(
        "a function of your own, or an optax optimiser, cannot be serialised: "
        "export a function that returns the fit's arrays, such as fit.shape, and not the Fit"
    )


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    try:
        kind = _is_ours(value["module"]) and getattr(importlib.import_module(value["module"]), value["class"])
    except (ImportError, AttributeError):
        kind = None
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise ValueError(
            f"this Fit was exported by another version, with a {value['class']}: export it again"
        )
    found = object.__new__(kind)
    vars(found).update({name: _decoded(field) for name, field in value["fields"].items()})
    return found


def _read(content: bytes) -> tuple:
    version, fields = json.loads(content)
    if version != _VERSION:
        raise ValueError(f"this export has format {version}, and needs a later version of {_PACKAGE}")
    return _decoded(fields)


def register_for_export(cls: type) -> None:
    """For a pytree whose auxiliary data are a tuple. Its name leaves out the module, which may change."""
    if _is_ours(cls.__module__):
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=f"{_PACKAGE}.{cls.__name__}",
            serialize_auxdata=lambda fields: json.dumps([_VERSION, _encoded(fields)]).encode(),
            deserialize_auxdata=_read,
        )
