"""Intervals from the profile likelihood, plain or modified, for any target of any model."""

import functools
import math
import typing

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import EitherArray, Ends, Flag, Scalar, Vector, select
from frechet_jax.core.records import record
from frechet_jax.distributions.families.ranges import LINE
from frechet_jax.distributions.law import Law, value_of
from frechet_jax.distributions.trend import Trend, at_zero
from frechet_jax.engine.meshes import is_concrete_here
from frechet_jax.fitting.batch import map_fitted, retry_nans
from frechet_jax.inference.held import by_holding
from frechet_jax.inference.information import critical_value
from frechet_jax.inference.limit import End, Way, find_limit
from frechet_jax.inference.modified import Canonical, canonical_parameter, is_regular
from frechet_jax.inference.penalty import Limit, Question
from frechet_jax.inference.summaries import Hazard, Mean
from frechet_jax.inference.targets import Function, Level, Target, has_log_link, innermost, parameter_of
from frechet_jax.models.anchors import anchors_of
from frechet_jax.models.chart import Chart
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.poles import pole_test

_FEW = 64  # for more samples, a walk to r*'s root saves more time than it takes to compile


@record
class _AboutTheData(Target):
    """Where the support moves, a quantile has no lower limit to link it to. Far out, this link is a log."""

    target: Target

    def __call__(self, law: Law) -> Array:
        return self.target(law)

    def link(self, law: Law, fitted: Fitted) -> Scalar:
        origin, unit = _frame(fitted)
        return jnp.arcsinh((self(law) - origin) / unit)

    def unlink(self, linked: Scalar, fitted: Fitted) -> Scalar:
        origin, unit = _frame(fitted)
        return origin + unit * jnp.sinh(linked)


def _frame(fitted: Fitted) -> tuple[Scalar, Scalar]:
    low, high = anchors_of(fitted.model, fitted.observations()).values
    return -high if fitted.model.mirrored else low, jnp.where(low < high, (high - low) / 4, 1)


def _is_own(targets: typing.Sequence[Target]) -> bool:
    """A user's function may have several extremes on any region, and may level off towards its limit."""
    return any(isinstance(innermost(target), Function) for target in targets)


class _OneOfSeveral(typing.NamedTuple):
    """A number chooses the target, so that all share a compilation."""

    fitted: Fitted
    targets: tuple[Target, ...]
    which: Array

    @property
    def ok(self) -> Flag:
        return self.fitted.ok

    def is_regular(self, chart: Chart, x: Vector) -> Flag:
        return is_regular(self.fitted, chart.law(tuple(x)))

    def chart(self) -> Chart:
        chart = self.fitted.chart()
        return chart._replace(rough=chart.rough | _is_own(self.targets))

    def canonical(self, chart: Chart) -> Canonical:
        return canonical_parameter(self.fitted, chart.law, chart.centre)

    def by_definition(self, question: Question, needless: Flag) -> Limit:
        data = self.fitted.observations()
        return by_holding(question, data.total, pole_test(self.fitted.model, data), needless)

    def question(self, chart: Chart, side: Scalar, z: Scalar) -> Question:
        fitted = self.fitted
        targets = [target._facing(side) for target in self.targets]

        def linked(x: Vector) -> Scalar:
            law = chart.law(tuple(x))
            return side * jnp.stack([target.link(law, fitted) for target in targets])[self.which]

        below, above = jnp.asarray([target._reach(side.dtype) for target in targets], side.dtype)[self.which]
        ranges = [fitted.scales.ranges.get(parameter_of(target) or "", LINE) for target in targets]
        logs = [
            not (limits.whole or limits.closed) or has_log_link(target, fitted.model)
            for target, limits in zip(targets, ranges, strict=True)
        ]
        reach = jnp.where(side < 0, below, above)
        survives = [not (parameter_of(target) or _is_own([target])) for target in targets]
        return Question(chart, jax.jit(linked), z, reach, *jnp.asarray([logs, survives])[:, self.which])


class Profiled(typing.NamedTuple):
    ends: list[Ends]
    evidence: list[Scalar]  # for each end in turn, the estimated parameters of the law that earns it
    plain: Scalar  # how many of the ends are the profile's own


def _intervals(
    config: tuple[Way, bool], fitted: Fitted, targets: tuple[Target, ...], level: Scalar
) -> Profiled:
    if fitted.model.support_moves and not fitted.scales.anchors_levels:
        targets = tuple(_AboutTheData(t) if isinstance(innermost(t), Level) else t for t in targets)

    def linked(pair: tuple[Array, Array]) -> tuple[Scalar, Vector, Flag]:
        which, side = pair
        found = find_limit(*config, End(_OneOfSeveral(fitted, targets, which), side, critical_value(level)))
        law = lax.stop_gradient(fitted).chart().law(tuple(found.x))
        own = [value_of(at_zero(law), name) for name in fitted.model.free]
        return (
            found.value,
            jnp.array([*own, *(law.coef if isinstance(law, Trend) else ())], side.dtype),
            found.plain,
        )

    def limits(target: Target, lower: Scalar, upper: Scalar) -> Ends:
        lower, upper = select(lower > upper, (upper, lower), (lower, upper))  # r* can cross the estimate
        # No search can start from an infinite estimate, though finite values may lie in the region.
        if isinstance(innermost(target), Function | Hazard | Mean):
            lower, upper = (
                jnp.where(lower == jnp.inf, jnp.nan, lower),
                jnp.where(upper == -jnp.inf, jnp.nan, upper),
            )
        lower, least = target.unlink(lower, fitted), fitted.scales.least.get(parameter_of(target) or "")
        lower = lower if least is None else jnp.where(lower < least, -jnp.inf, lower)
        return lower, target.unlink(upper, fitted)

    sides = jnp.asarray([-1, 1] * len(targets), level.dtype)
    # Under vmap, a row's ends would all wait for its slowest.
    ends, points, plain = lax.map(linked, (np.arange(len(sides), dtype=np.int32) // 2, sides))
    pairs = [limits(t, ends[2 * i], ends[2 * i + 1]) for i, t in enumerate(targets)]
    return Profiled(pairs, list(points.ravel()), plain.sum(dtype=level.dtype))


def profile_ends(
    fitted: Fitted, targets: tuple[Target, ...], level: EitherArray, modified: bool = False
) -> Profiled:
    """For a batch. Where it can, it compiles and runs the definition only for the rows that need it."""

    def run(way: Way, fitted: Fitted, targets: tuple[Target, ...]) -> Profiled:
        config = (way, modified and not fitted.recipe.estimator.priors)
        return map_fitted(_intervals, config, fitted, targets, shared=(level,))

    if _is_own(targets):
        return run("both", fitted, targets)
    if not fitted.has_smooth_regions:
        count = math.prod(fitted.batch)
        return run(
            "both" if modified and isinstance(count, int) and count > _FEW else "definition", fitted, targets
        )
    if not all(map(is_concrete_here, jax.tree.leaves((fitted, targets, level)))):
        return run("both", fitted, targets)
    return retry_nans(run("quick", fitted, targets), fitted, targets, functools.partial(run, "definition"))
