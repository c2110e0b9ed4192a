"""One limit, as a root of the likelihood ratio or of r*: how it is found, and how it moves with its inputs.

`held.py` finds the profile's limit by its definition. Where the likelihood region is smooth, `contour.py`
is a fast path to it. `modified.py` moves the root at which either is asked.
"""

import functools
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from frechet_jax.core.arrays import Flag, Scalar, Vector, select
from frechet_jax.core.status import Status, first_failure
from frechet_jax.inference.contour import Ball, on_contour
from frechet_jax.inference.modified import Canonical, Modified, adjuster, solve_for_root
from frechet_jax.inference.penalty import Limit, Question
from frechet_jax.models.chart import Chart
from frechet_jax.numerics.implicit import Solved, solve_implicitly, stop_gradient_unless
from frechet_jax.numerics.linalg import second_order_in_turn
from frechet_jax.numerics.loops import iterate

# "quick" gives NaN where the definition is needed. "both" runs that in the same program.
Way: TypeAlias = Literal["quick", "definition", "both"]


class Subject(Protocol):
    """A pytree: a likelihood and a target. For any way but the quick, it also has `by_definition`."""

    @property
    def ok(self) -> Flag: ...

    def is_regular(self, chart: Chart, x: Vector) -> Flag: ...

    def chart(self) -> Chart: ...

    def question(self, chart: Chart, side: Scalar, z: Scalar) -> Question: ...

    def canonical(self, chart: Chart) -> Canonical: ...


class End(NamedTuple):
    subject: Subject
    side: Scalar  # -1 or 1
    z: Scalar

    def question(self, chart: Chart, root: Scalar) -> Question:
        return self.subject.question(chart, self.side * jnp.sign(root), jnp.abs(root))


def _unless(needless: Flag, search: Any, otherwise: Any) -> Any:
    """A loop of at most one step, which under vmap is skipped unless some row needs it."""
    return iterate(lambda old: select(needless, old, search()), otherwise, lambda _: needless, 1)[0]


def _profile(way: Way, end: End) -> Limit:
    subject: Any = end.subject
    question = end.question(chart := subject.chart(), end.z)
    if way == "definition":
        return subject.by_definition(question, ~subject.ok)
    quick = on_contour(question, Ball.of(chart))
    if way == "quick":
        return quick._replace(value=jnp.where(chart.rough, jnp.nan, quick.value))
    needless = (~jnp.isnan(quick.value) & jnp.logical_not(chart.rough)) | ~subject.ok
    limit = _unless(needless, lambda: subject.by_definition(question, needless), quick)
    return select(quick.value > limit.value, quick, limit)


def _modified(way: Way, end: End) -> Modified:
    """After a walk, the definition mostly has one root to check."""
    subject: Any = end.subject
    z, chart = end.z, subject.chart()
    ball = Ball.of(chart)
    adjust = adjuster(ball, subject.canonical(chart))

    @jax.jit
    def adjustment(root: Scalar, x: Vector) -> Scalar:
        found = jnp.sign(root) * adjust(end.question(chart, root).target, x)
        return jnp.where(subject.is_regular(chart, x), found, jnp.nan)

    def walked(root: Scalar, guess: Vector, needless: Flag) -> Limit:
        return on_contour(end.question(chart, root), ball, guess, needless)

    unknown = Limit(jnp.nan * z, chart.centre, jnp.nan * z, jnp.zeros(len(chart.centre) + 1, bool))
    first = Modified(z, unknown, jnp.bool(False))
    quick = first._replace(plain=jnp.bool(True))
    if way != "definition":
        walk = solve_for_root(walked, adjustment, z, first, chart.centre, ~subject.ok)
        quick = select(walk.plain, quick, walk)
    enough = ~quick.plain & jnp.logical_not(chart.rough)
    if way == "quick":
        return select(enough, quick, first._replace(plain=~enough))
    needless, start = enough | ~subject.ok, select(quick.plain, first, quick)

    def held(root: Scalar, _: Vector, needless: Flag) -> Limit:
        limit = subject.by_definition(end.question(chart, root), needless)
        return select((root == start.root) & (start.limit.value > limit.value), start.limit, limit)

    return select(needless, quick, solve_for_root(held, adjustment, z, start, chart.centre, needless))


def _solve(way: Way, modified: bool, end: End) -> Solved[Scalar]:
    root, limit, plain = _modified(way, end) if modified else (end.z, _profile(way, end), jnp.bool(True))
    status = first_failure((~jnp.isfinite(limit.value + limit.force), Status.NO_SOLUTION))
    x = jnp.hstack([limit.x, limit.force, root, jnp.append(limit.fixed, plain).astype(root.dtype)])
    return Solved(x, jnp.sign(root) * limit.value, status, jnp.int32(0))


def _differentiable_adjustment(end: End, root: Scalar, x: Vector) -> Scalar:
    """A chart's own derivatives can't be differentiated again, and its centre may not follow the data."""

    def centre_of(subject: Subject) -> Solved[Vector]:
        return Solved(centre := subject.chart().centre, centre, jnp.int32(0), jnp.int32(0))

    def score(centre: Vector, subject: Subject) -> tuple[Vector, Vector]:
        return jax.jacfwd(lambda x: subject.chart().loss(tuple(x)))(centre), centre

    own = end.subject.chart()
    chart = own._replace(
        centre=solve_implicitly(centre_of, score, end.subject).x,
        derivatives=functools.partial(second_order_in_turn, lambda x: own.loss(tuple(x))),
    )
    adjust = adjuster(Ball.of(chart), end.subject.canonical(chart))
    return jnp.sign(root) * adjust(end.question(chart, root).target, x)


def _system(modified: bool, unknowns: Vector, end: End) -> tuple[Vector, Scalar]:
    """At a limit the loss is on the cut, and its gradient is along the target's. What is `fixed` stays."""
    size, still = len(unknowns) // 2, unknowns - lax.stop_gradient(unknowns)
    x, force, root, plain = unknowns[: size - 2], unknowns[size - 2], unknowns[size - 1], unknowns[-1] > 0
    chart, target, *_ = end.question(end.subject.chart(), root)
    balance = jax.jacfwd(lambda x: chart.loss(tuple(x)) - force * target(x))(x)
    risen = chart.loss(tuple(x)) - chart.least_loss()
    residuals = jnp.where(unknowns[size:-1] > 0, still[: size - 1], jnp.append(balance, risen - root**2 / 2))
    excess = root - end.z
    if modified:
        excess += jnp.where(
            plain, 0, _differentiable_adjustment(*stop_gradient_unless(~plain, (end, root, x)))
        )
    return jnp.hstack([residuals, excess, still[size:]]), jnp.sign(root) * target(x)


class Found(NamedTuple):
    value: Scalar  # of the linked target
    x: Vector  # the point of the chart that earns it
    plain: Flag  # it is the profile's


def find_limit(way: Way, modified: bool, end: End) -> Found:
    solve, system = functools.partial(_solve, way, modified), functools.partial(_system, modified)
    unknowns, value, *_ = solve_implicitly(solve, system, end)
    return Found(end.side * value, lax.stop_gradient(unknowns[: len(unknowns) // 2 - 2]), unknowns[-1] > 0)
