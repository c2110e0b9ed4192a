"""Exact intervals, from simulated pivots.

A = shape ratio and M = shape * log(scale ratio) have the same law at any true parameters. So has
(u - M) A, which is how far the true quantile at Gumbel variate u lies from the estimated scale, in
estimated units. One table of its quantiles against u serves every quantile and, read backwards, every
reliability.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law
from frechet_jax.engine.batching import map_rows
from frechet_jax.fitting.result import Fit, map_fit, with_sample
from frechet_jax.fitting.row import Estimate
from frechet_jax.inference.designs import Designs, by_design, simulate_designs
from frechet_jax.inference.targets import Function, Level, Parameter, Reliability, Target
from frechet_jax.inference.wald import Ends
from frechet_jax.numerics.arrays import is_traced
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.sorting import quantiles
from frechet_jax.numerics.stable import times_exp

_VARIATES = np.r_[-1e6, np.sinh(np.linspace(-6, 6, 97)), 1e6]
_LEAST_USABLE_SHARE = 0.9


class _Table(NamedTuple):
    """Lower and upper quantiles for each design: of A, and of (u - M) A at each variate."""

    shape_ratio: Array
    reach: Array


def central_quantiles(values: Array, level: Array) -> Array:
    """NaN when too many draws failed for the rest to stand for them, or too few were made for the level."""
    usable = jnp.sum(~jnp.isnan(values), dtype=values.dtype)
    enough = (usable >= _LEAST_USABLE_SHARE * len(values)) & ((usable + 1) * (1 - level) > 0.999)
    return jnp.where(enough, quantiles(values, jnp.stack([1 - level, 1 + level]) / 2), jnp.nan)


def plausible_law(dist: Law, shape_ratio: Array, scale_error: Array) -> Law:
    """The true law, had the estimate `dist` come with these errors."""
    shape = dist.shape / shape_ratio
    return replace(dist, shape=shape, scale=times_exp(dist.scale, -scale_error / shape))


def _pivots(estimate: Estimate, _: Sample) -> tuple[Array, Array]:
    return estimate.shape, jnp.log(estimate.scale)


def _table_entry(_: None, row: tuple, pivots: tuple[Array, Array], level: Array) -> Array:
    index, variate = row
    ratio, error = pivots[0][index], pivots[1][index]
    return central_quantiles(jnp.where(jnp.isnan(variate), ratio, (variate - error) * ratio), level)


def _tabulate(pivots: tuple[Array, Array], level: Array) -> _Table:
    count, draws = pivots[0].shape
    variates = np.r_[np.nan, _VARIATES].astype(pivots[0].dtype)  # NaN asks for the shape ratio
    rows = (np.arange(count, dtype=np.int32)[:, None], variates[None])
    entries = map_rows(_table_entry, None, rows, (count, len(variates)), draws, pivots, level)
    return _Table(entries[:, 0], entries[:, 1:])


def _from_table(_: None, row: Fit, target: Target, index: Array, table: _Table) -> Ends:
    variates, (low, high) = jnp.asarray(_VARIATES, row.shape.dtype), table.reach[index].T
    if isinstance(target, Parameter) and target.name == "shape":
        return row.shape / table.shape_ratio[index, 1], row.shape / table.shape_ratio[index, 0]
    if isinstance(target, Reliability) or (isinstance(target, Parameter) and target.name == "rate"):
        variate = -target.link(row.dist, row)
        ends = (
            jnp.where(jnp.isinf(variate), variate, jnp.interp(variate, reach, variates))
            for reach in (low, high)
        )
        lower, upper = (jnp.where(jnp.isnan(low[0]), jnp.nan, target.unlink(-end, row)) for end in ends)
        return lower, upper
    variate, origin = (target.variate(), row.loc) if isinstance(target, Level) else (0 * row.shape, 0.0)
    lower, upper = (
        times_exp(row.scale, jnp.interp(variate, variates, reach) / row.shape) for reach in (low, high)
    )
    return origin + lower, origin + upper


def _from_pivots(_: None, row: Fit, target: Target, index: Array, pivots: tuple, level: Array) -> Ends:
    values = jax.vmap(lambda *errors: target(plausible_law(row.dist, *errors)))(
        pivots[0][index], pivots[1][index]
    )
    lower, upper = central_quantiles(values, level)
    return lower, upper


_recent: dict[tuple, Any] = {}


def _remembered(key: tuple | None, compute: Callable[[], Any]) -> Any:
    """Several targets, and every chunk of a study, share one simulation."""
    found = _recent.get(key or ())
    if found is None:
        found = compute()
        if key and not is_traced(found) and sum(leaf.nbytes for leaf in found) <= 2**24:
            found = jax.device_get(found)  # tied to no device or mesh
            if len(_recent) >= 32:
                _recent.clear()
            _recent[key] = found
    return found


def exact_interval(fit: Fit, target: Target, level: Any, stream: Array, draws: int) -> Ends:
    return by_design(_for_designs, draws, fit, target, level, stream, draws=draws)


def _for_designs(
    draws: int, fit: Fit, designs: Designs, index: Any, target: Target, level: Any, stream: Array
) -> Ends:
    key = None
    if not is_traced((designs, stream, level)):
        numbers = (np.asarray(part).tobytes() for part in (*designs, stream))
        key = (fit._setup, fit._sample.scheme, fit.shape.dtype, draws, *numbers)

    def pivots() -> tuple[Array, Array]:
        return _remembered(key, lambda: simulate_designs(fit, designs, stream, draws, _pivots))

    if isinstance(target, Function):
        return map_fit(_from_pivots, None, fit, target, index, shared=(pivots(), level), width=draws)
    table = _remembered(key and (*key, float(level)), lambda: _tabulate(pivots(), level))
    return map_fit(
        _from_table, None, with_sample(fit, None), target, index, shared=(table,), width=len(_VARIATES)
    )
