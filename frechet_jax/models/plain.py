"""The Fréchet law with a known location and no window, which alone has pivots."""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily, frame_of
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.in_z import Gumbel
from frechet_jax.estimators.likelihood import sample_in_z
from frechet_jax.models.frechet import WindowSource
from frechet_jax.models.known_location import KnownLocation
from frechet_jax.models.pivots import Errors, Pivots, PivotTable
from frechet_jax.numerics.linalg import Objective, Point
from frechet_jax.numerics.records import build, replace
from frechet_jax.numerics.shapes import Pair, Scalar
from frechet_jax.numerics.stable import times_exp


class _OnLogAxis:
    """On the axis log(x - loc), the place is log scale and the spread is 1 / shape."""

    def unit_law(self, dtype: DTypeLike) -> FrechetFamily:
        one = jnp.ones((), dtype)
        return build(Frechet, shape=one, scale=one, loc=0 * one)

    def errors(self, truth: FrechetFamily, estimate: FrechetFamily) -> Errors:
        return Errors(estimate.shape / truth.shape, truth.shape * jnp.log(estimate.scale / truth.scale))

    def undone(self, estimate: FrechetFamily, errors: Errors) -> FrechetFamily:
        shape = estimate.shape / errors.ratio
        return replace(estimate, shape=shape, scale=times_exp(estimate.scale, -errors.shift / shape))

    def values_at(self, law: FrechetFamily, variates: Pair) -> Pair:
        return law.loc + times_exp(law.scale, variates / law.shape)

    def limits(self, name: str, estimate: FrechetFamily, table: PivotTable) -> Pair:
        shape, scale = estimate.shape, estimate.scale
        if name == "shape":
            return shape / table.ratio[::-1]
        if name == "rate":  # exp(-u) at x - loc = 1
            return jnp.exp(-table.true_variates(-shape * jnp.log(scale)))
        return times_exp(scale, table.estimated_variates(0 * shape) / shape)


class Plain(KnownLocation):
    @staticmethod
    def serves(free: tuple[str, ...], window: WindowSource) -> bool:
        return "loc" not in free and window is None

    @property
    def pivots(self) -> Pivots[FrechetFamily]:
        return _OnLogAxis()

    def local_loglik(self, law: FrechetFamily, observations: Observations) -> Objective:
        """At the optimum, (a - 1, b) in the fitted law's own frame has the same Hessian, and is cheaper."""
        data, free = sample_in_z(observations, frame_of(law), None), self.free
        zero, lowest = jnp.zeros_like(law.shape), jax.lax.stop_gradient(data.z.min())

        def loglik(step: Point) -> Scalar:
            of_z = Gumbel(1 + (step[0] if "shape" in free else zero), step[-1] if "scale" in free else zero)
            return data.log_likelihood(of_z, lowest)

        return loglik
