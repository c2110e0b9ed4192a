"""From what a caller passes to an array of real numbers."""

import difflib
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from frechet_jax.core.arrays import is_traced
from frechet_jax.core.buffers import detached, has_changed

# What a caller may pass for an array: numbers, nested lists, a JAX array, or anything that NumPy converts.
Numbers: TypeAlias = jax.typing.ArrayLike | npt.ArrayLike


def _has_masked(value: object) -> bool:
    """NumPy drops the masks of arrays that stand in a list."""
    if isinstance(value, np.ndarray):
        return np.ma.is_masked(value) or (value.dtype == object and _has_masked(value.ravel().tolist()))
    if not isinstance(value, Sequence) or isinstance(value, str | bytes):
        return False
    nested = any(issubclass(kind, np.ndarray | Sequence) for kind in set(map(type, value)))
    return nested and any(map(_has_masked, value))


def _without_objects(array: np.ndarray) -> np.ndarray:
    pandas = sys.modules.get("pandas")
    return (np.where(pandas.isna(array), np.nan, array) if pandas else array).astype(float)


def _without_wrapping(array: np.ndarray, name: str) -> np.ndarray:
    """Integers that JAX would wrap round to 32 bits, as floats."""
    top = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    if top < 2**31:
        return array
    floats = array.astype(float)
    if top > 2**53 and array.ndim:
        spread = (array.max(-1) - array.min(-1)).astype(float)
        if np.any(
            (spread > 0) & (spread < 1e-11 * np.abs(floats).max(-1)) & (np.abs(floats).max(-1) > 2**53)
        ):
            raise ValueError(
                f"{name} holds integers that differ in digits which no float keeps: subtract an offset"
            )
    return floats


def _from_host(value: object, name: str) -> np.ndarray:
    masked = _has_masked(value)
    try:
        if not masked:
            array = np.asanyarray(value)  # a file's variable shows its mask only now
            masked = array is not value and _has_masked(array)
        if not masked:
            array = np.asarray(array)
            array = _without_objects(array) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of numbers (pad ragged samples and pass where=): {error}"
        ) from None
    if masked:
        raise ValueError(f"{name} has masked entries: pass its .data, with where=~mask")
    if array.dtype.kind in "iu" and array.dtype.itemsize >= 4:
        array = _without_wrapping(array, name)
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return array.astype(float)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def as_array(value: object, name: str) -> Any:
    """A JAX array as it is, and anything else as a real NumPy array that JAX can read, without a copy."""
    if isinstance(value, jax.Array):
        array: Any = detached(value)
    elif isinstance(value, list | tuple) and is_traced(value):
        array = jnp.asarray(
            jax.tree.map(lambda part: part if isinstance(part, float) else as_array(part, name), value)
        )
    elif has_changed(value):
        raise ValueError(f"{name} was modified after it was given: give it again, or give a copy")
    else:
        array = _from_host(value, name)
    if array.dtype.kind not in "biuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> ValueError:
    """The error for a name that is not on a list, with the nearest that is."""
    near = difflib.get_close_matches(str(given).lower(), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return ValueError(f"unknown {what} {given!r}.{hint} Choose from: {', '.join(choices)}")
