"""A model that is fitted by Newton's method on its likelihood, from a guess."""

import jax.numpy as jnp

from frechet_jax.data.observations import Observations
from frechet_jax.estimators.base import Estimator
from frechet_jax.models.model import KnownValues, L, Model
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.newton import Domain, minimize
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Values
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.status import Status, first_failure


def _points(observations: Observations) -> tuple[Values, Values]:
    """A value for each entry, and its weight. One that does not count repeats one that does."""
    values, bounds = observations.values, observations.censored
    weights = jnp.ones_like(values) if observations.weights is None else observations.weights
    if bounds is not None:
        values = jnp.concatenate([values, bounds.points])
        weights = jnp.concatenate([weights, jnp.where(jnp.isinf(bounds.points), 0, bounds.weights)])
    return jnp.where(weights > 0, values, values[jnp.argmax(weights)]), weights


class SearchedModel(Model[L]):
    """It needs `guess` in place of `solve`. `OK` is a verified local maximum of the likelihood."""

    def guess(self, values: Values, weights: Values) -> L:
        """A law near the estimate. A censored value comes as one of its bounds."""
        raise NotImplementedError

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[L]:
        values, weights = _points(observations)
        start = replace(self.guess(values, weights), **known)
        chart, count = self.chart(start, observations), len(self.free)
        found = minimize(chart.loss, chart.centre, Domain((1.0,) * count, (False,) * count), solver)
        law = chart.law(tuple(found.x))
        censors = False if observations.censored is None else jnp.any(observations.censored.weights > 0)
        too_few = ~jnp.any(weights > 0) | ((values.min() == values.max()) & (count > 1))
        status = first_failure(
            (observations.malformed | jnp.any((weights > 0) & ~jnp.isfinite(values)), Status.INVALID_DATA),
            (too_few & censors, Status.NO_SOLUTION),
            (too_few, Status.DEGENERATE),
            (~jnp.isfinite(found.loss), Status.INVALID_DATA),  # no point gave the sample any probability
            otherwise=found.status,
        )
        return Solved(jnp.stack([getattr(law, name) for name in self.free]), law, status, found.iterations)
