"""The Fréchet law, plain or truncated, with its location estimated by maximum likelihood."""

import jax.numpy as jnp
from jax import lax

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.location import solve_with_location
from frechet_jax.models.frechet import FrechetModel, WindowSource
from frechet_jax.models.model import Chart, KnownValues
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Point
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Flag, Scalar, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import epsilon

_RIDGE = 2e-2  # in scales: the likelihood rises without end as the location closes in on the least value


class FreeLocation(FrechetModel):
    support_moves = True

    @staticmethod
    def serves(free: tuple[str, ...], window: WindowSource) -> bool:
        return "loc" in free

    @property
    def description(self) -> str:
        return super().description if self.window else "a fit with a free location"

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[FrechetFamily]:
        known = self.with_window(known, observations)
        found = solve_with_location(observations, self.for_estimators(known), solver)
        estimates = {name: found.x[self.parameters.index(name)] for name in self.free}
        law = self.make_law({**known, **estimates})
        return Solved(jnp.stack([*estimates.values()]), law, found.status, found.iterations)

    def system(
        self, estimator: Estimator, x: Vector, observations: Observations, known: KnownValues
    ) -> tuple[Vector, FrechetFamily]:
        return super().system(estimator, x, observations, self.with_window(known, observations))

    def rounding(
        self,
        estimator: Estimator,
        solved: Solved[FrechetFamily],
        observations: Observations,
        known: KnownValues,
    ) -> Scalar:
        """The search has judged it, from the curvature of its profile."""
        return jnp.zeros_like(solved.outputs.shape)

    def chart(self, law: FrechetFamily, observations: Observations) -> Chart[FrechetFamily]:
        """The coordinates of the generalised extreme-value law, relative to the estimate."""

        def law_at(x: Point) -> FrechetFamily:
            moves = dict(zip(self.free, x, strict=True))
            tail = moves.get("shape", 1.0)
            scale = law.scale * jnp.exp(moves["scale"]) / tail if "scale" in moves else law.scale
            loc = law.loc + (law.scale - scale) + moves["loc"] * law.scale / law.shape
            return replace(law, shape=law.shape / tail, scale=scale, loc=loc)

        centre = jnp.asarray([float(name == "shape") for name in self.free], law.shape.dtype)
        gumbel = jnp.minimum(lax.stop_gradient(law.shape) * epsilon(centre) ** 0.25, 0.3)
        floors = {0: gumbel} if "shape" in self.free else {}

        def singular(x: Point) -> Flag:
            there = law_at(x)
            return (there.shape < 1) & (observations.lowest_upper - there.loc < _RIDGE * there.scale)

        return Chart(centre, law_at, lambda x: -self.loglik(law_at(x), observations), floors, None, singular)
