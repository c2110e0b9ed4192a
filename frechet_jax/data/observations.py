"""One sample of any scheme, as exact values and censored ones."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Flag, Scalar, Values
from frechet_jax.core.records import record, replace, static
from frechet_jax.data.sample import Sample
from frechet_jax.engine.compiler import call_on_devices
from frechet_jax.numerics.sorting import sort
from frechet_jax.numerics.stable import without_subnormals


@record
class Bounds:
    """Values in (lower, upper]. `upper` is None when all are right-censored."""

    lower: Array
    upper: Array | None
    weights: Array

    @property
    def points(self) -> Array:
        """A finite value that stands for each interval, where it has one."""
        if self.upper is None:
            return self.lower
        return jnp.where(jnp.isfinite(self.upper), self.upper, self.lower)


@record
class Observations:
    """Entries of weight zero do not count, and may hold anything. No weights means all ones.

    With entry ages or covariates, every array has a place for each unit.
    """

    values: Array
    weights: Array | None
    censored: Bounds | None
    malformed: Array
    has_frequencies: bool = static()
    bounds_are_values: bool = static(default=False)  # each lower bound is the value in its place
    entry: Array | None = None
    covariates: Array | None = None  # (p, n), and zero for a unit that does not count

    @property
    def units(self) -> Array | None:
        """The weight of each unit, exact or censored, where every array has a place for each."""
        return self.weights if self.censored is None else self.weights + self.censored.weights  # type: ignore[operator]

    @property
    def active(self) -> Array:
        return jnp.ones(self.values.shape, bool) if self.weights is None else self.weights > 0

    @property
    def count(self) -> Scalar:
        """Of the exact values."""
        size = jnp.asarray(len(self.values), self.values.dtype)
        return size if self.weights is None else self.weights.sum()

    @property
    def total(self) -> Scalar:
        """The number of units, exact or censored."""
        return self.count if self.censored is None else self.count + self.censored.weights.sum()

    @property
    def censors(self) -> Flag:
        return jnp.asarray(False) if self.censored is None else jnp.any(self.censored.weights > 0)

    @property
    def points(self) -> tuple[Values, Values | None]:
        return points_of(self.values, self.weights, self.censored)

    @property
    def lowest_upper(self) -> Array:
        """The smallest exact value or upper bound."""
        lowest = jnp.where(self.active, self.values, jnp.inf).min()
        if self.censored is None or self.censored.upper is None:
            return lowest
        return jnp.minimum(lowest, jnp.where(self.censored.weights > 0, self.censored.upper, jnp.inf).min())

    @property
    def highest_lower(self) -> Array:
        """The largest exact value or lower bound."""
        highest = jnp.where(self.active, self.values, -jnp.inf).max()
        if self.censored is None:
            return highest
        return jnp.maximum(highest, jnp.where(self.censored.weights > 0, self.censored.lower, -jnp.inf).max())


def _sorted(sample: Sample, x: Array, counts: Array | None) -> tuple[Array, Array | None]:
    """Ascending, with the entries that do not count last."""
    if counts is None:
        return sort(x), None
    # NaN would sort behind the padding and be lost; -inf is as invalid, and stays in view.
    keys = jnp.where(counts > 0, jnp.where(jnp.isnan(x), -jnp.inf, x), jnp.inf)
    if sample.weights is None:
        return sort(keys), (lax.iota(x.dtype, len(x)) < counts.sum()).astype(x.dtype)
    order = jnp.argsort(lax.stop_gradient(keys))
    return keys[order], counts[order]


def observe(sample: Sample, ordered: bool = False) -> Observations:
    """Apply one sample's censoring scheme, weights and mask. Units with laws of their own are not ordered."""
    sample = jax.tree.map(without_subnormals, sample)
    if sample.by_unit:
        return _observe_units(sample)
    x, counts = jnp.broadcast_to(sample.values, sample.size), sample.counts()
    malformed = jnp.asarray(False)
    if counts is not None and sample.weights is not None:
        malformed = ~jnp.all((counts >= 0) & (counts < jnp.inf))
    frequencies = sample.weights is not None
    if sample.detail is None:
        x, counts = _sorted(sample, x, counts) if ordered else (x, counts)
        return Observations(x, counts, None, malformed, frequencies)

    if sample.scheme == "type2":
        malformed |= jnp.any(jnp.isnan(x) if counts is None else jnp.isnan(x) & (counts > 0))
    if sample.scheme == "type2" or (ordered and sample.scheme == "type1"):
        x, counts = _sorted(sample, x, counts)
    units = jnp.ones_like(x) if counts is None else counts
    exact, censored, wrong = _SCHEMES[sample.scheme](x, sample.detail, units)
    return Observations(
        x, exact, censored, malformed | wrong, frequencies, censored.lower is x and censored.upper is None
    )


def _observed(_: None, sample: Sample) -> Observations:
    return observe(sample)


def observe_on_host(sample: Sample) -> Any:
    """`Observations` that hold NumPy arrays."""
    return jax.device_get(call_on_devices(_observed, None, sample))


def _observe_units(sample: Sample) -> Observations:
    x = jnp.broadcast_to(sample.values, sample.size)
    counts = sample.counts()
    common_end = sample.scheme in _TIMED
    alike = observe(replace(sample, entry=None, covariates=()))
    if sample.scheme == "type2":
        order = jnp.argsort(lax.stop_gradient(x if counts is None else jnp.where(counts > 0, x, jnp.inf)))
        sample, counts = sample.reordered(order), None if counts is None else counts[order]
    bounds, malformed = alike.censored, alike.malformed
    if bounds is not None and common_end:
        survivors = (jnp.ones_like(x) if counts is None else counts) - alike.weights  # type: ignore[operator]
        bounds = Bounds(jnp.broadcast_to(bounds.lower, x.shape), None, survivors)
    counted, entry, covariates = True if counts is None else counts > 0, None, None
    if sample.entry is not None:
        entry = jnp.where(counted, jnp.broadcast_to(sample.entry, x.shape), -jnp.inf)
        # A unit that would have entered after a test's end adds nothing. Any other must have been seen.
        last = alike.values if bounds is None or bounds.upper is None else bounds.points
        malformed |= jnp.any(counted & ~((entry <= last) & (entry < jnp.inf)))
        if bounds is not None:
            bounds = replace(bounds, lower=jnp.where(entry > bounds.lower, entry, bounds.lower))
    if sample.covariates:
        covariates = jnp.stack(
            [jnp.where(counted, jnp.broadcast_to(z, x.shape), 0) for z in sample.covariates]
        )
    return replace(
        alike,
        censored=bounds,
        malformed=malformed,
        bounds_are_values=False,
        entry=entry,
        covariates=covariates,
    )


_TIMED = ("type1", "type2")  # all survivors share one censoring time
Split = tuple[Array, Bounds, Array]


def _type1(x: Array, cutoff: Array, units: Array) -> Split:
    past = x >= cutoff
    survivors = jnp.where(past, units, 0).sum(keepdims=True)
    return jnp.where(past, 0, units), Bounds(cutoff, None, survivors), jnp.isnan(cutoff[0])


def _type2(x: Array, failures: Array, units: Array) -> Split:
    remaining = failures - (jnp.cumsum(units) - units)
    exact = jnp.where(remaining > units, units, jnp.where(remaining > 0, remaining, 0))
    last = x[jnp.sum(exact > 0, keepdims=True) - 1]
    survivors = units.sum() - failures
    return exact, Bounds(last, None, survivors), ~((failures[0] > 0) & (survivors[0] >= 0))


def _progressive(x: Array, removed: Array, units: Array) -> Split:
    withdrawn = jnp.where(units > 0, removed, 0) * units
    return units, Bounds(x, None, withdrawn), ~jnp.all((withdrawn >= 0) & (withdrawn < jnp.inf))


def _right(x: Array, flags: Array, units: Array) -> Split:
    return jnp.where(flags, 0, units), Bounds(x, None, jnp.where(flags, units, 0)), jnp.asarray(False)


def _left(x: Array, flags: Array, units: Array) -> Split:
    censored = Bounds(jnp.full_like(x, -jnp.inf), x, jnp.where(flags, units, 0))
    return jnp.where(flags, 0, units), censored, jnp.any(flags & (units > 0) & ~jnp.isfinite(x))


def _bounds(lower: Array, upper: Array, units: Array) -> Split:
    upper = jnp.broadcast_to(upper, lower.shape)
    exact = lower == upper
    censored = Bounds(
        jnp.where((lower == 0) & (upper < jnp.inf), -jnp.inf, lower), upper, jnp.where(exact, 0, units)
    )
    return jnp.where(exact, units, 0), censored, jnp.any((units > 0) & ~(lower <= upper))


_SCHEMES = {
    "type1": _type1,
    "type2": _type2,
    "progressive": _progressive,
    "right": _right,
    "left": _left,
    "bounds": _bounds,
}


def weighted_sum(weights: Array | None, terms: Array) -> Array:
    return jnp.sum(terms if weights is None else weights * terms)


def points_of(values: Values, weights: Values | None, bounds: Bounds | None) -> tuple[Values, Values | None]:
    """A value for each unit, a censored one by a bound, and its weight. One with no bound weighs nothing."""
    if bounds is None or weights is None:
        return values, weights
    others = jnp.where(jnp.isinf(bounds.points) & (bounds.lower < jnp.inf), 0, bounds.weights)
    points = jnp.where(others > 0, bounds.points, 0)
    if others.shape != values.shape:
        return jnp.concatenate([values, points]), jnp.concatenate([weights, others])
    return jnp.where(weights > 0, values, points), weights + others
