"""A researcher's own way of drawing a condition's lifetimes."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.law import Law
from frechet_jax.engine.fingerprint import fingerprint
from frechet_jax.numerics.shapes import Stream
from frechet_jax.study.define.plugins import load, name_of


@dataclasses.dataclass(frozen=True)
class Generator:
    label: str
    function: Callable[..., Array]
    n: int = 0
    dtype: str = ""
    code: str = ""  # its fingerprint, so that a change in what it reads compiles again

    @property
    def takes_law(self) -> bool:
        return "law" in inspect.signature(self.function).parameters

    def __call__(self, stream: Stream, law: Law | None) -> Array:
        key = jax.random.wrap_key_data(stream, impl="threefry2x32")
        with jax.threefry_partitionable(True):  # or the draws would depend on a setting
            x = self.function(key, self.n, **({"law": law} if self.takes_law else {}))
        if not isinstance(x, Array) or x.shape != (self.n,) or x.dtype.kind not in "iuf":
            found = f"shape {x.shape}" if isinstance(x, Array) else f"a {type(x).__name__}"
            raise ValueError(f"it must return a JAX array of n = {self.n} numbers, not {found}")
        return jnp.asarray(x, self.dtype)

    def prepared(self, n: int, dtype: str, law: Law | None) -> "Generator":
        """For samples of this size and kind. It is traced here, so a fault shows before any work."""
        ready = dataclasses.replace(self, n=n, dtype=dtype)
        arguments = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), dtype), law)
        try:
            code = fingerprint(ready.__call__, jax.ShapeDtypeStruct((2,), np.uint32), arguments)
        except Exception as error:  # whatever the researcher's function raises
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise ValueError(
                f"generator {self.label!r} must be a JAX function of (key, n), and failed with {cause}"
            ) from error
        return dataclasses.replace(ready, code=code)


def read_generator(given: Any, folder: Path | None) -> Generator:
    if isinstance(given, Generator):
        return given
    is_path = isinstance(given, str) and ":" in given
    if not callable(function := load(given, folder) if is_path else given):
        raise ValueError(
            f"generator must be a function of (key, n), or its path as 'module:name', not {given!r}"
        )
    return Generator(given.partition(":")[2] if is_path else name_of(function), function)
