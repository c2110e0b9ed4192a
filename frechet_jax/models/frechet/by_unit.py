"""The Fréchet law with covariates on its scale, with late entry, or with both."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Scalar, Vector, epsilon, is_single
from frechet_jax.core.records import replace
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.observations import Observations, weighted_sum
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.family import FrechetFamily
from frechet_jax.distributions.law import is_valid
from frechet_jax.distributions.trend import Trend, centred, with_parameters
from frechet_jax.estimators.base import Estimator
from frechet_jax.models.frechet.model import FrechetModel
from frechet_jax.models.frechet.unit_search import (
    UnitLikelihood,
    UnitLogs,
    first_law,
    fit_line,
    maximise,
    parts_of_region,
    stands_alone,
)
from frechet_jax.models.model import Chart, Model
from frechet_jax.models.search import Search
from frechet_jax.models.units import Unknowns, offsets_and_columns
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, inverse, matvec
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.stable import times_exp


def _anchor(observations: Observations, loc: Scalar) -> Scalar:
    """One of the sample's own values, less the location."""
    if observations.weights is None:
        return observations.values[0] - loc
    found = jnp.where(observations.active, observations.values, -jnp.inf).max()
    if (bounds := observations.censored) is not None:
        found = jnp.maximum(found, jnp.where(bounds.weights > 0, bounds.points, -jnp.inf).max())
    return jnp.where((found > loc) & (found < jnp.inf), found - loc, 1.0)


class FrechetByUnit(FrechetModel):
    """Its searches and its chart take (a, b) and the slopes in a law's own frame: there a = 1 and b = 0."""

    @staticmethod
    def serves(model: Model) -> bool:
        return bool(model.slopes or model.late)

    def fast_path(self, estimator: Estimator, solver: Solver) -> type[Search]:
        return _ByUnit

    def _unknowns(self, columns: Any) -> Unknowns:
        return Unknowns(tuple(map(self.parameters.index, self.free)), 1, columns)

    def _centre(self, law: FrechetFamily) -> Vector:
        return self.origin(law) + jnp.asarray(
            [name == "shape" for name in self.names], self.origin(law).dtype
        )

    def _law_at(self, law: FrechetFamily, x: Point) -> FrechetFamily:
        own, plain = dict(zip(self.free, x, strict=False)), centred(law)
        shape = plain.shape * own["shape"] if "shape" in own else plain.shape
        scale = times_exp(plain.scale, own["scale"] / shape) if "scale" in own else plain.scale
        moved = with_parameters(law, {"shape": shape, "scale": scale})
        if not isinstance(law, Trend):
            return moved
        return replace(moved, coef=law.coef + matvec(law.axes, jnp.stack(x[len(own) :])) / shape)

    def _around(self, law: FrechetFamily, observations: Observations) -> tuple[UnitLikelihood, UnitLogs]:
        plain, (offsets, columns) = centred(law), offsets_and_columns(law, observations)
        logs = UnitLogs.of(observations, plain.loc, plain.scale)
        in_z = logs.in_z(plain.shape, 0 * plain.shape if offsets is None else offsets)
        return UnitLikelihood(in_z, self._unknowns(columns)), logs

    def loglik(self, law: FrechetFamily, observations: Observations) -> Scalar:
        (likelihood, logs), plain = self._around(law, observations), centred(law)
        slopes = weighted_sum(logs.weights, jnp.log(plain.shape) - jnp.log(plain.scale) - logs.exact)
        return slopes - likelihood.loss(tuple(self._centre(law)))

    def local_loglik(self, law: FrechetFamily, observations: Observations) -> Objective:
        likelihood, centre = self._around(law, observations)[0], self._centre(law)
        return lambda step: (
            -likelihood.loss([origin + move for origin, move in zip(centre, step, strict=True)])
        )

    def chart(self, law: FrechetFamily, observations: Observations) -> Chart[FrechetFamily]:
        """With late entry the likelihood levels off, toward the power laws, as any unit's b falls."""
        likelihood, centre = self._around(law, observations)[0], self._centre(law)
        floors = {0: jnp.asarray(epsilon(centre) ** 0.4, centre.dtype)} if "shape" in self.free else {}
        found = Chart(centre, lambda x: self._law_at(law, x), likelihood.loss, floors, likelihood.derivatives)
        if observations.entry is None:
            return found
        fixed = self._around(*lax.stop_gradient((law, observations)))[0]
        return found._replace(
            rough=~stands_alone(fixed, centre),
            radius=30.0 if is_single(centre) else 150.0,
            rivals=parts_of_region(fixed, lax.stop_gradient(centre)),
        )

    def has_quick_profile(self, sample: Sample) -> bool:
        return sample.entry is None


class _ByUnit(Search[FrechetFamily]):
    model: FrechetByUnit

    def solve(self) -> Solved[FrechetFamily]:
        model, observations, known = self.model, self.observations, self.known
        loc, basis, has_level = known["loc"], self.basis, "scale" in model.free
        anchor = _anchor(observations, loc) if has_level else known["scale"]
        logs = UnitLogs.of(observations, loc, anchor)
        line = fit_line(logs, basis, has_level)
        shape, lift = first_law(line, known.get("shape"), has_level)
        coef = None if basis is None or line.slopes is None else matvec(basis.axes, line.slopes)
        law = self.with_trend({"shape": shape, "scale": times_exp(anchor, line.level + lift)}, coef)

        given = model.make_law({"shape": jnp.ones_like(loc), "scale": anchor, **known})
        invalid = logs.impossible | (jnp.isnan(line.size) & (line.units > 0)) | (~is_valid(given))
        exactly = ~(line.spread > (0 if basis is None else 16 * epsilon(loc) * (1 + line.size)))
        flat = ~(line.units > 0) | (exactly & ("shape" in model.free))
        status = self.screened(invalid, flat)
        if not model.names:
            return self.solved(law, status, jnp.int32(0))
        unknowns = model._unknowns(None if basis is None else basis.columns)
        likelihood = UnitLikelihood(logs.in_z(shape, line.offsets + lift), unknowns)
        found = maximise(likelihood, model._centre(law), self.solver, status != 0)
        law = model._law_at(law, tuple(found.x))
        underflows = (found.status == 0) & ~(centred(law).scale >= jnp.finfo(loc.dtype).tiny)
        ended = first_failure((underflows, Status.NO_SOLUTION), otherwise=found.status)
        return self.solved(law, jnp.where(status == 0, ended, status), found.iterations)

    def rounding(self, solved: Solved[FrechetFamily]) -> Scalar:
        """The rounding of z and of the terms, magnified by the mean curvature."""
        model, observations = self.model, self.observations
        law, plain, basis = solved.outputs, centred(solved.outputs), self.basis
        likelihood, logs = model._around(law, observations)
        near = jnp.abs(plain.loc) / plain.scale * jnp.exp(-logs.exact.min())
        noise = epsilon(plain.shape) * (4 + plain.shape * (1 + near + jnp.abs(logs.exact).mean()))
        if basis is not None and (offsets := offsets_and_columns(law, observations)[0]) is not None:
            noise += basis.noise * (1 + plain.shape * jnp.abs(offsets).max())
        count = observations.total
        response = jnp.abs(inverse(likelihood.derivatives(model._centre(law))[2])).sum(axis=1) * count
        return 2 * noise * jnp.maximum(response.max(), 1) * jnp.maximum(1, 1 / plain.shape)
