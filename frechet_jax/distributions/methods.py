"""Turn a formula into a law's public method: checked, broadcast and compiled."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.law import Law
from frechet_jax.engine.batching import map_elements, map_scalars
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.numerics.buffers import detached
from frechet_jax.numerics.inputs import Numbers, as_array

Method = Callable[..., Array]


def _compiled(method: Method, run: Callable[..., Array]) -> Method:
    def checked(law: Law, *arguments: Array) -> Array:
        valid = law._valid()
        for argument in arguments:
            valid = valid & ~jnp.isnan(argument)
        return jnp.where(valid, method(law, *arguments), jnp.nan)

    kernel = jax.jit(functools.partial(run, checked))

    @functools.wraps(method)
    @in_own_precision
    def call(law: Law, *arguments: Numbers, **named: Numbers) -> Array:
        unknown = set(named) - set(method.__code__.co_varnames[1 : method.__code__.co_argcount])
        if unknown:
            raise TypeError(f"{method.__name__}() has no argument {unknown.pop()!r}")
        given = (*arguments, *named.values())
        return kernel(law, *(parameter(value, f"the argument of {method.__name__}") for value in given))

    return call


def elementwise(method: Method) -> Method:
    """Compile a method of broadcasting arrays. An impossible law or a NaN argument gives NaN."""
    return _compiled(method, map_elements)


def per_law(method: Method) -> Method:
    """As `elementwise`, for a method written for scalars."""
    return _compiled(method, map_scalars)


def parameter(value: Numbers, name: str, positive: bool = False) -> Array:
    """A float array. Python numbers stay weakly typed, so they never widen float32 data."""
    array = as_array(value, name)
    if positive and isinstance(array, np.ndarray) and np.any((array <= 0) | np.isinf(array)):
        raise ValueError(f"{name} must be positive and finite, not {value!s}")
    if type(value) in (int, float):
        return jnp.asarray(float(array))
    array = detached(array)
    return jnp.asarray(array) if jnp.issubdtype(array.dtype, jnp.floating) else jnp.asarray(array, float)
