"""Results keep their precision where float64 is off, as it is in a fresh process or on a worker."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from frechet_jax.numerics.arrays import settings

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _is_double(argument: Any) -> bool:
    """Whether this is a fit or a law in float64. Plain arrays follow JAX's setting."""
    return getattr(getattr(argument, "shape", None), "dtype", None) == np.dtype(np.float64)


def in_own_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Enable float64 for a call that is given a fit or a law in float64."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if settings.jax_enable_x64 or not any(map(_is_double, (*arguments, *named.values()))):
            return function(*arguments, **named)
        with jax.enable_x64(True):
            return function(*arguments, **named)

    return call
