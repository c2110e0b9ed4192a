"""What an interval is for, and the unbounded scale on which it is worked out."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.engine.fingerprint import fingerprint
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.model import Model
from frechet_jax.numerics.arrays import cast
from frechet_jax.numerics.inputs import Numbers, as_array
from frechet_jax.numerics.records import record, static
from frechet_jax.numerics.shapes import (
    EitherArray,
    Scalar,
)


class Target:
    """A scalar function of a law. `link` is increasing in it, and may depend on the fitted, `row`."""

    def __call__(self, law: Law) -> Scalar:
        raise NotImplementedError

    def link(self, law: Law, fitted: Fitted) -> Scalar:
        return self(law)

    def unlink(self, linked: Scalar, fitted: Fitted) -> Scalar:
        return linked


@record
class Parameter(Target):
    name: str = static()

    def __call__(self, law: Law) -> Scalar:
        return getattr(law, self.name)

    def link(self, law: Law, fitted: Fitted) -> Scalar:
        return fitted.model.link(self.name, law, fitted.observations)

    def unlink(self, linked: Scalar, fitted: Fitted) -> Scalar:
        return fitted.model.unlink(self.name, linked, fitted.observations)


def _checked(value: Numbers, name: str, low: float, high: float) -> EitherArray:
    array = as_array(value, name)
    if isinstance(array, np.ndarray) and not np.all((array > low) & (array < high)):
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!s}")
    if not isinstance(array, np.ndarray):
        return array
    return array.astype(array.dtype if array.dtype.kind == "f" else float)  # a copy, either way


@record
class Reliability(Target):
    """A target for `interval`: the probability of surviving past t, 1 - F(t).

    Args:
        t: a time or a level. An array broadcasts with the batch.

    >>> import frechet_jax as fj
    >>> print(f"{fj.Reliability(2.0)(fj.Frechet(2.0)):.4f}")
    0.2212
    """

    t: Array

    def __init__(self, t: Numbers) -> None:
        vars(self).update(t=_checked(t, "t", -np.inf, np.inf))

    def __call__(self, law: Law) -> Scalar:
        return law.sf(self.t)

    def link(self, law: Law, fitted: Fitted) -> Scalar:
        return jnp.log(-law.logcdf(self.t))

    def unlink(self, linked: Scalar, fitted: Fitted) -> Scalar:
        return -jnp.expm1(-jnp.exp(linked))


class Level(Target):
    """A value on the data's own scale, set by a probability."""

    def variate(self) -> Scalar:
        """The Gumbel quantile at that probability."""
        raise NotImplementedError

    def link(self, law: Law, fitted: Fitted) -> Scalar:
        if (limits := fitted.model.quantile_range(fitted.law)) is None:
            return self(law)
        x, (lower, upper) = self(law), limits
        bounded = jnp.isfinite(upper)
        return jnp.log(x - lower) - jnp.log(jnp.where(bounded, jnp.where(bounded, upper, 0) - x, 1.0))

    def unlink(self, linked: Scalar, fitted: Fitted) -> Scalar:
        if (limits := fitted.model.quantile_range(fitted.law)) is None:
            return linked
        lower, upper = limits
        bounded = jnp.isfinite(upper)
        within = (jnp.where(bounded, upper, 0) - lower) * jax.nn.sigmoid(linked)
        return jnp.minimum(lower + jnp.where(bounded, within, jnp.exp(jnp.where(bounded, 0, linked))), upper)


@record
class Quantile(Level):
    """A target for `interval`: the value x with F(x) = p.

    Args:
        p: strictly between 0 and 1. An array broadcasts with the batch.

    >>> import frechet_jax as fj
    >>> print(f"{fj.Quantile(0.99)(fj.Frechet(2.0)):.4f}")
    9.9749
    """

    p: Array

    def __init__(self, p: Numbers) -> None:
        vars(self).update(p=_checked(p, "p", 0, 1))

    def __call__(self, law: Law) -> Scalar:
        return law.ppf(self.p)

    def variate(self) -> Scalar:
        return -jnp.log(-jnp.log(self.p))


@record
class ReturnLevel(Level):
    """A target for `interval`: the value x exceeded once in a period, on average, F(x) = 1 - 1 / period.

    Args:
        period: in observations, above 1. An array broadcasts with the batch.

    >>> import frechet_jax as fj
    >>> print(f"{fj.ReturnLevel(100)(fj.Frechet(2.0)):.4f}")
    9.9749
    """

    period: Array

    def __init__(self, period: Numbers) -> None:
        vars(self).update(period=_checked(period, "a return period", 1, np.inf))

    def __call__(self, law: Law) -> Scalar:
        return law.isf(1 / self.period)

    def variate(self) -> Scalar:
        return -jnp.log(-jnp.log1p(-1 / self.period))


@record
class Function(Target):
    """A function whose range is not known."""

    function: Callable[..., Array] = static()
    code: str = static(default="")  # its fingerprint, so that a change in what it reads compiles again

    def __call__(self, law: Law) -> Scalar:
        value = jnp.asarray(self.function(law))
        if value.shape:
            raise ValueError(f"a target must return a scalar for one law, not shape {value.shape}")
        return value.astype(dtype_of(law))


def as_target(of: str | Callable[..., Array], model: Model, dtype: np.dtype) -> Target:
    """For this model's laws, in this precision."""
    named = (*model.parameters, *model.derived)
    if isinstance(of, Function):
        return Function(of.function, fingerprint(of, model.like_law(dtype)))
    if isinstance(of, Target):
        return jax.tree.map(lambda leaf: cast(leaf, dtype), of)
    if isinstance(of, str) and of in named:
        return Parameter(of)
    if callable(of) and not isinstance(of, type):
        return as_target(Function(of), model, dtype)
    raise unknown_choice(
        "target", of, [*named, "Reliability(t)", "Quantile(p)", "ReturnLevel(period)", "f(dist)"]
    )
