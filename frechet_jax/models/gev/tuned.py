"""Fast paths for a GEV law that is not cut, and has mu and sigma free.

The likelihood is unbounded below xi = -1, and as xi grows without end. The estimate is its interior maximum.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from frechet_jax.core.arrays import Code, Scalar, Tree, Vector, epsilon, is_single
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.covariates import combined
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.gev import GEV
from frechet_jax.distributions.law import is_valid
from frechet_jax.distributions.trend import centred
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.formulas import LMoments
from frechet_jax.models.chart import Chart, Likelihood
from frechet_jax.models.gev.likelihood import CARRIERS, ByExtremes, GEVLikelihood
from frechet_jax.models.gev.lmoments import sample_lmoments
from frechet_jax.models.gev.maximum import maximise
from frechet_jax.models.gev.sketch import FEW, LOWEST_XI, Sketch, sketch
from frechet_jax.models.model import Model
from frechet_jax.models.search import FastPath, Search
from frechet_jax.models.units import Totals, is_flat, offsets_and_columns
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, inverse, matvec, second_order
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.roots import Root


def _moves_sigma(model: Model) -> bool:
    """By slopes of its own."""
    return any(effect.moves == ("sigma",) for effect in model.effects)


class _ByHand(Likelihood[GEV]):
    def in_steps(self) -> GEVLikelihood:
        effects = zip(self.model.effects, offsets_and_columns(self.law, self.observations), strict=True)
        trend, free = {CARRIERS[e.moves]: own for e, own in effects}, tuple(range(len(self.model.free)))
        return GEVLikelihood(centred(self.law), self.observations, free, trend)

    def value(self) -> Scalar:
        likelihood, (x, weights) = self.in_steps(), self.observations.points
        value = -likelihood.loss(tuple(self.model.origin(self.law))) - likelihood.constant
        missing = jnp.any(jnp.isnan(x) & (True if weights is None else weights > 0))
        unknown = self.observations.malformed | missing | ~is_valid(centred(self.law))
        return jnp.where(unknown, jnp.nan, jnp.where(jnp.isnan(value), -jnp.inf, value))

    def local(self) -> Objective:
        likelihood = self.in_steps()
        return lambda step: -likelihood.loss(step)

    def chart(self) -> Chart[GEV] | None:
        """Censored values and a trend in sigma can bend the region too far for these coordinates."""
        if self.observations.censored is not None and _moves_sigma(self.model):
            return None
        chart = ByExtremes(likelihood := self.in_steps())

        def law_at(x: Point) -> GEV:
            return self.model.nearby(self.law, chart.step(x))

        floors = {2: jnp.full_like(centred(self.law).xi, 1 + LOWEST_XI)} if "xi" in self.model.free else {}
        rough = bool(floors) and likelihood.count < FEW * (1 + _moves_sigma(self.model))
        return Chart(chart.centre, law_at, chart.loss, chart.derivatives, floors, rough)

    @staticmethod
    def is_mostly_smooth(model: Model, sample: Sample) -> bool:
        if _moves_sigma(model) and sample.scheme != "complete":
            return False
        return (
            "xi" not in model.free
            or sample.size >= FEW * (1 + _moves_sigma(model))
            or sample.weights is not None
        )


class _Sketched(Search[GEV]):
    likelihood = _ByHand

    def sketched(self) -> tuple[Sketch, Code]:
        """A sketch of the sample, and the status of the data."""
        basis, pairs = self.basis, zip(self.model.effects, self.bases, strict=True)
        of_mu = next(((own, len(e.moves) > 1) for e, own in pairs if "mu" in e.moves), (None, False))
        outline = sketch(self.observations, *of_mu)
        invalid = (jnp.isnan(outline.span) & (outline.units > 0)) | (outline.span == jnp.inf)
        invalid |= self.observations.malformed | ~jnp.isfinite(self.known.get("xi", 0.0))
        flat = ~(outline.span > (0 if basis is None else 64 * epsilon(outline.span) * outline.size))
        return outline, self.screened(invalid if basis is None else invalid & ~basis.degenerate, flat)


def _noise(law: GEV) -> Scalar:
    """Of the standardised values, from rounding."""
    return epsilon(law.mu) * (4 + jnp.abs(law.mu) / law.sigma)


class _ByLMoments(_Sketched):
    def solve(self) -> Solved[GEV]:
        moments, status = sample_lmoments(self.observations), self.sketched()[1]
        found = Root(self.known["xi"], jnp.int32(0), jnp.int32(0)) if "xi" in self.known else moments.xi()
        law = self.with_trend({"xi": found.x, **moments.mu_and_sigma(found.x)}, None)
        return self.solved(law, jnp.where(status == 0, found.status, status), found.iterations)

    def system(self, x: Vector) -> tuple[Vector, GEV]:
        law, moments = self.law_at(x), sample_lmoments(self.observations)
        residuals = [getattr(law, name) - value for name, value in moments.mu_and_sigma(law.xi).items()]
        return jnp.stack(residuals + ([] if "xi" in self.known else [moments.excess_skewness(law.xi)])), law

    def rounding(self, solved: Solved[GEV]) -> Scalar:
        """At either end, xi or sigma hangs on the skewness."""
        law = solved.outputs
        return 4 * _noise(law) * (1 + jnp.exp2(-law.xi) + 1 / (1 - law.xi))


class _Maximum(_Sketched):
    def solve(self) -> Solved[GEV]:
        (outline, status), data = self.sketched(), self.observations
        xi = self.known["xi"] if "xi" in self.known else outline.xi()
        guess = outline.law(jnp.clip(xi, -0.2, 0.3) if self.estimator.priors else xi)
        trend, slopes = {}, []
        for effect, basis in zip(self.model.effects, self.bases, strict=True):
            own: Any = outline.slopes if "mu" in effect.moves else jnp.zeros_like(basis.centre)
            trend[CARRIERS[effect.moves]] = combined(own, basis.columns), basis.columns
            slopes.append(matvec(basis.axes, own))
        coef = jnp.concatenate(slopes) if slopes else None
        likelihood = GEVLikelihood(guess, data, tuple(range(len(self.model.free))), trend)
        ends = [(x - guess.mu) / guess.sigma for x in (outline.low, outline.low + outline.span)]
        chart = ByExtremes(likelihood, (ends[0], ends[1]) if data.censored is None else None)

        def derivatives(x: Vector) -> Totals:
            return self._with_prior(chart.derivatives(x, per_unit=True), x[2:3] - 1, likelihood.count)

        found, lowest = maximise(chart, derivatives, _moves_sigma(self.model), status != 0)
        self.least = lowest * likelihood.count
        flat = jnp.asarray(False) if data.censored is None else is_flat(derivatives(found.x)[2])
        doubt = Status.NEEDS_FLOAT64 if is_single(found.x) else Status.NO_SOLUTION
        ended = first_failure((found.status != 0, Status.NO_SOLUTION), (flat, doubt))
        law = self.model.nearby(self.with_trend(vars(guess), coef), chart.step(tuple(found.x)))
        return self.solved(law, jnp.where(status == 0, ended, status), found.iterations)

    def _with_prior(self, totals: Totals, xi: Vector, count: Scalar) -> Totals:
        """For a mean loss, whose third coordinate moves xi."""
        if not self.estimator.priors:
            return totals
        (loss, gradient, hessian), is_xi = totals, np.eye(len(totals[1]), dtype=xi.dtype)[2]
        value, slope, bend = second_order(lambda at: self.estimator.penalty_of(at) / count, xi)
        return loss + value, gradient + slope * is_xi, hessian + bend * np.diag(is_xi)

    def rounding(self, solved: Solved[GEV]) -> Scalar:
        """The rounding of the standardised values and of the terms, magnified by the mean curvature."""
        law, likelihood = (
            centred(solved.outputs),
            _ByHand(self.model, solved.outputs, self.observations).in_steps(),
        )
        noise = _noise(law)
        if self.basis is not None:
            pairs = zip(likelihood.offsets.values(), self.model.offset_units(law), strict=True)
            reach = sum(jnp.abs(offsets).max() / unit for offsets, unit in pairs)
            noise += (self.basis.noise + epsilon(law.mu)) * reach + self.basis.noise
        totals = likelihood.derivatives(self.model.origin(law), per_unit=True)
        hessian = self._with_prior(totals, law.xi[None], likelihood.count)[2]
        return 2 * noise * jnp.maximum(jnp.abs(inverse(hessian)).sum(axis=1).max(), 1)

    def notes(self, law: GEV) -> dict[str, Tree]:
        return {"last xi": centred(law).xi} | ({"least": self.least} if _moves_sigma(self.model) else {})

    @staticmethod
    def explain(model: Model, status: Status, notes: Mapping[str, float]) -> str:
        xi = notes.get("last xi", np.nan)
        if status != Status.NO_SOLUTION or "xi" not in model.free or -0.8 < xi < 1.5:
            return status.message
        down, up = "as xi runs down to -1", "as xi runs upward"
        way = down if xi < 0 else up if xi > 0 else f"{down}, or {up}"
        cause = f"The likelihood has no maximum: it keeps rising {way}, as in many short or rounded records."
        if model.minima:
            other = "hold xi" + ", or use method 'lmoments'" * (not model.slopes)
            return (
                f"{cause} For flows, which end at 0, fit the law weibull (--law weibull). "
                f"For temperatures, {other}."
            )
        return (
            f"{cause} For rain or floods, a prior errs least: xi_prior=(9, 6) or --xi-prior 9,6. "
            + (
                "For a tail with an end, as of heat, use method 'lmoments' on complete data. "
                * (not model.slopes)
            )
            + "Or hold xi (xi= or --xi), or give rounded values as intervals "
            "(Censored, or --lower and --upper)."
        )


def _applies(model: Model) -> bool:
    is_gev = model.definition.law_type is GEV and all(effect.moves in CARRIERS for effect in model.effects)
    return is_gev and model.free[:2] == ("mu", "sigma") and not model.window and not model.late


def _search(model: Model, estimator: Estimator, solver: Solver) -> type[Search] | None:
    if estimator.maximises_likelihood:
        return _Maximum if solver is None else None
    return _ByLMoments if isinstance(estimator, LMoments) else None


PATH = FastPath(_applies, _search, _ByHand, takes_xi_prior=True)
