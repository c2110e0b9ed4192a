"""Exact intervals, from one simulation of a model's pivots for all samples of the same design."""

import dataclasses
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Code, EitherArray, Ends, Pair, Scalar, Stream, Tree, is_traced
from frechet_jax.core.records import replace
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import dtype_of
from frechet_jax.engine.axes import broadcast_shapes, compact, with_rank
from frechet_jax.engine.batching import map_rows, reduce_rows
from frechet_jax.engine.blocks import on_cpu
from frechet_jax.engine.meshes import is_concrete_here
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.inference.resampling import central_quantiles, resample, simulate
from frechet_jax.inference.targets import Level, Parameter, Reliability, Target
from frechet_jax.models.fitted import Estimate, Fitted, Recipe, Row
from frechet_jax.models.model import Model
from frechet_jax.models.pivots import VARIATES, Errors, Pivots, PivotTable, has_pivots

Result = TypeVar("Result")
PIVOTAL_SCHEMES = ("complete", "type2", "progressive")
Kept = TypeVar("Kept", Errors, PivotTable)
_FEW_DESIGNS = 256  # up to so many are simulated and remembered one by one
_MOST_KEPT_BYTES = 2**27


def why_not_pivotal(recipe: Recipe, scheme: str) -> str | None:
    if not recipe.estimator.equivariant:
        return f"method {recipe.estimator.name!r} has no pivot"
    if not has_pivots(recipe.model):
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


def _extremes(_: None, table: Array, counted: Array) -> tuple[Array, Array]:
    return table.min(0, keepdims=True), table.max(0, keepdims=True)  # the padding repeats a row


def _host_table(fitted: Fitted) -> np.ndarray:
    """If an accelerator's samples all have one design, as a study's do, only that comes back."""
    sample, batch = fitted.sample, fitted.batch
    on_card = not on_cpu() and isinstance(sample.detail, Array) and len(batch) == 1
    if on_card and all(map(is_concrete_here, jax.tree.leaves(fitted))) and batch != (0,):
        table: Tree = map_rows(_own_design, None, sample, batch, sample.size)
        least, most = jax.device_get(reduce_rows(_extremes, None, table))
        if np.array_equal(least, most):
            return least
    compacted = jax.tree.map(lambda leaf: compact(leaf, len(batch)), sample)
    return np.asarray(_design_table(compacted, fitted.dtype, np))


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
        rows = _host_table(fitted)
        distinct, index = np.unique(rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True)
        return use(
            options,
            fitted,
            _as_designs(distinct),
            index.reshape(rows.shape[:-1]).astype(np.int32),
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


def _one_draw(config: tuple, row: tuple[Array, Array], designs: Designs, stream: Stream) -> Row:
    model, scheme, size, masked = config
    index, draw = row
    law, positions = Pivots(model).unit_law(designs.counts.dtype), lax.iota(designs.counts.dtype, size)
    detail = None if scheme == "complete" else designs.details[index]
    design = Sample(positions, detail, None, positions < designs.counts[index] if masked else None, scheme)
    return resample(design, law, stream, draw), model.known_of(law), {}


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
    config = (fitted.model, fitted.sample.scheme, size, fitted.sample.where is not None)
    rows = (np.arange(count, dtype=np.int32)[:, None], np.arange(draws, dtype=np.uint32)[None])
    return simulate(_one_draw, config, fitted.recipe, measure, rows, (count, draws), size, designs, stream)


@dataclasses.dataclass(frozen=True)
class _ErrorsOf:
    """A fit to a sample from the model's unit law."""

    model: Model

    def __call__(self, estimate: Estimate, _: Sample) -> Errors:
        pivots = Pivots(self.model)
        return pivots.errors(pivots.unit_law(dtype_of(estimate.law)), estimate.law)


def _table_entry(_: None, row: tuple[Code, Scalar], errors: Errors, level: Scalar) -> Pair:
    index, variate = row
    ratio, shift = errors.ratio[index], errors.shift[index]
    return central_quantiles(jnp.where(jnp.isnan(variate), ratio, (variate - shift) * ratio), level)


def _tabulate(errors: Errors, level: Scalar) -> PivotTable:
    """A table for each design."""
    count, draws = errors.ratio.shape
    variates = np.r_[np.nan, VARIATES].astype(errors.ratio.dtype)  # NaN asks for the ratio
    rows = (np.arange(count, dtype=np.int32)[:, None], variates[None])
    entries = map_rows(_table_entry, None, rows, (count, len(variates)), draws, errors, level)
    table: Tree = (
        np.asarray(entries) if is_concrete_here(entries) else entries
    )  # slicing then compiles nothing
    return PivotTable(table[:, 0], table[:, 1:])


def _from_table(_: None, fitted: Fitted, target: Target, index: Code, tables: PivotTable) -> Ends:
    pivots, table = Pivots(fitted.model), PivotTable(tables.ratio[index], tables.reach[index])
    if isinstance(target, Parameter):
        lower, upper = pivots.limits(target.name, fitted.law, table)
    elif isinstance(target, Level):
        unit = pivots.unit_law(fitted.dtype)
        lower, upper = pivots.values_at(
            fitted.law, table.estimated_variates(pivots.variate(unit, target(unit)))
        )
    else:
        variates = table.true_variates(pivots.variate(fitted.law, target.t))  # type: ignore[attr-defined]
        inner = jnp.exp(pivots.axis.standard.logsf(jnp.clip(variates, -1e6, 1e6)))
        lower, upper = jnp.where(jnp.abs(variates) > 1e5, (variates < 0).astype(inner.dtype), inner)
    return lower, upper


def _from_errors(_: None, fitted: Fitted, target: Target, index: Code, errors: Errors, level: Scalar) -> Ends:
    pivots, own = Pivots(fitted.model), Errors(errors.ratio[index], errors.shift[index])
    lower, upper = central_quantiles(jax.vmap(lambda e: target(pivots.undone(fitted.law, e)))(own), level)
    return lower, upper


_recent: dict[tuple, Tree] = {}


def _size(tree: Tree) -> int:
    return sum(leaf.nbytes for leaf in tree)


def _remembered(key: tuple | None, compute: Callable[[], Kept]) -> Kept:
    """Several targets, and every chunk of a study or a grid, share one simulation."""
    found = _recent.get(key or ())
    if found is None:
        found = compute()
        if key and not is_traced(found) and _size(found) <= _MOST_KEPT_BYTES // 8:
            found = jax.device_get(found)  # tied to no device or mesh
            if len(_recent) >= 4 * _FEW_DESIGNS or sum(map(_size, [*_recent.values()])) > _MOST_KEPT_BYTES:
                _recent.clear()
            _recent[key] = found
    return found


def exact_interval(
    fitted: Fitted, target: Target, level: EitherArray, stream: EitherArray | None, draws: int
) -> Ends:
    return by_design(_for_designs, draws, fitted, target, level, stream, draws=draws)


def _for_designs(
    draws: int, fitted: Fitted, designs: Designs, index: Array, target: Target, level: Scalar, stream: Stream
) -> Ends:
    concrete = not is_traced((designs, stream, level))

    def key(designs: Designs, *more: Scalar) -> tuple | None:
        numbers = (np.asarray(part).tobytes() for part in (*designs, stream, *more))
        return (fitted.recipe, fitted.sample.scheme, fitted.dtype, draws, *numbers) if concrete else None

    def errors(designs: Designs) -> Errors:
        measure = _ErrorsOf(fitted.model)
        return _remembered(key(designs), lambda: simulate_designs(fitted, designs, stream, draws, measure))

    def tabulated(designs: Designs) -> PivotTable:
        return _remembered(key(designs, level), lambda: _tabulate(errors(designs), level))

    if not isinstance(target, Parameter | Level | Reliability):
        shared = (errors(designs), level)
        return map_fitted(_from_errors, None, fitted, target, index, shared=shared, width=draws)
    if concrete and 1 < len(designs.counts) <= _FEW_DESIGNS:
        each = [
            tabulated(Designs(counts[None], details[None])) for counts, details in zip(*designs, strict=True)
        ]
        tables = jax.tree.map(lambda *parts: (jnp if is_traced(parts) else np).concatenate(parts), *each)
    else:
        tables = tabulated(designs)
    estimates = replace(fitted, sample=None)  # so that other samples reuse the kernel
    return map_fitted(_from_table, None, estimates, target, index, shared=(tables,), width=len(VARIATES))
