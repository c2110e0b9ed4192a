"""One simulation for all samples of the same design, where the estimator's errors are pivots."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.sample import Sample
from frechet_jax.engine.batching import map_rows
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.result import Fit, map_fit
from frechet_jax.fitting.row import Estimate, Setup, fit_row, make_dist
from frechet_jax.inference.resampling import resample
from frechet_jax.numerics.arrays import broadcast_shapes, compact, is_traced, with_rank

PIVOTAL_SCHEMES = ("complete", "type2", "progressive")


def why_not_pivotal(setup: Setup, scheme: str, truncated: bool) -> str | None:
    if not setup.estimator.equivariant:
        return f"method {setup.estimator.name!r} has no pivot"
    if truncated or "loc" in setup.free:
        return f"a fit with {'truncation' if truncated else 'a free location'} has no pivot"
    if scheme not in PIVOTAL_SCHEMES:
        return "only complete, Type-II and progressively censored samples have a pivot"
    return None


class Designs(NamedTuple):
    """The distinct designs of a batch: each one's number of values, and its failures or removals."""

    counts: Any
    details: Any


def _design_table(sample: Sample, dtype: Any, xp: Any) -> Any:
    """For each sample, its number of values and then its failures or removals."""
    size = sample.size
    where = xp.ones(1, bool) if sample.where is None else xp.asarray(sample.where)
    where = xp.broadcast_to(where, (*where.shape[:-1], size))
    detail = xp.zeros(1, dtype) if sample.detail is None else xp.asarray(sample.detail)
    if sample.scheme == "progressive":
        times, detail, kept = xp.broadcast_arrays(xp.asarray(sample.values), detail, where)
        order = xp.argsort(xp.where(kept, times, np.inf), axis=-1, stable=True)
        detail = xp.take_along_axis(xp.where(kept, detail, 0), order, axis=-1)
    counts = where.sum(axis=-1, keepdims=True).astype(dtype)
    batch = broadcast_shapes(counts.shape[:-1], detail.shape[:-1])
    return xp.concatenate(
        [xp.broadcast_to(part, (*batch, part.shape[-1])) for part in (counts, detail)], axis=-1
    )


def _own_design(_: None, sample: Sample) -> Array:
    return _design_table(sample, sample.values.dtype, jnp)


def _as_designs(table: Any) -> Designs:
    return Designs(table[:, 0], table[:, 1:])


def _alone(config: tuple[Callable, Hashable], row: Fit, extra: Any, *shared: Any) -> Any:
    use, options = config
    designs = _as_designs(_own_design(None, row._sample)[None])
    return use(options, row, designs, np.zeros((), np.int32), extra, *shared)


def by_design(use: Callable, options: Hashable, fit: Fit, extra: Any, *shared: Any, draws: int) -> Any:
    """`use(options, fit, designs, index, extra, *shared)`, with the index of each sample's design.

    The sample must have no weights. Traced designs cannot be sorted into kinds: unless they turn out to be
    all alike, each sample gets a simulation of its own.
    """
    sample, batch = fit._sample, fit.status.shape
    if not is_traced(
        (sample.detail, sample.where, sample.values if sample.scheme == "progressive" else None)
    ):
        table = _design_table(
            jax.tree.map(lambda leaf: compact(leaf, len(batch)), sample), fit.shape.dtype, np
        )
        distinct, index = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
        return use(
            options,
            fit,
            _as_designs(distinct),
            index.reshape(table.shape[:-1]).astype(np.int32),
            extra,
            *shared,
        )
    table = lax.stop_gradient(map_rows(_own_design, None, sample, batch, sample.size))
    first = table.max(range(len(batch)), initial=0)

    def together() -> Any:
        return use(options, fit, _as_designs(first[None]), np.zeros((), np.int32), extra, *shared)

    def apart() -> Any:
        return map_fit(_alone, (use, options), fit, extra, shared=shared, width=draws * sample.size)

    return lax.cond(jnp.all(table == with_rank(first, table.ndim)), together, apart) if batch else together()


def _one_draw(config: tuple, row: tuple[Array, Array], designs: Designs, stream: Array) -> Any:
    setup, scheme, size, masked, measure = config
    index, draw = row
    one = jnp.ones((), designs.counts.dtype)
    positions = jax.lax.iota(one.dtype, size)
    detail = None if scheme == "complete" else designs.details[index]
    design = Sample(positions, detail, None, positions < designs.counts[index] if masked else None, scheme)
    sample = resample(design, make_dist(one, one, 0 * one, None), stream, draw)
    known = Known(
        None if "shape" in setup.free else one, None if "scale" in setup.free else one, 0 * one, None
    )
    return measure(fit_row(setup, (sample, known), precise=False), sample)


def simulate_designs(
    fit: Fit,
    designs: Designs,
    stream: Array,
    draws: int,
    measure: Callable[[Estimate, Sample], Any],
    size: int = 0,
) -> Any:
    """`measure`, (designs, draws), of fits to samples from the law with shape and scale 1."""
    size, count = size or fit._sample.size, len(designs.counts)
    config = (fit._setup, fit._sample.scheme, size, fit._sample.where is not None, measure)
    rows = (np.arange(count, dtype=np.int32)[:, None], np.arange(draws, dtype=np.uint32)[None])
    return map_rows(_one_draw, config, rows, (count, draws), size, designs, stream)
