"""Text that stands for a program, and is the same in every process."""

import dataclasses
import types

import jax
import numpy as np

_PACKAGE = __name__.partition(".")[0]


class NotOurs(Exception):
    """Something that our source alone does not define, such as a user's function."""


def _name(thing: type | types.FunctionType) -> str:
    name = f"{thing.__module__}.{thing.__qualname__}"
    builtin = thing in (tuple, list, dict, type(None))
    if not builtin and (not name.startswith(f"{_PACKAGE}.") or "<" in name):
        raise NotOurs(name)
    return name


def signature(thing: object) -> str:
    if thing is None or type(thing) in (bool, int, float, str) or isinstance(thing, np.dtype):
        return repr(thing)
    if isinstance(thing, type | types.FunctionType):
        return _name(thing)
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return signature((thing.node_data(), thing.children()))
    if isinstance(thing, tuple | list):
        return f"{_name(type(thing))}({','.join(map(signature, thing))})"
    if dataclasses.is_dataclass(thing):
        return _name(type(thing)) + signature(list(vars(thing).items()))
    raise NotOurs(type(thing).__name__)
