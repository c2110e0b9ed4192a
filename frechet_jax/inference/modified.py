"""The modified likelihood root, r* = r + log(q / r) / r (Barndorff-Nielsen, 1986).

The signed root r is normal to first order, and r* to third. So a limit where r* = z is the profile's limit at
another root, which the secant method finds. q compares the estimate with the best fit at the limit, in a
local canonical parameter: that of the tangent exponential model (Fraser, Reid and Wu, 1999) for a complete
sample, or one whose units are withdrawn at its failures. Other censoring makes a sample partly discrete, and
then Severini's (1999) serves, which needs only the likelihood's terms.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Values, Vector, epsilon, select
from frechet_jax.core.records import replace
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.law import Law, inner_point, log_mass, log_odds, value_of
from frechet_jax.estimators.mle import laws_of_units, unit_terms
from frechet_jax.inference.contour import Ball
from frechet_jax.inference.information import standard_error
from frechet_jax.inference.penalty import Limit
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.scales import vanishes_at_its_ends
from frechet_jax.numerics.linalg import (
    MOST_UNROLLED,
    Point,
    cholesky,
    expansion,
    inverse,
    matmul,
    matvec,
    sandwich,
)
from frechet_jax.numerics.loops import iterate
from frechet_jax.numerics.sums import differentiable_sums

Canonical: TypeAlias = Callable[[Vector], tuple[Vector, Matrix]]  # from a chart's point, with its Jacobian
_ROUNDS = 8
_SETTLED = 1e-2  # a last move of the root, which is taken along the profile's slope


def is_regular(fitted: Fitted, held: Law) -> Flag:
    """Whether r* has a meaning, where this law is the best fit with the target held.

    It tests that law, so it still serves a small sample whose estimate has strayed among irregular ones.
    """
    model, inside = fitted.model, ~fitted.scales.on_an_end(jnp)
    if not model.support_moves:
        return inside
    return inside & (vanishes_at_its_ends(model, fitted.law) | vanishes_at_its_ends(model, held))


def _terms(law: Law, data: Observations) -> Values:
    """The log-likelihood of each exact unit, and then of each censored one."""
    exact, censored, entered = unit_terms(law, data)
    parts = [exact] if censored is None else [exact, censored]
    return jnp.concatenate([part if entered is None else part - entered for part in parts])


def _pivots(law: Law, data: Observations) -> Values:
    """A function of each exact value whose law is the same at all parameters."""
    law = laws_of_units(law, data)
    if data.entry is None:
        return log_odds(law, data.values)
    return law.logsf(data.values) - log_mass(law, data.entry, None)


def _products(rows: list[Values], columns: list[Values], weights: Values | None) -> Matrix:
    """The weighted sum of each row times each column."""
    if weights is not None:
        rows = [jnp.where(weights > 0, weights * one, 0) for one in rows]
        columns = [jnp.where(weights > 0, one, 0) for one in columns]
    if len(rows) > MOST_UNROLLED:
        return jnp.einsum("in,jn->ij", jnp.stack(rows), jnp.stack(columns), precision="highest")
    return jnp.stack(differentiable_sums([a * b for a in rows for b in columns])).reshape(len(rows), -1)


def _withdrawals(fitted: Fitted, data: Observations) -> tuple[Flag, Callable[[Values], Values]]:
    """Whether each censoring time is a failure's, and from a number for each value to one for each bound."""
    if (bounds := data.censored) is None or fitted.sample.scheme == "progressive":
        return jnp.asarray(True), lambda own: own
    last = jnp.argmax(jnp.where(data.active, data.values, -jnp.inf))
    # A hybrid test that stops at a failure ends a rounding error after it.
    tied = jnp.abs(bounds.lower - data.values[last]) <= 4 * epsilon(data.values) * jnp.abs(data.values[last])
    tied &= bounds.upper is None or bounds.upper == jnp.inf
    return jnp.all(tied | (bounds.weights == 0)), lambda own: jnp.full_like(bounds.weights, own[last])


def canonical_parameter(fitted: Fitted, law_at: Callable[[Point], Law], centre: Vector) -> Canonical:
    """A sum over the units, of a term at the point times a direction at the estimate. It is 0 there."""
    data, estimate = fitted.observations(), law_at(tuple(centre))
    laws = laws_of_units(estimate, data)
    if data.weights is not None:
        data = replace(data, values=jnp.where(data.active, data.values, inner_point(laws)))
    weights = data.weights if data.censored is None else jnp.hstack([data.weights, data.censored.weights])  # type: ignore[list-item]

    bounds, (continuous, at_bounds) = data.censored, _withdrawals(fitted, data)

    def moving(function: Callable, law: Law, pace: Values) -> tuple[Values, Values]:
        def at(values: Values, lower: Values | None) -> Values:
            return function(
                law, replace(data, values=values, censored=bounds and replace(bounds, lower=lower))
            )

        return jax.jvp(at, (data.values, bounds and bounds.lower), (pace, bounds and at_bounds(pace)))

    pace = 1 / moving(_pivots, estimate, jnp.ones_like(data.values))[1]

    def terms(x: Point) -> Values:
        own, slopes = moving(_terms, law_at(x), pace)
        return slopes if bounds is None else jnp.where(continuous, slopes, own)

    at_centre, *scores = expansion(terms, tuple(centre), 1)
    directions = expansion(lambda x: _pivots(law_at(x), data), tuple(centre), 1)[1:]
    if bounds is not None:
        directions = select(continuous, [jnp.append(one, at_bounds(one)) for one in directions], scores)

    def log_rates(x: Point) -> Values:
        """A Poisson count is an exponential family in these. Its likelihood is a factor of its own."""
        rates = (value_of(laws_of_units(law, data), "rate") for law in (law_at(x), estimate))
        return jnp.log(jnp.divide(*rates)) + jnp.zeros_like(data.values)

    def canonical(x: Vector) -> tuple[Vector, Matrix]:
        value, *slopes = expansion(terms, tuple(x), 1)
        totals = _products(directions, [value - at_centre, *slopes], weights)
        if fitted.model.has_rate:
            units = data.units if data.covariates is not None else None
            totals += _products(
                expansion(log_rates, tuple(centre), 1)[1:], expansion(log_rates, tuple(x), 1), units
            )
        return totals[:, 0], totals[:, 1:]

    return canonical


def _log_determinant(matrix: Matrix) -> Scalar:
    """NaN unless it is positive definite."""
    return 2 * jnp.log(jnp.diagonal(cholesky(matrix))).sum()


def adjuster(ball: Ball, canonical: Canonical) -> Callable[[Callable, Vector], Scalar]:
    """r* - r, at a point where a target is greatest on a contour of the likelihood.

    On the ball's axes the information is the identity, and the canonical parameter is scaled to have that
    for its Jacobian at the estimate. q is then a ratio of two determinants at the point.
    """
    canonical = jax.jit(canonical)
    scaling = inverse(matmul(canonical(ball.centre)[1], ball.axes))

    def adjustment(target: Callable[[Vector], Scalar], x: Vector) -> Scalar:
        (loss, slope, curvature), (_, pull, bend) = ball.expansions(target, x)
        identity, (value, jacobian) = jnp.eye(len(x), dtype=x.dtype), canonical(x)
        normal = pull / (size := standard_error(pull, identity))
        across = identity - (along := jnp.outer(normal, normal))
        held = sandwich(across, curvature - jnp.sum(slope * normal) * (bend / size)) + along
        moved = matmul(matmul(scaling, matmul(jacobian, ball.axes)), across)
        moved += jnp.outer(matvec(scaling, value), normal)
        log_q = (_log_determinant(matmul(moved.T, moved)) - _log_determinant(held)) / 2
        root = jnp.sqrt(2 * (loss - ball.least))
        return (log_q - jnp.log(root)) / root

    return adjustment


class Modified(NamedTuple):
    """A negative root puts the limit on the estimate's other side. Its `limit` is then that side's."""

    root: Scalar
    limit: Limit
    plain: Flag  # r* had no meaning, and the root is z


class _Round(NamedTuple):
    next: Modified  # with a guess at the limit, until it is done
    last: Modified
    excess: Scalar  # of r* over z, at the last
    number: Code
    done: Flag


def solve_for_root(
    profile: Callable[[Scalar, Vector, Flag], Limit],
    adjustment: Callable[[Scalar, Vector], Scalar],
    z: Scalar,
    first: Modified,
    centre: Vector,
    needless: Flag,
) -> Modified:
    """`profile(root, guess, needless)` is the limit at a root, and `adjustment(root, point)` is r* - r."""
    least = epsilon(z) ** 0.125  # r* is 0 / 0 at the estimate

    def step(old: _Round) -> _Round:
        (root, guess, plain), last = old.next, old.last
        limit = profile(root, guess.x, old.done)
        inside = jnp.isfinite(limit.value + limit.force) & ~limit.fixed.any()
        excess = jnp.where(inside & ~plain, root + adjustment(root, limit.x) - z, jnp.nan)
        slope = jnp.where(old.number == 0, 1, jnp.clip((excess - old.excess) / (root - last.root), 0.3, 3))
        wanted = root - jnp.clip(excess / slope, -1, 1)
        move = jnp.where(jnp.abs(wanted) < least, jnp.sign(root) * least, wanted) - root
        ahead = move / (root - last.root)
        moved = limit._replace(
            value=limit.value + move * root / limit.force,
            x=limit.x + ahead * (limit.x - last.limit.x),
            force=limit.force + ahead * (limit.force - last.limit.force),
        )
        settled, endless = jnp.abs(move) < _SETTLED, (limit.value == jnp.inf) & (root > 0)
        lost = ~settled & (jnp.isnan(move) | (old.number + 2 >= _ROUNDS))
        ends_here = endless | (lost & (root == z))
        here, afresh = Modified(root, limit, root == z), Modified(z, limit._replace(x=centre), jnp.bool(True))
        following = select(ends_here, here, select(lost, afresh, Modified(root + move, moved, plain)))
        return _Round(following, here, excess, old.number + 1, settled | ends_here)

    estimate = Modified(0 * z, first.limit._replace(x=centre, force=0 * z), first.plain)
    start = _Round(first, estimate, 0 * z, jnp.int32(0), needless)
    return iterate(step, start, lambda now: now.done, _ROUNDS)[0].next
