"""The generalised extreme-value law, with or without covariates."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType

import jax.numpy as jnp
import numpy as np

from frechet_jax.data.observations import Observations
from frechet_jax.data.sample import Sample
from frechet_jax.data.schemes import with_real_zeros
from frechet_jax.distributions.gev import GEV, variate
from frechet_jax.distributions.law import is_valid
from frechet_jax.distributions.trend import centred, with_parameters
from frechet_jax.engine.axes import with_rank
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.basis import Basis, combined
from frechet_jax.estimators.by_unit import is_flat
from frechet_jax.estimators.gev_extremes import ByExtremes
from frechet_jax.estimators.gev_likelihood import GEVLikelihood, slope_unit
from frechet_jax.estimators.gev_lmoments import sample_lmoments
from frechet_jax.estimators.gev_search import FEW, LOWEST_XI, Sketch, maximise, points_of, sketch
from frechet_jax.estimators.lmoments import LMoments
from frechet_jax.estimators.rounding import is_single
from frechet_jax.models.by_unit import ByUnit, offsets_and_columns
from frechet_jax.models.frechet import FrechetModel
from frechet_jax.models.model import Chart, KnownValues, Model
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, apply, inverse
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.shapes import Flag, Scalar, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.stable import epsilon
from frechet_jax.numerics.status import Status, first_failure

_RIDGE_XI = 3  # a search that does not end, and has got past this, is climbing the ridge
_IRREGULAR = (
    "xi <= -0.5, where the likelihood is not regular: the information, and standard errors and intervals "
    "made from it, do not describe the errors. Use bootstrap intervals."
)


@dataclasses.dataclass(frozen=True)
class GEVModel(ByUnit[GEV]):
    multiplies: bool = False

    parameters, positive = ("mu", "sigma", "xi"), ("sigma",)
    support_moves, takes_solvers = True, False
    least = MappingProxyType({"xi": -0.99})
    family, tail = "GEV", "xi"

    @property
    def law_type(self) -> type[GEV]:
        return GEV

    @property
    def description(self) -> str:
        return "a GEV fit"

    def trend(self) -> tuple[tuple[str, ...], bool]:
        return ("mu", "sigma") if self.multiplies else ("mu",), self.multiplies

    def slope_unit(self, law: GEV) -> Scalar:
        return slope_unit(law, self.multiplies)

    def moved(self, law: GEV, step: Mapping[str, Scalar | float]) -> GEV:
        mu, sigma = law.mu + law.sigma * step["mu"], law.sigma * jnp.exp(step["sigma"])
        return replace(law, mu=mu, sigma=sigma, xi=law.xi + step["xi"])

    # The likelihood

    def _around(self, law: GEV, observations: Observations) -> GEVLikelihood:
        trend = offsets_and_columns(law, observations)
        return GEVLikelihood(
            centred(law), observations, tuple(range(len(self.free))), *trend, self.multiplies
        )

    def loglik(self, law: GEV, observations: Observations) -> Scalar:
        likelihood, (x, weights) = self._around(law, observations), points_of(observations)
        value = -likelihood.loss(tuple(self.origin(law))) - likelihood.constant
        missing = jnp.any(jnp.isnan(x) & (True if weights is None else weights > 0))
        unknown = observations.malformed | missing | ~is_valid(centred(law))
        return jnp.where(unknown, jnp.nan, jnp.where(jnp.isnan(value), -jnp.inf, value))

    def local_loglik(self, law: GEV, observations: Observations) -> Objective:
        likelihood = self._around(law, observations)
        return lambda step: -likelihood.loss(step)

    def chart(self, law: GEV, observations: Observations) -> Chart[GEV]:
        chart = ByExtremes(likelihood := self._around(law, observations))

        def law_at(x: Point) -> GEV:
            return self.nearby(law, chart.step(x))

        def singular(x: Point) -> Flag:
            return x[2] - 1 > _RIDGE_XI

        floors = {2: jnp.full_like(centred(law).xi, 1 + LOWEST_XI)} if "xi" in self.free else {}
        found = Chart(chart.centre, law_at, chart.loss, floors, chart.derivatives)
        return found._replace(singular=singular, rough=likelihood.count < FEW) if floors else found

    def has_quick_profile(self, sample: Sample) -> bool:
        return "xi" not in self.free or sample.size >= FEW or sample.weights is not None

    # Fitting

    def check(self, estimator: Estimator, scheme: str) -> None:
        if isinstance(estimator, LMoments) and self.slopes:
            raise ValueError("method 'lmoments' takes no covariates: use 'mle'")
        if not (estimator.maximises_likelihood or isinstance(estimator, LMoments)):
            raise ValueError(f"method {estimator.name!r} cannot fit the GEV law; these can: mle, lmoments")

    def prepared(self, sample: Sample) -> Sample:
        if sample.scheme != "bounds" or sample.detail is None:
            return sample
        rank = max(part.ndim for part in sample.parts.values())
        where = True if sample.where is None else with_rank(sample.where, rank)
        lower, upper = with_rank(sample.values, rank), with_rank(sample.detail, rank)
        return replace(sample, values=with_real_zeros(lower, upper, where))

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[GEV]:
        basis = self.basis(observations)
        outline = sketch(observations, basis, self.multiplies)
        invalid = (
            observations.malformed
            | (jnp.isnan(outline.span) & (outline.units > 0))
            | (outline.span == jnp.inf)
        )
        invalid |= ~jnp.isfinite(known.get("xi", 0.0))
        flat = ~(outline.span > (0 if basis is None else 64 * epsilon(outline.span) * outline.size))
        censors = False if observations.censored is None else jnp.any(observations.censored.weights > 0)
        status = first_failure(
            (
                invalid if basis is None else basis.invalid | (invalid & ~basis.degenerate),
                Status.INVALID_DATA,
            ),
            (jnp.asarray(False) if basis is None else basis.degenerate, Status.DEGENERATE),
            (flat & censors, Status.NO_SOLUTION),
            (flat, Status.DEGENERATE),
        )
        if estimator.maximises_likelihood:
            law, found = self._maximum(observations, known, outline, basis, status != 0)
        else:
            law, found = self._by_lmoments(observations, known)
        lost = (found.status == 0) & ~is_valid(centred(law))
        status = jnp.where(
            status == 0, first_failure((lost, Status.NO_SOLUTION), otherwise=found.status), status
        )
        return self.solved(law, status, found.iterations)

    def _by_lmoments(self, observations: Observations, known: KnownValues) -> tuple[GEV, Root]:
        moments = sample_lmoments(observations)
        found = moments.xi() if "xi" in self.free else Root(known["xi"], jnp.int32(0), jnp.int32(0))
        return self.make_law({"xi": found.x, **moments.mu_and_sigma(found.x)}), found

    def _maximum(
        self,
        observations: Observations,
        known: KnownValues,
        outline: Sketch,
        basis: Basis | None,
        hopeless: Flag,
    ) -> tuple[GEV, Root]:
        guess = outline.law(known["xi"] if "xi" in known else outline.xi())
        free, coef, offsets, columns = tuple(range(len(self.free))), None, None, None
        if basis is not None and outline.slopes is not None:
            coef, columns = apply(basis.axes, outline.slopes), basis.columns
            offsets = combined(outline.slopes, columns)
        likelihood = GEVLikelihood(guess, observations, free, offsets, columns, self.multiplies)
        ends = [(x - guess.mu) / guess.sigma for x in (outline.low, outline.low + outline.span)]
        chart = ByExtremes(likelihood, (ends[0], ends[1]) if observations.censored is None else None)
        found = maximise(chart, hopeless)
        flat = jnp.asarray(False)
        if observations.censored is not None:
            flat = is_flat(chart.derivatives(found.x)[2])
        doubt = Status.NEEDS_FLOAT64 if is_single(found.x) else Status.NO_SOLUTION
        status = first_failure((found.status != 0, Status.NO_SOLUTION), (flat, doubt))
        law = self.nearby(self.assembled(vars(guess), coef, basis), chart.step(tuple(found.x)))
        return with_parameters(law, known), Root(found.x, status, found.iterations)

    def system(
        self, estimator: Estimator, x: Vector, observations: Observations, known: KnownValues
    ) -> tuple[Vector, GEV]:
        if estimator.maximises_likelihood:
            return super().system(estimator, x, observations, known)
        law, moments = (
            self.make_law({**known, **dict(zip(self.free, x, strict=True))}),
            sample_lmoments(observations),
        )
        residuals = [getattr(law, name) - value for name, value in moments.mu_and_sigma(law.xi).items()]
        return jnp.stack(residuals + ([moments.excess_skewness(law.xi)] if "xi" in self.free else [])), law

    def rounding(
        self, estimator: Estimator, solved: Solved[GEV], observations: Observations, known: KnownValues
    ) -> Scalar:
        """The rounding of the standardised values and of the terms, magnified by the mean curvature."""
        law, basis, likelihood = (
            centred(solved.outputs),
            self.basis(observations),
            self._around(solved.outputs, observations),
        )
        noise = epsilon(law.mu) * (4 + jnp.abs(law.mu) / law.sigma)
        if basis is not None and likelihood.offsets is not None:
            noise += (basis.noise + epsilon(law.mu)) * jnp.abs(
                likelihood.offsets
            ).max() / likelihood.unit + basis.noise
        if not estimator.maximises_likelihood:  # at either end, xi or sigma hangs on the skewness
            return 4 * noise * (1 + jnp.exp2(-law.xi) + 1 / (1 - law.xi))
        hessian = likelihood.derivatives(self.origin(law), per_unit=True)[2]
        return 2 * noise * jnp.maximum(jnp.abs(inverse(hessian)).sum(axis=1).max(), 1)

    def stopped(self, law: GEV) -> Scalar:
        return centred(law).xi

    def explain(self, status: Status, estimator: Estimator, stopped: float) -> str:
        searched = status == Status.NO_SOLUTION and estimator.maximises_likelihood and "xi" in self.free
        if not searched or -0.8 < stopped < 1.5:
            return status.message
        down, up = "as xi runs down to -1", "as xi runs upward"
        way = down if stopped < 0 else up if stopped > 0 else f"{down}, or {up}"
        return (
            f"The likelihood has no maximum: it keeps rising {way}, as in many short or rounded records. "
            + ("Hold xi" if self.slopes else "Use method 'lmoments' for complete data, or hold xi")
            + " (xi= or --xi), or give rounded values as intervals (Censored, or --lower and --upper)."
        )

    # Inference

    def link_level(self, x: Scalar, estimate: GEV) -> Scalar:
        """A far quantile's distance from mu is nearly exponential in the coordinates."""
        return jnp.arcsinh((x - estimate.mu) / estimate.sigma)

    def unlink_level(self, linked: Scalar, estimate: GEV) -> Scalar:
        return estimate.mu + estimate.sigma * jnp.sinh(linked)

    def link_reliability(self, law: GEV, t: Scalar) -> Scalar:
        """Next to the support's end it goes on as a line, so that it stays finite when that end passes t."""
        u, least = (t - law.mu) / law.sigma, epsilon(law.xi) ** 0.4
        beyond = 1 + law.xi * u < least
        edge = jnp.where(beyond, (least - 1) / jnp.where(beyond, law.xi, 1.0), u)
        return -variate(edge, law.xi) - (u - edge) / least

    def irregular(self, law: GEV) -> tuple[Flag, str]:
        return np.asarray(centred(law).xi) <= -0.5, _IRREGULAR  # type: ignore[return-value]

    def contains(self, other: Model) -> bool:
        if other.family == self.family:
            return super().contains(other)
        whole = other.family == FrechetModel.family and not other.truncated and "xi" in self.free
        return whole and (not other.slopes or self.multiplies)
