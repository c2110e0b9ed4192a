"""The Fréchet law with a known location, on a window that is given or is the sample's own range."""

import jax.numpy as jnp

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.estimators.base import Estimator
from frechet_jax.models.frechet import WindowSource
from frechet_jax.models.known_location import KnownLocation
from frechet_jax.models.model import KnownValues
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.status import Status, first_failure


class Truncated(KnownLocation):
    @staticmethod
    def serves(free: tuple[str, ...], window: WindowSource) -> bool:
        return "loc" not in free and window is not None

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[FrechetFamily]:
        solved = super().solve(estimator, solver, observations, known)
        if not self.takes_sample_extremes:
            return solved
        lower, upper = observations.lowest_upper, observations.highest_lower
        single = (lower == upper) & (lower > known["loc"]) & (upper < jnp.inf) & ~observations.malformed
        status = first_failure((single | (lower > upper), Status.DEGENERATE), otherwise=solved.status)
        return solved._replace(status=status)
