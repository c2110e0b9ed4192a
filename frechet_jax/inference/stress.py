"""Intervals for P(stress < strength), from two independent fits."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import EitherArray, Ends, Pair, Scalar, Stream, in_own_precision
from frechet_jax.core.inputs import Numbers, unknown_choice
from frechet_jax.data.sample import common_batch
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.two_laws import log_probability, probability
from frechet_jax.engine.axes import add_leading_axes
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.loop import map_blocks
from frechet_jax.estimators.table import methods_that
from frechet_jax.fitting.remarks import is_readable
from frechet_jax.fitting.result import Fit, fitted_of
from frechet_jax.inference.information import critical_value, local_covariance, standard_error
from frechet_jax.inference.intervals import DEFAULT_DRAWS, check_level, warn_of_gaps
from frechet_jax.inference.resampling import (
    bootstrap_laws,
    central_quantiles,
    check_draws,
    repeatable,
    row_numbers,
)
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.implicit import stop_gradient_unless
from frechet_jax.numerics.streams import stream_of, substream

STRESS_KINDS = ("wald", "transformed", "bootstrap")


def _log_odds(stress: Law, strength: Law) -> Array:
    """Each probability is integrated for itself, since neither is accurate as one minus the other."""
    if jax.tree.structure(stress) != jax.tree.structure(strength):  # type: ignore[operator]
        return log_probability(stress, strength) - log_probability(strength, stress)
    pair = jax.tree.map(lambda *leaves: jnp.stack(leaves), stress, strength)
    both = jax.vmap(log_probability)(pair, jax.tree.map(jnp.flip, pair))  # compiled once
    return both[0] - both[1]


def delta_method(stress: Fitted, strength: Fitted) -> tuple[Scalar, Scalar]:
    """The log odds and their standard error."""
    split = len(stress.model.free)

    def odds(step: Array) -> tuple[Array, Array]:
        moves = tuple(step)
        value = _log_odds(
            stress.model.as_seen(stress.model.nearby(stress.law, moves[:split])),
            strength.model.as_seen(strength.model.nearby(strength.law, moves[split:])),
        )
        return value, value

    gradient, value = jax.jacfwd(odds, has_aux=True)(
        jnp.zeros(split + len(strength.model.free), stress.dtype)
    )
    variance = jnp.zeros_like(value)
    for fitted, part in ((stress, gradient[:split]), (strength, gradient[split:])):
        if fitted.model.free:
            variance += standard_error(part, local_covariance(fitted)) ** 2
    return value, jnp.where(jnp.isinf(value), 0.0, jnp.sqrt(variance))


def delta_ends(kind: str, odds: Scalar, error: Scalar, level: Scalar) -> Pair:
    reach, p = jnp.asarray([-1, 1], level.dtype) * critical_value(level) * error, jax.nn.sigmoid(odds)
    return p + reach * p * jax.nn.sigmoid(-odds) if kind == "wald" else jax.nn.sigmoid(odds + reach)


def _row(config: tuple[str, int], rows: tuple[Fitted, Fitted, Array], level: Scalar, stream: Stream) -> Ends:
    kind, draws = config
    ok = rows[0].ok & rows[1].ok
    stress, strength, number = stop_gradient_unless(ok, rows)
    if kind == "bootstrap":
        own = substream(stream, number)
        laws = [
            fitted.model.as_seen(bootstrap_laws(fitted, jnp.uint32(i), own, draws))
            for i, fitted in enumerate((stress, strength))
        ]
        ends = central_quantiles(map_blocks(lambda pair: probability(*pair), laws, 32), level)
    else:
        ends = delta_ends(kind, *delta_method(stress, strength), level)
    return jnp.where(ok, ends[0], jnp.nan), jnp.where(ok, ends[1], jnp.nan)


def stress_ends(
    stress: Fitted,
    strength: Fitted,
    kind: str,
    level: EitherArray,
    stream: EitherArray | None,
    draws: int | None,
    numbers: EitherArray | None = None,
) -> Ends:
    batch = common_batch({"stress": stress.batch, "strength": strength.batch})
    width = 2000 + stress.sample.size + strength.sample.size
    if kind == "bootstrap":
        stress, strength = repeatable(stress), repeatable(strength)
        draws = check_draws(draws, DEFAULT_DRAWS[kind], level)
        width *= draws
    if numbers is None:
        numbers = row_numbers(batch)
    fits = [add_leading_axes(fitted, len(batch) - len(fitted.batch)) for fitted in (stress, strength)]
    return map_rows(_row, (kind, draws), (*fits, numbers), batch, width, level, stream)


@in_own_precision
def stress_strength_interval(
    stress: Fit,
    strength: Fit,
    level: Numbers = 0.95,
    *,
    kind: str = "transformed",
    key: Array | None = None,
    draws: int | None = None,
) -> Ends:
    """Lower and upper confidence limits for R = P(stress < strength).

    Args:
        stress, strength: fits to independent samples. Their batch shapes broadcast.
        level: the confidence, between 0 and 1.
        kind: "transformed" is the delta method on log(R / (1 - R)), which stays inside [0, 1], and "wald" is
            the same on R. Both need two maximum-likelihood fits. "bootstrap" serves any methods.
        key, draws: for "bootstrap", a JAX random key and the number of refits, by default 999.

    >>> import frechet_jax as fj
    >>> fit = fj.fit([3.0] * 8, shape=1.0)  # against itself, the log odds are 0 ± 1/2
    >>> print("{:.3f} to {:.3f}".format(*fj.stress_strength_interval(fit, fit)))
    0.273 to 0.727
    """
    fits = fitted_of(stress, "stress"), fitted_of(strength, "strength")
    if any(fitted.model.slopes for fitted in fits):
        raise ValueError("a stress-strength interval needs fits without covariates")
    if kind not in STRESS_KINDS:
        raise unknown_choice("kind of stress-strength interval", kind, STRESS_KINDS)
    if kind != "bootstrap" and not all(fitted.recipe.estimator.maximises_likelihood for fitted in fits):
        able = methods_that("maximises_likelihood")
        raise ValueError(f"kind {kind!r} needs two fits by {able!r}; for other methods use kind='bootstrap'")
    if fits[0].dtype != fits[1].dtype:
        raise ValueError(f"the fits differ in precision: {fits[0].dtype} and {fits[1].dtype}")
    stream = stream_of(key) if kind == "bootstrap" else None
    ends = stress_ends(*fits, kind, check_level(level, fits[0].dtype), stream, draws)
    if is_readable((stress.status, strength.status)):
        warn_of_gaps(np.asarray(stress.status) | np.asarray(strength.status), ends, kind)
    return ends
