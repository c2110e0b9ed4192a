"""Guards against the caller's NumPy arrays changing later.

JAX may read such an array in place, and after the call that was given it has returned.
"""

import weakref

import jax
import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import EitherArray

COPIED_BYTES = 2**24


def _probe(array: np.ndarray) -> bytes:
    return array.flat[:: max(1, array.size // 1021)].tobytes()


class _Held:
    """The base of a read-only array and of all its views, so that a guard follows the data anywhere."""

    def __init__(self, array: np.ndarray, probe: bytes | None = None) -> None:
        """`probe` has some of the caller's values, to show a later change. Our own copy needs none."""
        self.array, self.probe = array, probe
        self.copies: dict[tuple, jax.Array] = {}
        if probe is not None:
            watched.add(self)
        interface = array.__array_interface__
        self.__array_interface__ = interface | {"data": (interface["data"][0], True)}


watched: weakref.WeakSet[_Held] = weakref.WeakSet()  # while it is empty, nothing can have changed


def _holder(leaf: object) -> _Held | None:
    while isinstance(leaf, np.ndarray):
        leaf = leaf.base
    return leaf if isinstance(leaf, _Held) else None


def is_borrowed(leaf: object) -> bool:
    """Whether this is a view that `hold` made of a caller's array."""
    held = _holder(leaf)
    return held is not None and held.probe is not None


def hold(leaf: EitherArray) -> EitherArray:
    """An array to keep: a copy if it is small, and otherwise a view that `has_changed` spot-checks."""
    if not isinstance(leaf, np.ndarray):
        return leaf
    if leaf.nbytes <= COPIED_BYTES:
        return detached(leaf)
    return leaf if _holder(leaf) else np.asarray(_Held(leaf, _probe(leaf)))


def copies_of(leaf: np.ndarray) -> dict[tuple, jax.Array]:
    """Where to remember what devices hold of an array. That lasts only for our own, which never change."""
    held = _holder(leaf)
    return held.copies if held and held.probe is None else {}


def has_changed(leaf: object) -> bool:
    held = _holder(leaf)
    return held is not None and held.probe is not None and held.probe != _probe(held.array)


def blanked(leaf: EitherArray) -> EitherArray:
    """A stand-in for data that the caller has changed: all NaN, or all false for a mask.

    It still counts as changed, so that a later call refuses it.
    """
    if not isinstance(leaf, np.ndarray):
        return leaf
    blank = np.array(False) if leaf.dtype == bool else np.array(np.nan, np.result_type(leaf, 0.0))
    return np.broadcast_to(np.asarray(_Held(blank, b"changed")), leaf.shape)


def _innermost(value: object) -> object:
    """The array under the tracers of an eager `vmap`, `jvp` or `grad`."""
    while isinstance(value, jax.core.Tracer):
        value = getattr(value, "primal" if hasattr(value, "primal") else "val", None)
    return value


def detached(leaf: EitherArray) -> EitherArray:
    """The same values, in memory that the caller cannot reach."""
    if isinstance(leaf, np.ndarray):
        held = _holder(leaf)
        return leaf if held and held.probe is None else np.asarray(_Held(leaf.copy()))
    if not isinstance(_innermost(leaf), np.ndarray):
        return leaf
    leaf = jnp.copy(leaf)
    jax.block_until_ready(_innermost(leaf))
    return leaf
