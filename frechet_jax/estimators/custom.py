"""A researcher's own loss or formula."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.framed import FramedLaw
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.standard import Window
from frechet_jax.estimators.base import ClosedForm, Minimizer, window_starts
from frechet_jax.estimators.order import local_starts
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.records import build
from frechet_jax.numerics.stable import log_ratio


def _call(function: Callable, *arguments: Any, **named: Any) -> Any:
    try:
        return function(*arguments, **named)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "an estimator of your own is compiled, so it must use jax.numpy, not NumPy or SciPy, "
            "and jnp.where in place of an if on the data"
        ) from error


class OwnFunction:
    """An estimator that calls a user's function."""

    def trial(self, x: jax.ShapeDtypeStruct, free: tuple[str, ...], truncated: bool) -> tuple:
        """A function and its arguments that, when traced, call the user's function as a fit would."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class MinimumLoss(OwnFunction, Minimizer):
    """The estimate that minimises `loss(dist, sorted_x)`, a smooth, scalar JAX function of one sample."""

    loss: Callable[[Any, Array], Array]

    name = "MinimumLoss"
    takes_truncation = True
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError("MinimumLoss needs a function loss(dist, sorted_x) that returns a scalar")

    def trial(self, x: jax.ShapeDtypeStruct, free: tuple[str, ...], truncated: bool) -> tuple:
        number: Any = jax.ShapeDtypeStruct((), x.dtype)
        law: Law = build(Frechet, shape=number, scale=number, loc=number)
        if truncated:
            law = FramedLaw(Frame(*[number] * 4), Window(*[number] * 4), number, number)
        return functools.partial(_call, self.loss), law, x

    def objective(self, problem: Problem) -> Objective:
        def loss(x: Point) -> Array:
            value = jnp.asarray(_call(self.loss, problem.dist(x), problem.observations.values))
            if value.shape:
                raise ValueError(f"the loss must return a scalar for one sample, not shape {value.shape}")
            return value.astype(problem.lowest.dtype)

        return loss

    def starts(self, problem: Problem) -> Array:
        return jnp.concatenate(
            [window_starts(problem)[: 3 if problem.truncated else 1], local_starts(problem)]
        )


@dataclasses.dataclass(frozen=True)
class CustomEstimator(OwnFunction, ClosedForm):
    """An explicit estimator: `function(x)` is a JAX function of one sample that returns (shape, scale).

    It may return a `Frechet` instead. A fixed shape or scale reaches it as a keyword argument.
    """

    function: Callable[..., Any]

    name = "CustomEstimator"
    ordered = False
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("CustomEstimator needs a function of one sample that returns (shape, scale)")

    def trial(self, x: jax.ShapeDtypeStruct, free: tuple[str, ...], truncated: bool) -> tuple:
        fixed = {name: jax.ShapeDtypeStruct((), x.dtype) for name in ("shape", "scale") if name not in free}
        return self._estimates, x, fixed

    def _estimates(self, x: Array, fixed: dict[str, Array]) -> tuple[Array, ...]:
        found = _call(self.function, x, **fixed)
        pair = (found.shape, found.scale) if isinstance(found, Law) else found
        if not isinstance(pair, tuple | list) or len(pair) != 2 or any(jnp.ndim(value) for value in pair):
            raise ValueError("a custom estimator must return a Frechet, or two scalars (shape, scale)")
        return tuple(jnp.asarray(value, x.dtype) for value in pair)

    def formula(self, problem: Problem) -> Array:
        known, frame = problem.known, problem.frame
        fixed = {name: value for name in ("shape", "scale") if (value := getattr(known, name)) is not None}
        shape, scale = self._estimates(problem.observations.values - known.loc, fixed)
        z = frame.stretch * log_ratio(scale, frame.anchor) - frame.shift
        return problem.through(
            shape / frame.stretch, jnp.where((scale > 0) & (scale < jnp.inf), z, jnp.nan), 0.0
        )
