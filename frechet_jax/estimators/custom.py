"""A researcher's own loss or formula."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from frechet_jax.core.arrays import Scalar
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.base import Criterion, Estimator

T = TypeVar("T")


def _call(function: Callable[..., T], *arguments: object, **named: Array) -> T:
    try:
        return function(*arguments, **named)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "an estimator of your own is compiled, so it must use jax.numpy, not NumPy or SciPy, "
            "and jnp.where in place of an if on the data"
        ) from error


@dataclasses.dataclass(frozen=True)
class MinimumLoss(Criterion):
    """A method for `fit`: the law that minimises your own loss.

    Args:
        loss: `loss(dist, sorted_x)`, a smooth, scalar JAX function of a law and one sample.

    >>> import frechet_jax as fj
    >>> method = fj.MinimumLoss(lambda dist, x: -dist.logpdf(x).sum())
    >>> print(f"{fj.fit([1.0, 2.0], method).shape:.3f}")  # as "mle"
    3.462
    """

    loss: Callable[[Any, Array], Array]

    name = "MinimumLoss"
    takes_masks = False

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise ValueError("MinimumLoss needs a function loss(dist, sorted_x) that returns a scalar")

    @property
    def own_function(self) -> Callable:
        return self.loss

    def trial(self, law: Law, x: Array, free: tuple[str, ...]) -> Array:
        """Call the user's function as a fit would. A trace of this shows what the function computes."""
        return _call(self.loss, law, x)

    def criterion(self, law: Law, data: Observations) -> Scalar:
        value = jnp.asarray(_call(self.loss, law, data.values))
        if value.shape:
            raise ValueError(f"the loss must return a scalar for one sample, not shape {value.shape}")
        return value.astype(data.values.dtype)


@dataclasses.dataclass(frozen=True)
class CustomEstimator(Estimator):
    """A method for `fit`: your own formula for the Fréchet law.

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

    def trial(self, law: Law, x: Array, free: tuple[str, ...]) -> tuple[Array, ...]:
        return self.estimates(
            x, {name: getattr(law, name) for name in ("shape", "scale") if name not in free}
        )

    def estimates(self, x: Array, fixed: dict[str, Array]) -> tuple[Array, ...]:
        found = _call(self.function, x, **fixed)
        pair = (found.shape, found.scale) if isinstance(found, FrechetFamily) else found
        if not isinstance(pair, tuple | list) or len(pair) != 2 or any(jnp.ndim(value) for value in pair):
            raise ValueError("a custom estimator must return a Frechet, or two scalars (shape, scale)")
        return tuple(jnp.asarray(value, x.dtype) for value in pair)
