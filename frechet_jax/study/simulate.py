"""Draw the samples of a condition."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law, value_at
from frechet_jax.engine.batching import map_rows
from frechet_jax.inference.resampling import draw_sample
from frechet_jax.numerics.records import record, replace, static
from frechet_jax.numerics.shapes import Stream
from frechet_jax.numerics.stable import positive_log
from frechet_jax.numerics.streams import uniforms
from frechet_jax.study.conditions import Population


@record
class Sampler:
    """A population's samples, by replication number. Its numbers are arrays, so new ones compile nothing."""

    law: Law
    stream: Stream
    censoring: Array
    scheme: str = static()
    width: int = static()

    @classmethod
    def of(cls, population: Population, stream: np.ndarray, width: int, dtype: str) -> "Sampler":
        law, censoring = jax.tree.map(
            lambda value: np.asarray(value, dtype), (population.law, population.censoring)
        )
        return cls(law, stream, censoring, population.scheme, width)  # type: ignore[arg-type]

    def one(self, number: Array) -> Sample:
        x = draw_sample(self.law, self.stream, number, self.width)
        if self.scheme != "right":
            return Sample(x, None if self.scheme == "complete" else self.censoring[None], scheme=self.scheme)
        # Censoring times follow F ** k. With k = (1 - share) / share, that share of the units is censored.
        share, u = self.censoring, uniforms(self.stream, number, self.width, x.dtype, 2**31)
        log_p = positive_log(u) * share / (1 - share)
        limit = jnp.where(share > 0, value_at(self.law, log_p, jnp.log(-jnp.expm1(log_p))), jnp.inf)
        return Sample(jnp.minimum(x, limit), x > limit, scheme="right")

    def many(self, numbers: np.ndarray, n: int) -> Sample:
        """A row for each number, with the positions past n masked."""
        sample = map_rows(_one, None, numbers, numbers.shape, self.width, self)
        return replace(sample, where=np.arange(self.width)[None] < n)


def _one(_: None, number: Array, sampler: Sampler) -> Sample:
    return sampler.one(number)
