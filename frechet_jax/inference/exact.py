"""Exact intervals, from the simulated errors of a model that has pivots."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import dtype_of
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.meshes import is_at_hand
from frechet_jax.fitting.batch import map_fitted
from frechet_jax.inference.designs import Designs, by_design, simulate_designs
from frechet_jax.inference.targets import Level, Parameter, Reliability, Target
from frechet_jax.models.fitted import Estimate, Fitted
from frechet_jax.models.model import Model
from frechet_jax.models.pivots import VARIATES, Errors, Pivots, PivotTable
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Code, EitherArray, Ends, Pair, Scalar, Stream, Tree, Values
from frechet_jax.numerics.sorting import quantiles

Kept = TypeVar("Kept", Errors, PivotTable)
_LEAST_USABLE_SHARE = 0.9
_FEW_DESIGNS = 256  # up to so many are simulated and remembered one by one
_MOST_KEPT_BYTES = 2**27


def central_quantiles(values: Values, level: Scalar) -> Pair:
    """NaN when too many draws failed for the rest to stand for them, or too few were made for the level."""
    usable = jnp.sum(~jnp.isnan(values), dtype=values.dtype)
    enough = (usable >= _LEAST_USABLE_SHARE * len(values)) & ((usable + 1) * (1 - level) > 0.999)
    return jnp.where(enough, quantiles(values, jnp.stack([1 - level, 1 + level]) / 2), jnp.nan)


def _pivots_of(model: Model) -> Pivots:
    assert model.pivots is not None
    return model.pivots


@dataclasses.dataclass(frozen=True)
class _ErrorsOf:
    """A fit to a sample from the model's unit law."""

    model: Model

    def __call__(self, estimate: Estimate, _: Sample) -> Errors:
        pivots = _pivots_of(self.model)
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
    table: Tree = np.asarray(entries) if is_at_hand(entries) else entries  # slicing then compiles nothing
    return PivotTable(table[:, 0], table[:, 1:])


def _from_table(_: None, fitted: Fitted, target: Target, index: Code, tables: PivotTable) -> Ends:
    pivots, table = _pivots_of(fitted.model), PivotTable(tables.ratio[index], tables.reach[index])
    if isinstance(target, Parameter):
        lower, upper = pivots.limits(target.name, fitted.law, table)
    elif isinstance(target, Level):
        lower, upper = pivots.values_at(fitted.law, table.estimated_variates(target.variate()))
    else:  # a reliability, whose link is minus the Gumbel variate
        lower, upper = target.unlink(-table.true_variates(-target.link(fitted.law, fitted)), fitted)
    return lower, upper


def _from_errors(_: None, fitted: Fitted, target: Target, index: Code, errors: Errors, level: Scalar) -> Ends:
    pivots, own = _pivots_of(fitted.model), Errors(errors.ratio[index], errors.shift[index])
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
