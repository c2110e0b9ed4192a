"""One simulation for all samples of the same design, where the estimator's errors are pivots."""

from collections.abc import Callable, Hashable
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.data.sample import Sample
from frechet_jax.engine.axes import broadcast_shapes, compact, with_rank
from frechet_jax.engine.batching import map_rows
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.inference.resampling import resample
from frechet_jax.models.fitted import Estimate, Fitted, Recipe
from frechet_jax.models.row import fit_row
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.shapes import (
    EitherArray,
    Stream,
    Tree,
)

Result = TypeVar("Result")
PIVOTAL_SCHEMES = ("complete", "type2", "progressive")


def why_not_pivotal(recipe: Recipe, scheme: str) -> str | None:
    if not recipe.estimator.equivariant:
        return f"method {recipe.estimator.name!r} has no pivot"
    if recipe.model.pivots is None:
        return f"{recipe.model.description} has no pivot"
    if scheme not in PIVOTAL_SCHEMES:
        return "only complete, Type-II and progressively censored samples have a pivot"
    return None


class Designs(NamedTuple):
    """The distinct designs of a batch: each one's number of values, and its failures or removals."""

    counts: EitherArray
    details: EitherArray


def _design_table(sample: Sample, dtype: np.dtype, xp: ModuleType) -> EitherArray:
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


def _own_design(_: None, sample: Sample) -> EitherArray:
    return _design_table(sample, sample.values.dtype, jnp)


def _as_designs(table: EitherArray) -> Designs:
    return Designs(table[:, 0], table[:, 1:])


def _alone(config: tuple[Callable, Hashable], fitted: Fitted, extra: Tree, *shared: Tree) -> Tree:
    use, options = config
    designs = _as_designs(_own_design(None, fitted.sample)[None])
    return use(options, fitted, designs, np.zeros((), np.int32), extra, *shared)


def by_design(
    use: Callable[..., Result], options: Hashable, fitted: Fitted, extra: Tree, *shared: Tree, draws: int
) -> Result:
    """`use(options, fitted, designs, index, extra, *shared)`, with the index of each sample's design.

    The sample must have no weights. Traced designs cannot be sorted into kinds: unless they turn out to be
    all alike, each sample gets a simulation of its own.
    """
    sample, batch = fitted.sample, fitted.batch
    if not is_traced(
        (sample.detail, sample.where, sample.values if sample.scheme == "progressive" else None)
    ):
        table = _design_table(jax.tree.map(lambda leaf: compact(leaf, len(batch)), sample), fitted.dtype, np)
        distinct, index = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
        return use(
            options,
            fitted,
            _as_designs(distinct),
            index.reshape(table.shape[:-1]).astype(np.int32),
            extra,
            *shared,
        )
    table = lax.stop_gradient(map_rows(_own_design, None, sample, batch, sample.size))
    first = table.max(range(len(batch)), initial=0)

    def together() -> Result:
        return use(options, fitted, _as_designs(first[None]), np.zeros((), np.int32), extra, *shared)

    def apart() -> Result:
        return map_fitted(_alone, (use, options), fitted, extra, shared=shared, width=draws * sample.size)

    return lax.cond(jnp.all(table == with_rank(first, table.ndim)), together, apart) if batch else together()


def _one_draw(config: tuple, row: tuple[Array, Array], designs: Designs, stream: Stream) -> Tree:
    recipe, scheme, size, masked, measure = config
    index, draw = row
    law, positions = recipe.model.pivots.unit_law(designs.counts.dtype), lax.iota(designs.counts.dtype, size)
    detail = None if scheme == "complete" else designs.details[index]
    design = Sample(positions, detail, None, positions < designs.counts[index] if masked else None, scheme)
    sample = resample(design, law, stream, draw)
    return measure(fit_row(recipe, (sample, recipe.model.known_of(law)), precise=False), sample)


def simulate_designs(
    fitted: Fitted,
    designs: Designs,
    stream: Stream,
    draws: int,
    measure: Callable[[Estimate, Sample], Result],
    size: int = 0,
) -> Result:
    """`measure`, (designs, draws), of fits to samples from the model's unit law."""
    size, count = size or fitted.sample.size, len(designs.counts)
    config = (fitted.recipe, fitted.sample.scheme, size, fitted.sample.where is not None, measure)
    rows = (np.arange(count, dtype=np.int32)[:, None], np.arange(draws, dtype=np.uint32)[None])
    return map_rows(_one_draw, config, rows, (count, draws), size, designs, stream)
