"""A researcher's own loss or formula."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.law import Law
from frechet_jax.estimators.base import ClosedForm, Minimizer, window_starts
from frechet_jax.estimators.order import local_starts
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.stable import log_ratio


def _call(function: Callable, *arguments: Any, **named: Any) -> Any:
    try:
        return function(*arguments, **named)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "an estimator of your own is compiled, so it must use jax.numpy, not NumPy or SciPy, "
            "and jnp.where in place of an if on the data"
        ) from error


@dataclasses.dataclass(frozen=True)
class MinimumLoss(Minimizer):
    """The estimate that minimises `loss(dist, sorted_x)`, a smooth, scalar JAX function of one sample."""

    loss: Callable[[Any, Array], Array]

    name = "MinimumLoss"
    takes_truncation = True
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError("MinimumLoss needs a function loss(dist, sorted_x) that returns a scalar")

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
class CustomEstimator(ClosedForm):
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

    def formula(self, problem: Problem) -> Array:
        known, frame = problem.known, problem.frame
        fixed = {name: value for name in ("shape", "scale") if (value := getattr(known, name)) is not None}
        found = _call(self.function, problem.observations.values - known.loc, **fixed)
        pair = (found.shape, found.scale) if isinstance(found, Law) else found
        if not isinstance(pair, tuple | list) or len(pair) != 2 or any(jnp.ndim(value) for value in pair):
            raise ValueError("a custom estimator must return a Frechet, or two scalars (shape, scale)")
        shape, scale = (jnp.asarray(value, frame.anchor.dtype) for value in pair)
        z = frame.stretch * log_ratio(scale, frame.anchor) - frame.shift
        return problem.through(
            shape / frame.stretch, jnp.where((scale > 0) & (scale < jnp.inf), z, jnp.nan), 0.0
        )
