"""Intervals for P(stress < strength), from two independent fits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.data.sample import common_batch
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.stress_strength import log_probability, probability
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.loop import map_blocks
from frechet_jax.engine.precision import in_own_precision
from frechet_jax.estimators.table import unknown_choice
from frechet_jax.fitting.remarks import is_readable
from frechet_jax.fitting.result import Fit, checked, lead
from frechet_jax.inference.bootstrap import bootstrap_laws, repeatable
from frechet_jax.inference.exact import central_quantiles
from frechet_jax.inference.information import local_covariance, nearby, standard_error
from frechet_jax.inference.intervals import DEFAULT_DRAWS, check_level, warn_of_gaps
from frechet_jax.inference.resampling import check_draws, row_numbers
from frechet_jax.inference.wald import Ends, critical_value
from frechet_jax.numerics.implicit import gate
from frechet_jax.numerics.streams import stream_of, substream

STRESS_KINDS = ("wald", "transformed", "bootstrap")


def _log_odds(stress: Law, strength: Law) -> Array:
    """Each probability is integrated for itself, since neither is accurate as one minus the other."""
    if type(stress) is not type(strength):
        return log_probability(stress, strength) - log_probability(strength, stress)
    pair = jax.tree.map(lambda *leaves: jnp.stack(leaves), stress, strength)
    both = jax.vmap(log_probability)(pair, jax.tree.map(jnp.flip, pair))  # compiled once
    return both[0] - both[1]


def delta_method(stress: Fit, strength: Fit) -> tuple[Array, Array]:
    """The log odds and their standard error."""
    split = len(stress.free)

    def odds(step: Array) -> tuple[Array, Array]:
        moves = tuple(step)
        value = _log_odds(
            nearby(stress.dist, stress.free, moves[:split]),
            nearby(strength.dist, strength.free, moves[split:]),
        )
        return value, value

    gradient, value = jax.jacfwd(odds, has_aux=True)(
        jnp.zeros(split + len(strength.free), stress.shape.dtype)
    )
    variance = jnp.zeros_like(value)
    for row, part in ((stress, gradient[:split]), (strength, gradient[split:])):
        if row.free:
            variance += standard_error(part, local_covariance(row)) ** 2
    return value, jnp.where(jnp.isinf(value), 0.0, jnp.sqrt(variance))


def delta_ends(kind: str, odds: Array, error: Array, level: Array) -> Array:
    reach, p = jnp.asarray([-1, 1], level.dtype) * critical_value(level) * error, jax.nn.sigmoid(odds)
    return p + reach * p * jax.nn.sigmoid(-odds) if kind == "wald" else jax.nn.sigmoid(odds + reach)


def _row(config: tuple[str, int], rows: tuple[Fit, Fit, Array], level: Array, stream: Array) -> Ends:
    kind, draws = config
    ok = rows[0].ok & rows[1].ok
    stress, strength, number = gate(ok, rows)
    if kind == "bootstrap":
        own = substream(stream, number)
        laws = [
            bootstrap_laws(row, substream(own, jnp.uint32(i)), draws)
            for i, row in enumerate((stress, strength))
        ]
        ends = central_quantiles(map_blocks(lambda pair: probability(*pair), laws, 32), level)
    else:
        ends = delta_ends(kind, *delta_method(stress, strength), level)
    return jnp.where(ok, ends[0], jnp.nan), jnp.where(ok, ends[1], jnp.nan)


def stress_ends(
    stress: Fit, strength: Fit, kind: str, level: Any, stream: Any, draws: Any, numbers: Any = None
) -> Ends:
    batch = common_batch({"stress": np.shape(stress.status), "strength": np.shape(strength.status)})
    width = 2000 + stress._sample.size + strength._sample.size
    if kind == "bootstrap":
        stress, strength = repeatable(stress), repeatable(strength)
        draws = check_draws(draws, DEFAULT_DRAWS[kind], level)
        width *= draws
    if numbers is None:
        numbers = row_numbers(batch)
    fits = [lead(fit, len(batch) - np.ndim(fit.status)) for fit in (stress, strength)]
    return map_rows(_row, (kind, draws), (*fits, numbers), batch, width, level, stream)


@in_own_precision
def stress_strength_interval(
    stress: Fit,
    strength: Fit,
    level: Any = 0.95,
    *,
    kind: str = "transformed",
    key: Any = None,
    draws: Any = None,
) -> tuple[Array, Array]:
    """Confidence limits for P(stress < strength).

    The default is the delta method on the log odds, which stays inside [0, 1] and needs two
    maximum-likelihood fits. kind="bootstrap" serves any methods.
    """
    fits = checked(stress, "stress"), checked(strength, "strength")
    if kind not in STRESS_KINDS:
        raise unknown_choice("kind of stress-strength interval", kind, STRESS_KINDS)
    if kind != "bootstrap" and any(fit._setup.estimator.name != "mle" for fit in fits):
        raise ValueError(f"kind {kind!r} needs two fits by 'mle'; for other methods use kind='bootstrap'")
    if stress.shape.dtype != strength.shape.dtype:
        raise ValueError(f"the fits differ in precision: {stress.shape.dtype} and {strength.shape.dtype}")
    stream = stream_of(key) if kind == "bootstrap" else None
    ends = stress_ends(stress, strength, kind, check_level(level, stress.shape.dtype), stream, draws)
    if is_readable((stress.status, strength.status)):
        warn_of_gaps(np.asarray(stress.status) | np.asarray(strength.status), ends, kind)
    return ends
