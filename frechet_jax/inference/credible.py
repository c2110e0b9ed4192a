"""Equal-tailed credible intervals of a Bayes fit."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaincc, ndtri

from frechet_jax.estimators.bayes import Bayes
from frechet_jax.fitting.result import Fit
from frechet_jax.inference.targets import Target
from frechet_jax.inference.wald import Ends
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.roots import increasing_root
from frechet_jax.numerics.stable import epsilon, log_gamma_ratio, times_exp


def gamma_quantile(m: Array, p: Array) -> Array:
    # Wilson and Hilferty's cube: the start, and the answer where it beats the incomplete gamma function.
    cube = m * jnp.maximum(1 - 1 / (9 * m) + ndtri(p) / (3 * jnp.sqrt(m)), 0.1) ** 3
    large = m > epsilon(m) ** -0.35

    def excess(x: Array, m: Array, p: Array) -> Array:
        return jnp.where(p < 0.5, jnp.log(gammainc(m, x) / p), -jnp.log(gammaincc(m, x) / (1 - p)))

    def solve(inputs: tuple[Array, Array, Array]) -> Solved:
        root = increasing_root(lambda x: excess(x, *inputs[:2]), inputs[2])
        return Solved(
            root.x[None], jnp.where(root.status == 0, root.x, jnp.nan), root.status, root.iterations
        )

    inputs = (jnp.where(large, 1.0, m), p, jnp.where(large, 1.0, cube))
    solved = solve_implicitly(solve, lambda x, given: (excess(x[0], *given[:2])[None], x[0]), inputs)
    return jnp.where(large, cube, solved.outputs)


def credible_intervals(_: Any, row: Fit, targets: tuple[Target, ...], level: Array) -> list[Ends]:
    """NaN for a target that is not monotone in the scale, whose quantiles the scale's do not give."""
    prior, counts = row._setup.estimator, row._sample.counts()
    assert isinstance(prior, Bayes)
    count = jnp.asarray(row._sample.size, level.dtype) if counts is None else counts.sum()
    m = prior.posterior_shape(count, row.shape)
    low, high = jax.vmap(gamma_quantile, (None, 0))(m, jnp.stack([1 - level, 1 + level]) / 2)
    logs = jnp.linspace(jnp.log(low), jnp.log(high), 9) / row.shape - log_gamma_ratio(m, 1 / row.shape)
    scales = times_exp(row.scale, logs)

    def ends(target: Target) -> Ends:
        values = jax.vmap(lambda scale: target(replace(row.dist, scale=scale)))(scales)
        monotone = jnp.all(values[1:] >= values[:-1]) | jnp.all(values[1:] <= values[:-1])
        return jnp.where(monotone, values.min(), jnp.nan), jnp.where(monotone, values.max(), jnp.nan)

    return [ends(target) for target in targets]
