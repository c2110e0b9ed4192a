"""What an interval is for, and the unbounded scale on which it is worked out."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.observations import observe
from frechet_jax.distributions.law import Law
from frechet_jax.engine.fingerprint import fingerprint
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.fitting.result import Fit
from frechet_jax.fitting.row import make_dist
from frechet_jax.numerics.arrays import cast
from frechet_jax.numerics.inputs import as_array
from frechet_jax.numerics.records import record, static

NAMED = ("shape", "scale", "loc", "rate")


class Target:
    """A scalar function of a law. `link` is increasing in it, and may depend on the fit, `row`."""

    def __call__(self, dist: Law) -> Array:
        raise NotImplementedError

    def link(self, dist: Law, row: Fit) -> Array:
        return self(dist)

    def unlink(self, linked: Array, row: Fit) -> Array:
        return linked


@record
class Parameter(Target):
    name: str = static()

    def __call__(self, dist: Law) -> Array:
        return getattr(dist, self.name)

    def link(self, dist: Law, row: Fit) -> Array:
        if self.name == "loc":
            return -jnp.log(_ceiling(row) - dist.loc)
        if self.name == "shape":
            return jnp.log(dist.shape)
        return dist._log_scale() * (dist.shape if self.name == "rate" else 1)

    def unlink(self, linked: Array, row: Fit) -> Array:
        return _ceiling(row) - jnp.exp(-linked) if self.name == "loc" else jnp.exp(linked)


def _ceiling(row: Fit) -> Array:
    """The location lies below every value."""
    return observe(row._sample).lowest_upper


def _checked(value: Any, name: str, low: float, high: float) -> Any:
    array = as_array(value, name)
    if isinstance(array, np.ndarray) and not np.all((array > low) & (array < high)):
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value}")
    if not isinstance(array, np.ndarray):
        return array
    return array.astype(array.dtype if array.dtype.kind == "f" else float)  # a copy, either way


@record
class Reliability(Target):
    """The probability of surviving past t."""

    t: Array

    def __init__(self, t: Any) -> None:
        vars(self).update(t=_checked(t, "t", -np.inf, np.inf))

    def __call__(self, dist: Law) -> Array:
        return dist.sf(self.t)

    def link(self, dist: Law, row: Fit) -> Array:
        return jnp.log(-dist.logcdf(self.t))

    def unlink(self, linked: Array, row: Fit) -> Array:
        return -jnp.expm1(-jnp.exp(linked))


class Level(Target):
    """A value on the data's own scale, set by a probability."""

    def variate(self) -> Array:
        """The Gumbel quantile at that probability."""
        raise NotImplementedError

    def link(self, dist: Law, row: Fit) -> Array:
        x, (lower, upper) = self(dist), row.dist._support()
        bounded = jnp.isfinite(upper)
        return jnp.log(x - lower) - jnp.log(jnp.where(bounded, jnp.where(bounded, upper, 0) - x, 1.0))

    def unlink(self, linked: Array, row: Fit) -> Array:
        lower, upper = row.dist._support()
        bounded = jnp.isfinite(upper)
        within = (jnp.where(bounded, upper, 0) - lower) * jax.nn.sigmoid(linked)
        return jnp.minimum(lower + jnp.where(bounded, within, jnp.exp(jnp.where(bounded, 0, linked))), upper)


@record
class Quantile(Level):
    """The value with probability p below it."""

    p: Array

    def __init__(self, p: Any) -> None:
        vars(self).update(p=_checked(p, "p", 0, 1))

    def __call__(self, dist: Law) -> Array:
        return dist.ppf(self.p)

    def variate(self) -> Array:
        return -jnp.log(-jnp.log(self.p))


@record
class ReturnLevel(Level):
    """The value exceeded once in `period` observations, on average."""

    period: Array

    def __init__(self, period: Any) -> None:
        vars(self).update(period=_checked(period, "a return period", 1, np.inf))

    def __call__(self, dist: Law) -> Array:
        return dist.isf(1 / self.period)

    def variate(self) -> Array:
        return -jnp.log(-jnp.log1p(-1 / self.period))


@record
class Function(Target):
    """A function whose range is not known."""

    function: Callable[[Any], Array] = static()
    code: str = static(default="")  # its fingerprint, so that a change in what it reads compiles again

    def __call__(self, dist: Law) -> Array:
        value = jnp.asarray(self.function(dist))
        if value.shape:
            raise ValueError(f"a target must return a scalar for one law, not shape {value.shape}")
        return value.astype(dist.shape.dtype)


def as_target(of: Any, dtype: Any, truncated: bool) -> Target:
    """For laws of this type and kind."""
    if isinstance(of, Function):
        number: Any = jax.ShapeDtypeStruct((), dtype)
        law = make_dist(number, number, number, (number, number) if truncated else None)
        return Function(of.function, fingerprint(of, law))
    if isinstance(of, Target):
        return jax.tree.map(lambda leaf: cast(leaf, dtype), of)
    if isinstance(of, str) and of in NAMED:
        return Parameter(of)
    if callable(of) and not isinstance(of, type):
        return as_target(Function(of), dtype, truncated)
    raise unknown_choice(
        "target", of, [*NAMED, "Reliability(t)", "Quantile(p)", "ReturnLevel(period)", "f(dist)"]
    )
