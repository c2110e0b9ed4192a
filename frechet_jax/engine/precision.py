"""Results keep their precision where float64 is off, as it is in a fresh process or on a worker."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np

from frechet_jax.numerics.arrays import settings

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class KeepsPrecision:
    """A pytree whose first leaf shows its precision. Plain arrays follow JAX's setting instead."""


def _is_double(argument: object) -> bool:
    return isinstance(argument, KeepsPrecision) and jax.tree.leaves(argument)[0].dtype == np.float64


def in_own_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Enable float64 for a call that is given such a pytree in float64."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if settings.jax_enable_x64 or not any(map(_is_double, (*arguments, *named.values()))):
            return function(*arguments, **named)
        with jax.enable_x64(True):
            return function(*arguments, **named)

    return call
