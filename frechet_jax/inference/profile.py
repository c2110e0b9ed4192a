"""Profile-likelihood intervals, for any target of any model.

A limit is where the best fit with the target held there falls to the cut. `held.py` finds it by that
definition. Where the likelihood region is smooth, `contour.py` is a fast path to it.
"""

import functools
import typing

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import EitherArray, Ends, Scalar, Vector, select
from frechet_jax.core.records import record
from frechet_jax.core.status import Status, first_failure
from frechet_jax.distributions.families.ranges import LINE
from frechet_jax.distributions.law import Law, value_of
from frechet_jax.distributions.trend import centred
from frechet_jax.engine.meshes import is_concrete_here
from frechet_jax.fitting.batch import map_fitted, retry_nans
from frechet_jax.inference.contour import on_contour
from frechet_jax.inference.held import Limit, Question, by_holding
from frechet_jax.inference.information import critical_value
from frechet_jax.inference.targets import Function, Level, Target, innermost, parameter_of
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.poles import pole_test
from frechet_jax.numerics.implicit import Solved, solve_implicitly
from frechet_jax.numerics.loops import iterate

Way: typing.TypeAlias = typing.Literal["quick", "definition", "both"]


@record
class _OnOwnScale(Target):
    """Where the support moves, a quantile has no lower limit to link it to."""

    target: Target

    def __call__(self, law: Law) -> Array:
        return self.target(law)


def _is_own(targets: typing.Sequence[Target]) -> bool:
    """A user's function may have several extremes on any region, and may level off towards its limit."""
    return any(isinstance(innermost(target), Function) for target in targets)


class _End(typing.NamedTuple):
    """One end of one of several targets. Numbers choose them, so that they share a compilation."""

    fitted: Fitted
    targets: tuple[Target, ...]
    which: Array
    side: Scalar  # -1 or 1
    z: Scalar

    def question(self) -> Question:
        fitted, side, chart = self.fitted, self.side, self.fitted.chart()
        targets = [target._facing(side) for target in self.targets]

        def linked(x: Vector) -> Scalar:
            law = chart.law(tuple(x))
            return side * jnp.stack([target.link(law, fitted) for target in targets])[self.which]

        below, above = jnp.asarray([target._reach(side.dtype) for target in targets], side.dtype)[self.which]
        ranges = [fitted.scales.ranges.get(parameter_of(target) or "", LINE) for target in targets]
        logs = [
            not (limits.whole or limits.closed)
            or (isinstance(innermost(target), Level) and not fitted.model.signed)
            for target, limits in zip(targets, ranges, strict=True)
        ]
        reach, chart = jnp.where(side < 0, below, above), chart._replace(rough=chart.rough | _is_own(targets))
        survives = [not (parameter_of(target) or _is_own([target])) for target in targets]
        return Question(chart, jax.jit(linked), self.z, reach, *jnp.asarray([logs, survives])[:, self.which])


def _quickly(end: _End) -> tuple[Vector, Scalar]:
    """NaN where the definition is needed."""
    limit = on_contour(question := end.question())
    return limit.x, jnp.where(question.chart.rough, jnp.nan, limit.value)


def _solve(quick_first: bool, end: _End) -> Solved[Scalar]:
    question, observations = end.question(), end.fitted.observations()
    poles = pole_test(end.fitted.model, observations)

    def slowly(needless: Array) -> Limit:
        return by_holding(question, observations.total, poles, needless)

    if quick_first:
        quick = on_contour(question)
        needless = (~jnp.isnan(quick.value) & jnp.logical_not(question.chart.rough)) | ~end.fitted.ok
        # A loop of at most one step, which under vmap is skipped unless some row needs it.
        limit = iterate(lambda old: select(needless, old, slowly(needless)), quick, lambda _: needless, 1)[0]
        limit = select(quick.value > limit.value, quick, limit)
    else:
        limit = slowly(~end.fitted.ok)
    status = first_failure((~jnp.isfinite(limit.value + limit.force), Status.NO_SOLUTION))
    x = jnp.concatenate([limit.x, limit.force[None], limit.fixed.astype(limit.x.dtype)])
    return Solved(x, limit.value, status, jnp.int32(0))


def _system(unknowns: Vector, end: _End) -> tuple[Vector, Scalar]:
    """At a limit the loss is on the cut, and its gradient is along the target's. What is `fixed` stays."""
    (chart, target, z, *_), size = end.question(), len(unknowns) // 2
    x, force, still = unknowns[: size - 1], unknowns[size - 1], unknowns - lax.stop_gradient(unknowns)
    balance = jax.jacfwd(lambda x: chart.loss(tuple(x)) - force * target(x))(x)
    risen = chart.loss(tuple(x)) - (chart.loss(tuple(chart.centre)) if chart.least is None else chart.least)
    residuals = jnp.where(unknowns[size:] > 0, still[:size], jnp.append(balance, risen - z * z / 2))
    return jnp.concatenate([residuals, still[size:]]), target(x)


class Profiled(typing.NamedTuple):
    ends: list[Ends]
    evidence: list[Scalar]  # for each end in turn, the free parameters of the law that earns it


def profile_intervals(way: Way, fitted: Fitted, targets: tuple[Target, ...], level: Scalar) -> Profiled:
    if fitted.model.support_moves and fitted.scales.follow_support:
        targets = tuple(_OnOwnScale(t) if isinstance(t, Level) else t for t in targets)

    def linked(pair: tuple[Array, Array]) -> tuple[Scalar, Vector]:
        end = _End(fitted, targets, *pair, critical_value(level))
        solve = functools.partial(_solve, way == "both")
        x, value = _quickly(end) if way == "quick" else solve_implicitly(solve, _system, end)[:2]
        law = centred(
            lax.stop_gradient(fitted).chart().law(tuple(lax.stop_gradient(x[: len(fitted.model.names)])))
        )
        return end.side * value, jnp.array([value_of(law, name) for name in fitted.model.free], value.dtype)

    def limits(target: Target, lower: Scalar, upper: Scalar) -> Ends:
        lower, least = target.unlink(lower, fitted), fitted.scales.least.get(parameter_of(target) or "")
        lower = lower if least is None else jnp.where(lower < least, -jnp.inf, lower)
        return lower, target.unlink(upper, fitted)

    sides = jnp.asarray([-1, 1] * len(targets), level.dtype)
    # Under vmap, a row's ends would all wait for its slowest.
    ends, points = lax.map(linked, (np.arange(len(sides), dtype=np.int32) // 2, sides))
    return Profiled(
        [limits(t, ends[2 * i], ends[2 * i + 1]) for i, t in enumerate(targets)], list(points.ravel())
    )


def profile_ends(fitted: Fitted, targets: tuple[Target, ...], level: EitherArray) -> Profiled:
    """For a batch. Where it can, it compiles and runs the definition only for the rows that need it."""

    def run(way: Way, fitted: Fitted, targets: tuple[Target, ...]) -> Profiled:
        return map_fitted(profile_intervals, way, fitted, targets, shared=(level,))

    if _is_own(targets):
        return run("both", fitted, targets)
    if not fitted.has_smooth_regions:
        return run("definition", fitted, targets)
    if not all(map(is_concrete_here, jax.tree.leaves((fitted, targets, level)))):
        return run("both", fitted, targets)
    return retry_nans(run("quick", fitted, targets), fitted, targets, functools.partial(run, "definition"))
