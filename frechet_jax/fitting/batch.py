"""The one route to a batch of fits, for `fit`, studies and tables alike; and the way back to each row."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Code, EitherArray, Shape, Tree, Values, cast, is_traced, select
from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.core.records import replace
from frechet_jax.data.sample import Sample, common_batch, padded
from frechet_jax.engine.axes import (
    add_leading_axes,
    broadcast_shapes,
    compact,
    flattened,
    unflattened,
    with_rank,
)
from frechet_jax.engine.batching import map_rows, map_solutions, reduce_rows
from frechet_jax.engine.blocks import block_rows, on_cpu
from frechet_jax.engine.devices import kept_for_reuse
from frechet_jax.engine.meshes import is_concrete_here
from frechet_jax.engine.ragged import can_regroup, map_groups, repeat_index, take_values
from frechet_jax.fitting.recipe import with_fingerprint
from frechet_jax.models.fitted import (
    Estimate,
    Fitted,
    MethodNumbers,
    Recipe,
    Row,
    solve_row,
    tangent_row,
)
from frechet_jax.models.model import KnownValues, L, Model
from frechet_jax.numerics.implicit import stop_gradient_unless

Result = TypeVar("Result")
PADDED_VALUES = 4096
MOST_KEPT_POSTERIORS = 2**16
_FEWEST_RETRIED = 16  # rows, so that any few share one compilation
MAX_REPEATED_VALUES = 10**8


def known_arrays(model: Model, known: Mapping[str, Numbers], dtype: np.dtype) -> KnownValues:
    """A field of the law that is no parameter is a limit of its window, and may be infinite."""

    def convert(name: str, value: Numbers) -> EitherArray:
        is_parameter = name in model.parameters
        array = as_array(value, name if is_parameter else "truncation")
        is_number = isinstance(array, np.ndarray) and array.ndim == 0
        if is_number and (math.isnan(array) or (is_parameter and not model.ranges[name].holds(float(array)))):
            raise ValueError(f"a fixed {name if is_parameter else 'truncation'} cannot be {value!s}")
        return cast(array, dtype)

    return {name: convert(name, value) for name, value in known.items()}  # type: ignore[misc]


def split_recipe(recipe: Recipe[L], dtype: np.dtype, rank: int = 0) -> tuple[Recipe[L], MethodNumbers]:
    """Without its estimator's numbers, and those as arrays. One that the dtype cannot hold is infinite."""
    estimator, numbers = recipe.estimator.split()
    if not numbers:
        return recipe, {}

    def convert(value: Tree) -> Tree:
        vanishes = (
            not is_traced(value) and 0 < abs(value) < float(np.finfo(dtype).tiny) and dtype == np.float32
        )
        return with_rank(cast(as_array(np.inf if vanishes else value, "a prior"), dtype), rank)

    return replace(recipe, estimator=estimator), {name: convert(value) for name, value in numbers.items()}


def _is_worth_padding(recipe: Recipe, sample: Sample, known: KnownValues, batch: Shape) -> bool:
    """For so few values, the call costs more than the padding, and a compilation far more."""
    count = math.prod(batch) * sample.size
    few = isinstance(count, int) and 0 < count <= PADDED_VALUES
    arrays = [sample.values, sample.detail, sample.weights, sample.where, sample.entry]
    arrays += [*sample.covariates, *known.values()]
    return few and recipe.estimator.takes_masks and all(map(is_concrete_here, arrays))


def can_keep_posteriors(scheme: str, batch: Shape) -> bool:
    """A complete sample's takes about 2 kB, and a censored one's 20 kB."""
    count = math.prod(batch)
    return isinstance(count, int) and count * (1 if scheme == "complete" else 16) <= MOST_KEPT_POSTERIORS


def solve_rows(recipe: Recipe[L], rows: Row, batch: Shape) -> Estimate[L]:
    """A CPU may read a caller's array in place, so there every fit takes checksums while it is in cache."""
    concrete = all(map(is_concrete_here, jax.tree.leaves(rows)))
    keeps = concrete and recipe.estimator.has_posterior and can_keep_posteriors(rows[0].scheme, batch)
    own = replace(recipe, keeps_posterior=keeps, takes_checksum=concrete and on_cpu())
    return map_solutions(solve_row, tangent_row, own, rows, batch, recipe.width(rows[0]))


def _solve_as_refits(recipe: Recipe[L], rows: Row, batch: Shape) -> Estimate[L]:
    """With the rows padded to a block, so that the program is the one that refits will need."""
    count, block = math.prod(batch), block_rows(recipe.width(rows[0]))
    if count >= block or not on_cpu():  # an accelerator's block is far more than the refits
        return solve_rows(recipe, rows, batch)
    index = np.arange(block) % count
    filled = jax.tree.map(lambda leaf: flattened(np.asarray(leaf), batch)[index], rows)
    filled[0].values[count:] = np.nan  # which is refused with no search
    found = solve_rows(recipe, filled, (block,))
    return unflattened(jax.tree.map(lambda leaf: np.asarray(leaf)[:count], found), batch)


def fit_batch(
    recipe: Recipe[L],
    sample: Sample,
    given: Mapping[str, Numbers],
    may_pad: bool = False,
    refitted: bool = False,
) -> Fitted[L]:
    """Failures are left in the statuses.

    `may_pad` is for a caller whose samples come in any length, and `refitted` for one that will simulate.
    """
    model, dtype = recipe.model, sample.values.dtype
    known = known_arrays(model, given, dtype)
    shapes = {n if n in model.parameters else f"{n} limit": value.shape for n, value in known.items()}
    if batch := common_batch(sample.batch_shapes | shapes):
        sample = jax.tree.map(lambda leaf: with_rank(leaf, len(batch) + 1), sample)
        known = jax.tree.map(lambda leaf: with_rank(leaf, len(batch)), known)
    sample = jax.tree.map(kept_for_reuse, sample)
    recipe, numbers = split_recipe(with_fingerprint(recipe, sample.size, dtype), dtype, len(batch))
    rows = padded(sample) if may_pad and _is_worth_padding(recipe, sample, known, batch) else sample
    if recipe.estimator.takes_masks or (sample.weights is None and sample.where is None):
        estimate = (_solve_as_refits if refitted else solve_rows)(recipe, (rows, known, numbers), batch)
    else:
        estimate = fit_by_length(recipe, sample, known, batch)._replace(notes={})
    posterior, checksum = (estimate.notes.pop(name, None) for name in ("posterior", "checksum"))
    fitted = Fitted(*estimate, sample, numbers, recipe)
    return replace(fitted, posterior=posterior, checksum=checksum if rows is sample else None)


def _only_if_ok(config: tuple[Callable, Hashable], rows: tuple, *shared: Tree) -> Tree:
    (kernel, inner), ok = config, rows[0].ok
    result = kernel(inner, *stop_gradient_unless(ok, rows), *shared)
    return jax.tree.map(
        lambda leaf: leaf if jnp.issubdtype(leaf.dtype, jnp.integer) else jnp.where(ok, leaf, jnp.nan), result
    )


def rows_of(fitted: Fitted, *extras: Tree) -> tuple[tuple, Shape]:
    """A fit and some scalars for each sample, at one rank; and the batch that they broadcast to."""
    own, shapes = fitted.batch, [leaf.shape for leaf in jax.tree.leaves(extras)]
    try:
        batch = broadcast_shapes(own, *shapes)
    except ValueError:
        raise ValueError(
            f"arrays of shapes {shapes} do not broadcast with the batch, of shape {own}: "
            "for several values for each sample, give them leading axes, as in periods[:, None]"
        ) from None
    extras = jax.tree.map(lambda leaf: with_rank(leaf, len(batch)), extras)
    return (add_leading_axes(fitted, len(batch) - len(own)), *extras), batch


def map_fitted(
    kernel: Callable[..., Result],
    config: Hashable,
    fitted: Fitted,
    *extras: Tree,
    shared: tuple = (),
    width: int = 0,
) -> Result:
    """`kernel(config, fitted, *extras, *shared)` for each sample, and NaN for the failed ones.

    The extras are scalars for each sample. Their shapes broadcast with the batch, and may extend it.
    """
    rows, batch = rows_of(fitted, *extras)
    return map_rows(_only_if_ok, (kernel, config), rows, batch, width or fitted.sample.size, *shared)


def _has_gaps(_: None, rows: tuple[Array, list[Array]], counted: Array) -> Array:
    """Asked on an accelerator, so that results with no gap stay there."""
    status, leaves = rows
    return jnp.any(jnp.isnan(jnp.stack(leaves)).any(0) & (status == 0) & counted)


def retry_nans(found: Result, fitted: Fitted, extra: Tree, again: Callable[[Fitted, Tree], Result]) -> Result:
    """`found` has scalars from `map_fitted`. Fitted rows with a NaN there are run `again`."""
    leaves, structure = jax.tree.flatten(found)
    batch, own = leaves[0].shape, len(fitted.batch)
    on_card = not on_cpu() and batch == fitted.batch and own == 1
    if on_card and not reduce_rows(_has_gaps, None, (fitted.status, leaves)):
        return found
    gaps = np.any([np.isnan(np.asarray(leaf)) for leaf in leaves], axis=0) & (np.asarray(fitted.status) == 0)
    if not gaps.any():
        return found
    if gaps.size == 1:
        return again(fitted, extra)
    count = int(gaps.sum())
    rows = tuple(np.resize(index, max(count, _FEWEST_RETRIED)) for index in np.nonzero(gaps))

    def taken(rank: int) -> Callable:
        return lambda leaf: np.broadcast_to(leaf, batch + np.shape(leaf)[rank:])[rows]

    better = jax.tree.leaves(again(jax.tree.map(taken(own), fitted), jax.tree.map(taken(len(batch)), extra)))
    mended = [np.array(leaf) for leaf in leaves]
    for whole, part in zip(mended, better, strict=True):
        whole[gaps] = np.asarray(part)[:count]
    return jax.tree.unflatten(
        structure,
        [
            jax.device_put(new, old.sharding if old.committed else None)
            for new, old in zip(mended, leaves, strict=True)
        ],
    )


def whole_counts(sample: Sample, batch: Shape, purpose: str) -> np.ndarray:
    """How often each value occurs; it broadcasts to (*batch, n). Impossible weights count nothing."""
    if is_traced((sample.weights, sample.where)):
        raise ValueError(f"{purpose} needs concrete weights and masks: close over them, do not trace them")
    weights, where = (
        part if part is None else compact(np.asarray(part), len(batch))
        for part in (sample.weights, sample.where)
    )
    counts = np.ones(()) if weights is None else weights
    counts = with_rank(counts if where is None else np.where(where, counts, 0), len(batch) + 1)
    counts = np.broadcast_to(counts, (*counts.shape[:-1], sample.size))
    counts = np.where(np.all((counts >= 0) & (counts < np.inf), axis=-1, keepdims=True), counts, 0)
    if np.any(counts != np.floor(counts)):
        raise ValueError(f"{purpose} needs whole-number weights, which count repeats")
    rows = math.prod(size for size in batch if not jax.export.is_symbolic_dim(size))
    if counts.sum(axis=-1).max(initial=0) * rows > MAX_REPEATED_VALUES:
        raise ValueError(
            f"{purpose} repeats each value by its weight, and takes {MAX_REPEATED_VALUES:,} in all"
        )
    return counts.astype(int)


def _fit_in_place(
    recipes: tuple[tuple[int, Recipe[L]], ...], row: tuple[Values, Code, KnownValues]
) -> Estimate[L]:
    """Fit the row at every length that the batch has, and keep its own."""
    values, own, known = row
    x = jnp.where(own > 0, values, jnp.nan)
    fits = [(own == n, solve_rows(recipe, (Sample(x[: max(1, n)]), known, {}), ())) for n, recipe in recipes]
    return functools.reduce(lambda chosen, pair: select(pair[0], pair[1], chosen), fits[1:], fits[0][1])


def fit_by_length(recipe: Recipe[L], sample: Sample, known: KnownValues, batch: Shape) -> Estimate[L]:
    """Fit the rows of each length together. This compiles once for each distinct length."""
    index, mask = repeat_index(whole_counts(sample, batch, recipe.estimator.name))
    values, lengths = take_values(sample.values, index), np.asarray(mask.sum(axis=-1, dtype=np.int32))
    recipes = {n: with_fingerprint(recipe, max(1, n), values.dtype) for n in np.unique(lengths).tolist()}

    def fit_group(length: int, rows: tuple, batch: Shape) -> Estimate[L]:
        x = rows[0][..., :length] if length else np.full((*batch, 1), np.nan, values.dtype)
        return solve_rows(recipes[length], (Sample(x), rows[1], {}), batch)  # type: ignore[arg-type]

    if list(recipes) == [values.shape[-1]]:
        return fit_group(values.shape[-1], (values, known), batch)
    if can_regroup((values, known), batch):
        return map_groups(fit_group, lengths, (values, known), batch)
    width = len(recipes) * values.shape[-1]
    return map_rows(_fit_in_place, tuple(recipes.items()), (values, lengths, known), batch, width)
