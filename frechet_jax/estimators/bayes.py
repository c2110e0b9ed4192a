"""The posterior mean of the scale, when the shape is known."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.base import ClosedForm
from frechet_jax.estimators.problem import Problem
from frechet_jax.numerics.gamma import gamma_quantile
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Scalar
from frechet_jax.numerics.stable import log_gamma_ratio, times_exp


@dataclasses.dataclass(frozen=True)
class Bayes(ClosedForm):
    """A method for `fit`: the posterior mean of the scale, when the shape is known.

    The posterior of scale ** shape is Gamma(n + a, Σ x ** -shape + b). `interval` gives credible limits.

    Args:
        a, b: the shape and the rate of a gamma prior on scale ** shape. The default is Jeffreys' prior.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([1.0, 2.0], fj.Bayes(a=1.0, b=0.5), shape=1.0)
    >>> print(f"{fit.scale:.4f}")  # (2 + 1) / (1.5 + 0.5)
    1.5000
    """

    a: float = 0.0
    b: float = 0.0
    _exponent: float = dataclasses.field(default=-1.0, kw_only=True)

    name = "bayes"
    ordered = False
    takes_known_scale = False
    needs_shape = has_posterior = True

    def __post_init__(self) -> None:
        try:
            vars(self).update({name: float(value) for name, value in vars(self).items()})
        except (TypeError, ValueError):
            raise ValueError("a prior's parameters must be single, concrete numbers") from None
        if not all(map(math.isfinite, vars(self).values())) or self.a < 0 or self.b < 0:
            raise ValueError(f"a gamma prior needs finite a >= 0 and b >= 0, and a power a finite c: {self}")

    @classmethod
    def power(cls, c: float) -> "Bayes":
        """The prior proportional to scale ** c.

        >>> import frechet_jax as fj
        >>> print(f"{fj.fit([1.0, 2.0], fj.Bayes.power(0), shape=1.0).scale:.4f}")  # (2 + 1) / 1.5
        2.0000
        """
        return cls(_exponent=c)

    def __repr__(self) -> str:
        if self._exponent != -1:
            return f"Bayes.power({self._exponent!r})"
        return f"Bayes(a={self.a!r}, b={self.b!r})"

    def posterior_shape(self, count: Array, shape: Array) -> Array:
        value = count + self.a + (self._exponent + 1) / shape
        return jnp.where(value > 0, value, jnp.nan)

    def posterior_laws(self, estimate: Law, count: Scalar, level: Scalar) -> Law:
        assert isinstance(estimate, FrechetFamily)
        shape = estimate.shape
        m = self.posterior_shape(count, shape)
        low, high = jax.vmap(gamma_quantile, (None, 0))(m, jnp.stack([1 - level, 1 + level]) / 2)
        logs = jnp.linspace(jnp.log(low), jnp.log(high), 9) / shape - log_gamma_ratio(m, 1 / shape)
        return jax.vmap(lambda scale: replace(estimate, scale=scale))(times_exp(estimate.scale, logs))

    def formula(self, problem: Problem) -> Array:
        data, frame, shape = problem.data, problem.frame, problem.known.shape
        log_rate = jnp.log(data.total(jnp.exp(-data.z)))
        if self.b > 0:
            log_rate = jnp.logaddexp(log_rate, math.log(self.b) + shape * jnp.log(frame.anchor) + frame.shift)
        log_mean = log_gamma_ratio(self.posterior_shape(data.count, shape), 1 / shape)
        return problem.unknowns(1.0, shape * log_mean - log_rate)
