"""Immutable pytrees, which can be pickled and exported."""

import dataclasses
import importlib
import json
from collections.abc import Iterable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import settings
from frechet_jax.core.buffers import blanked, has_changed, watched

_PACKAGE = __name__.partition(".")[0]
_VERSION = 1
T = TypeVar("T")


def _is_ours(module: str) -> bool:
    return module.startswith(f"{_PACKAGE}.")


def _encoded(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is tuple:
        return list(map(_encoded, value))
    if getattr(value, "built_in", None) is True:
        return {"family": value.name}
    if dataclasses.is_dataclass(value) and _is_ours(type(value).__module__):
        fields = {name: _encoded(field) for name, field in vars(value).items()}
        return {"module": type(value).__module__, "class": type(value).__name__, "fields": fields}
    raise ValueError(
        "a function or a family of your own, or an optax optimiser, cannot be serialised: "
        "export a function that returns the fit's arrays, such as fit.shape, and not the Fit"
    )


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if "family" in value:
        return importlib.import_module(f"{_PACKAGE}.distributions.families.catalogue").find_family(
            value["family"]
        )
    try:
        kind = _is_ours(value["module"]) and getattr(importlib.import_module(value["module"]), value["class"])
    except (ImportError, AttributeError):
        kind = None
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise ValueError(
            f"this Fit was exported by another version, with a {value['class']}: export it again"
        )
    return build(kind, **{name: _decoded(field) for name, field in value["fields"].items()})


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


def static(**options: Any) -> Any:
    """Mark a field of a `record` as part of its structure, so that JAX compiles for its value."""
    return dataclasses.field(metadata={"static": True}, **options)


def restored(array: np.ndarray, weak: bool) -> jax.Array:
    with jax.enable_x64(settings.jax_enable_x64 or array.dtype == np.float64):
        return jnp.asarray(array.item() if weak else array)


_restored = restored  # as laws that were pickled at commit 90cf943 name it


@dataclasses.dataclass
class _Pickled:
    """JAX's own pickle rounds a float64 array wherever float64 is off."""

    array: jax.Array

    def __reduce__(self) -> tuple:
        return restored, (np.asarray(self.array), self.array.weak_type and not self.array.ndim)


def _for_pickle(value: Any) -> object:
    if type(value) is tuple:
        return tuple(map(_for_pickle, value))
    concrete = isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    return _Pickled(value) if concrete and value.dtype == np.float64 else value


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make a class an immutable pytree. JAX rebuilds it without running a hand-written `__init__`.

    If the class `holds_data` and a caller has changed an array among them, JAX and pickle get blanks.
    """
    made: Any = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    fixed = [field.name for field in dataclasses.fields(made) if field.metadata.get("static")]
    leaves = [field.name for field in dataclasses.fields(made) if field.name not in fixed]
    names = leaves + fixed
    keys, guarded = [jax.tree_util.GetAttrKey(name) for name in leaves], getattr(cls, "holds_data", False)

    def flatten(self: T) -> tuple[list, tuple]:
        children = [getattr(self, name) for name in leaves]
        if guarded and watched and any(map(has_changed, jax.tree.leaves(children))):
            children = jax.tree.map(blanked, children)
        return children, tuple([getattr(self, name) for name in fixed])

    def flatten_with_keys(self: T) -> tuple[list, tuple]:
        children, structure = flatten(self)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple, children: Iterable) -> T:
        return build(made, **dict(zip(names, (*children, *structure), strict=True)))

    def reduce(self: T) -> tuple:
        children, structure = flatten(self)
        state = dict(zip(names, (*map(_for_pickle, children), *structure), strict=True))
        return build, (type(self),), vars(self) | state

    made.__reduce__, made.__copy__ = reduce, replace
    jax.tree_util.register_pytree_with_keys(made, flatten_with_keys, unflatten, flatten)
    register_for_export(made)
    return made


def build(cls: type[T], /, **fields: object) -> T:
    """A record with these fields, unchecked."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def replace(instance: T, **changes: object) -> T:
    """A copy of a record with some fields changed, unchecked."""
    return build(type(instance), **vars(instance) | changes)
