"""A researcher's own loss or formula."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.frame import Frame
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import CutGumbel
from frechet_jax.distributions.truncated_in_z import TruncatedInZ
from frechet_jax.estimators.base import ClosedForm, Minimizer, window_starts
from frechet_jax.estimators.order import local_starts
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.records import build
from frechet_jax.numerics.stable import log_ratio

T = TypeVar("T")


def _call(function: Callable[..., T], *arguments: object, **named: Array) -> T:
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
    """A method for `fit`: the law that minimises your own loss.

    Args:
        loss: `loss(dist, sorted_x)`, a smooth, scalar JAX function of a law and one sample.

    >>> import frechet_jax as fj
    >>> method = fj.MinimumLoss(lambda dist, x: -dist.logpdf(x).sum())
    >>> print(f"{fj.fit([1.0, 2.0], method).shape:.3f}")  # as "mle"
    3.462
    """

    loss: Callable[[FrechetFamily, Array], Array]

    name = "MinimumLoss"
    takes_truncation = True
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError("MinimumLoss needs a function loss(dist, sorted_x) that returns a scalar")

    @property
    def own_function(self) -> Callable:
        return self.loss

    def trial(self, x: jax.ShapeDtypeStruct, free: tuple[str, ...], truncated: bool) -> tuple:
        number: Any = jax.ShapeDtypeStruct((), x.dtype)
        law: FrechetFamily = build(Frechet, shape=number, scale=number, loc=number)
        if truncated:
            law = TruncatedInZ(Frame(*[number] * 4), CutGumbel(*[number] * 4), number, number)
        return functools.partial(_call, self.loss), law, x

    def objective(self, problem: Problem) -> Objective:
        def loss(x: Point) -> Array:
            value = jnp.asarray(_call(self.loss, problem.law(x), problem.observations.values))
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
    """A method for `fit`: your own formula.

    Args:
        function: a JAX function of one sample that returns (shape, scale) or a `Frechet`. A fixed shape or
            scale reaches it as a keyword argument.

    >>> import frechet_jax as fj
    >>> method = fj.CustomEstimator(lambda x: (2.0, x.mean()))
    >>> print(f"{fj.fit([1.0, 2.0], method).scale:.3f}")
    1.500
    """

    function: Callable[..., tuple[ArrayLike, ArrayLike] | FrechetFamily]

    name = "CustomEstimator"
    ordered = False
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("CustomEstimator needs a function of one sample that returns (shape, scale)")

    @property
    def own_function(self) -> Callable:
        return self.function

    def trial(self, x: jax.ShapeDtypeStruct, free: tuple[str, ...], truncated: bool) -> tuple:
        fixed = {name: jax.ShapeDtypeStruct((), x.dtype) for name in ("shape", "scale") if name not in free}
        return self._estimates, x, fixed

    def _estimates(self, x: Array, fixed: dict[str, Array]) -> tuple[Array, ...]:
        found = _call(self.function, x, **fixed)
        pair = (found.shape, found.scale) if isinstance(found, FrechetFamily) else found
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
