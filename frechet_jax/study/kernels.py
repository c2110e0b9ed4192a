"""What a study computes for one replication."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.distributions.law import Law
from frechet_jax.distributions.stress_strength import probability
from frechet_jax.estimators.problem import Known
from frechet_jax.fitting.result import Fit, as_fit
from frechet_jax.fitting.row import Setup, fit_row
from frechet_jax.inference.information import local_covariance, sensitivity, standard_error
from frechet_jax.inference.stress import delta_ends, delta_method
from frechet_jax.inference.wald import FROM_INFORMATION, critical_value
from frechet_jax.study.simulate import Source

Kinds = tuple[str, ...]


def target_values(_: None, laws: tuple[Law, ...], targets: tuple) -> Array:
    if len(laws) == 2:
        return probability(*laws)[None]
    return jnp.stack([target(laws[0]) for target in targets])


def from_information(kinds: Kinds, row: Fit, targets: tuple, levels: Array) -> tuple[Array, list]:
    """Standard errors and every interval that needs only the information, from one pass over the data."""
    covariance, z = local_covariance(row), critical_value(levels)
    errors = [standard_error(sensitivity(target, row.dist, row.free)[1], covariance) for target in targets]
    ends = [
        [FROM_INFORMATION[kind](row, t, covariance, z[i]) for t in targets] for i, kind in enumerate(kinds)
    ]
    return jnp.stack(errors), [jnp.asarray(pairs) for pairs in ends]


def from_both_informations(kinds: Kinds, rows: tuple[Fit, Fit], levels: Array) -> tuple[Array, list]:
    odds, error = delta_method(*rows)
    ends = [delta_ends(kind, odds, error, levels[i])[None] for i, kind in enumerate(kinds)]
    return (error * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds))[None], ends


def start_to_finish(
    config: tuple[Setup, Kinds], number: Array, source: Source, known: Known, targets: tuple, levels: Array
) -> tuple[Array, Array, Any]:
    """Draw, fit and measure in one kernel, so that the sample never leaves the cache."""
    (setup, kinds), sample = config, source.one(number)
    row = as_fit(fit_row(setup, (sample, known)), sample, setup)
    inferred = from_information(kinds, row, targets, levels) if setup.estimator.name == "mle" else None
    return row.status, target_values(None, (row.dist,), targets), inferred
