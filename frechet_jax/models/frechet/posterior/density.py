"""The log posterior density, in u = log a and in s, the log of the sample's total of t = exp(b - a z).

A gamma prior on the rate acts as further values at x = 1. Of complete data, u and s are then independent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Scalar, Values, epsilon
from frechet_jax.core.derivatives import Tangents, with_derivative
from frechet_jax.core.records import record, static
from frechet_jax.data.observations import weighted_sum
from frechet_jax.models.frechet.problem import Problem
from frechet_jax.numerics.loops import iterate, max_over_batch, sum_of_first
from frechet_jax.numerics.roots import Bracket, increasing_root
from frechet_jax.numerics.stable import log_cloglog, one_less_decay, polynomial, positive_log
from frechet_jax.numerics.sums import differentiable_sums


@record
class Prior:
    """rate ** (a - 1) exp(-b rate) shape ** (c - 1) exp(-d shape), and the reliability at a z to a power."""

    a: Scalar
    b: Scalar
    c: Scalar
    d: Scalar
    survivor: Scalar | None = None  # that z
    power: float = static(default=0.0)
    size_of_b: float = static(default=1.0)
    signed_b: bool = static(default=False)  # a loss may tilt it below zero


class _Outlived(NamedTuple):
    """Lower bounds, their weights and, where there is an upper bound too, the log of the distance to it."""

    z: Values
    weights: Values
    log_width: Values | None


class Line(NamedTuple):
    """The parts of the log density that depend on u alone. A line is the nodes that share one u."""

    base: Scalar
    offset: Scalar  # b - s
    ratios: Values | None  # for each lower bound, its interval's fall in t, over exp(s)


def _log_mass(d: Array) -> Array:
    """log(1 - exp(-d))."""
    return positive_log(one_less_decay(d))


def _in_turn(weights: Values, ratios: Array, growth: Array) -> Array:
    """`_log_masses` in a loop of fixed length, which can be differentiated."""

    def add(total: Array, unit: tuple[Scalar, Array]) -> tuple[Array, None]:
        return total + unit[0] * _log_mass(unit[1][:, None] * growth), None

    return lax.scan(jax.checkpoint(add), 0 * ratios[0][:, None] * growth, (weights, ratios))[0]


def _log_masses(weights: Values, ratios: Array, growth: Array) -> Array:
    """The weighted sum over the bounds, at each node."""

    def rule(inputs: tuple, _: Array, tangents: Tangents) -> Tangents:
        filled = [jnp.zeros_like(x) if t is None else t for x, t in zip(inputs, tangents, strict=True)]
        return [jax.jvp(_in_turn, inputs, tuple(filled))[1]]

    return with_derivative(lambda inputs: _skipping_zeros(*inputs), rule, (weights, ratios, growth))


def _skipping_zeros(weights: Values, ratios: Array, growth: Array) -> Array:
    if len(weights) == 1:
        return weights[0] * _log_mass(ratios.T * growth)
    order, count = jnp.argsort(weights == 0), jnp.sum(weights != 0, dtype=jnp.int32)
    weights, ratios, zeros = weights[order], ratios[order], 0 * ratios[0][:, None] * growth
    return sum_of_first(
        max_over_batch(count), lambda i: weights[i] * _log_mass(ratios[i][:, None] * growth), zeros
    )


def _outlived(problem: Problem, prior: Prior) -> _Outlived | None:
    bounds, found = problem.data.censored, None
    if bounds is not None:
        present = jnp.isfinite(bounds.lower) & (bounds.weights > 0)
        z, widths = jnp.where(present, bounds.lower, 0.0), None
        if bounds.upper is not None:
            closed = present & jnp.isfinite(bounds.upper)
            widths = jnp.where(closed, positive_log(jnp.where(closed, bounds.upper - z, 1.0)), jnp.inf)
        found = _Outlived(z, jnp.where(present, bounds.weights, 0.0), widths)
    if prior.survivor is None:
        return found
    z = prior.survivor[None]
    extra = _Outlived(z, jnp.full_like(z, prior.power), jnp.full_like(z, jnp.inf))
    if found is None:
        return extra._replace(log_width=None)
    return _Outlived(*(a if a is None else jnp.append(a, b) for a, b in zip(found, extra, strict=True)))  # type: ignore[arg-type]


class Density:
    def __init__(self, problem: Problem, prior: Prior) -> None:
        data, frame, self.problem, self.prior = problem.data, problem.frame, problem, prior
        self.outlived, self.unit_z = _outlived(problem, prior), z_of_one(problem)
        z, weights = data.z, jnp.ones_like(data.z) if data.weights is None else data.weights
        if (bounds := data.censored) is not None and bounds.upper is not None:
            capped = jnp.isfinite(bounds.upper) & (bounds.weights > 0)
            z, weights = jnp.where(capped, bounds.upper, z), jnp.where(capped, bounds.weights, weights)
        lowest = jnp.where(weights > 0, z, jnp.inf).min()
        # Measured from the lowest point that has a term -t, no exponential overflows.
        self.top = lax.stop_gradient(jnp.where(prior.b > 0, jnp.minimum(lowest, self.unit_z), lowest))
        self.above, self.weights = jnp.where(weights > 0, z - self.top, 0.0), weights
        self.count, self.order = data.count + prior.a, data.count + prior.c
        self.drift = (
            data.total(data.z - self.top) + prior.a * (self.unit_z - self.top) + prior.d * frame.stretch
        )

    @property
    def units(self) -> Scalar:
        return self.count + (0 if self.outlived is None else self.outlived.weights.sum())

    @property
    def rise(self) -> Scalar:
        """The power of a with which the density rises from a = 0."""
        if self.outlived is None or self.outlived.log_width is None:
            return self.order
        return self.order + jnp.where(self.outlived.log_width < jnp.inf, self.outlived.weights, 0).sum()

    @property
    def decay(self) -> Scalar:
        """The rate at which it falls as a grows without end."""
        if self.outlived is None:
            return self.drift
        return self.drift + weighted_sum(self.outlived.weights, jnp.maximum(self.outlived.z - self.top, 0))

    @property
    def is_proper(self) -> Flag:
        proper = jnp.isfinite(self.top) & (self.units > 0)
        if self.prior.power < 0:
            proper &= self.count + self.prior.power > 0  # or `decay` need not be the slowest
        if self.prior.signed_b:
            proper &= (self.prior.b >= 0) | (self._total(self._least_total()) > 0)
        return proper & (self.rise > 0) & (self.decay > 0) if self.problem.free_shape else proper

    def _least_total(self) -> Scalar:
        """The a at which the sample's total of x ** -shape is least; NaN if that falls for ever."""
        one, above, unit = jnp.ones_like(self.top), *lax.stop_gradient((self.above, self.unit_z - self.top))
        weights = lax.stop_gradient(self.weights)
        if not self.problem.free_shape:
            return one

        def slope(a: Scalar) -> Scalar:
            terms = weights * jnp.exp(-a * above)
            return unit - jnp.sum(terms * above) / terms.sum()

        rises = slope(0 * one) >= 0
        root = increasing_root(slope, jnp.where(rises | (unit <= 0), jnp.nan, one))
        return jnp.where(rises, 0.0, root.x)

    def _total(self, a: Scalar) -> Scalar:
        [total] = differentiable_sums([self.weights * jnp.exp(-a * self.above)])
        b, exponent = self.prior.b, -a * (self.unit_z - self.top)
        return total + b * jnp.exp(jnp.where(b == 0, jnp.minimum(exponent, 30.0), exponent))  # not 0 * inf

    def line(self, u: Scalar) -> Line:
        a, outlived = jnp.exp(u), self.outlived
        log_total = positive_log(self._total(a))
        base = self.order * u - a * self.drift - self.count * log_total
        if outlived is None:
            return Line(base, a * self.top - log_total, None)
        logs = -a * (outlived.z - self.top) - log_total
        if outlived.log_width is not None:
            closed = outlived.log_width < jnp.inf
            logs += jnp.where(closed, log_cloglog(u + jnp.where(closed, outlived.log_width, 0.0)), 0.0)
        floor, ceiling = (-45.0, 60.0) if u.dtype.itemsize > 4 else (-25.0, 50.0)
        base += jnp.sum(outlived.weights * jnp.minimum(logs - floor, 0))  # so far down, the term is linear
        return Line(base, a * self.top - log_total, jnp.exp(jnp.clip(logs, floor, ceiling)))

    def on_lines(self, lines: Line, s: Array, v: Array) -> Array:
        """The log density at s + v, less each line's base. There is an s for each line, or one for all."""
        total, growth = jnp.exp(s)[:, None], jnp.exp(v)[None]
        value = (self.count * s[:, None] - total) + (self.count * v[None] - total * (growth - 1))
        if self.outlived is None or lines.ratios is None:
            return value
        return value + _log_masses(self.outlived.weights, lines.ratios.T * total.T, growth)

    def at(self, line: Line, s: Scalar) -> Scalar:
        value = line.base + self.count * s - jnp.exp(s)
        if self.outlived is None or line.ratios is None:
            return value
        return value + differentiable_sums([self.outlived.weights * _log_mass(line.ratios * jnp.exp(s))])[0]

    def crest(self, line: Line, start: Scalar) -> Scalar:
        """The s at which a line is highest. No derivative passes through it."""
        if self.outlived is None or line.ratios is None:
            return jnp.log(self.count)
        ratios, weights = lax.stop_gradient(line.ratios), self.outlived.weights

        def step(bracket: Bracket) -> Bracket:
            d = jnp.minimum(bracket.x * ratios, 60.0)
            share = jnp.where(d < 0.01, polynomial([1, -1 / 2, 1 / 12, 0, -1 / 720], d), d / (jnp.exp(d) - 1))
            pull, bend = differentiable_sums([weights * share, weights * share * (1 - d - share)])
            excess, slope = bracket.x - self.count - pull, 1 - bend / bracket.x
            return bracket.advance(excess, -excess / slope, epsilon(d) ** 0.35)

        first = Bracket.around(jnp.exp(lax.stop_gradient(start)))
        return jnp.log(iterate(step, first, lambda bracket: bracket.finished, 80)[0].x)


def z_of_one(problem: Problem) -> Scalar:
    """Of the value 1 above the location, at which t is the rate."""
    return -problem.frame.stretch * jnp.log(problem.frame.anchor) - problem.frame.shift
