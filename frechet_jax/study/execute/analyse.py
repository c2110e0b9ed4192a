"""Fit and measure replications: a whole chunk's, or one inside the kernel that draws it."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.data.sample import Sample
from frechet_jax.distributions.stress_strength import probability
from frechet_jax.engine.batching import map_rows
from frechet_jax.fitting.batch import fit_batch, map_fitted
from frechet_jax.inference.information import local_covariance, sensitivity, standard_error
from frechet_jax.inference.stress import delta_ends, delta_method
from frechet_jax.inference.targets import Target
from frechet_jax.inference.wald import FROM_INFORMATION, critical_value
from frechet_jax.models.fitted import Fitted, Recipe
from frechet_jax.numerics.arrays import keeping_input
from frechet_jax.numerics.inputs import Numbers
from frechet_jax.numerics.shapes import Code, EitherArray, Shape, Tree
from frechet_jax.study.execute.simulate import Sampler, course

_QUADRATURE_WIDTH = 1024
Kinds = tuple[str, ...]
Targets = tuple[Target, ...]
Inferred = tuple[Array, list[Array]]  # standard errors (targets,), and each interval's limits (targets, 2)


class Measured(NamedTuple):
    statuses: list[Array]  # for each population
    values: Array  # (targets,)
    inferred: Inferred | None
    course: Array | None = None


def _values(_: None, laws: tuple, targets: Targets) -> Array:
    return probability(*laws)[None] if len(laws) == 2 else jnp.stack([target(laws[0]) for target in targets])


def target_values(laws: tuple, batch: Shape, targets: Targets) -> Array:
    return map_rows(_values, None, laws, batch, _QUADRATURE_WIDTH if len(laws) == 2 else 64, targets)


def _from_information(kinds: Kinds, fitted: Fitted, targets: Targets, levels: Array) -> Inferred:
    """Standard errors and every interval that needs only the information, from one pass over the data."""
    covariance, z = local_covariance(fitted), critical_value(levels)
    errors = [standard_error(sensitivity(target, fitted)[1], covariance) for target in targets]
    ends = [
        [FROM_INFORMATION[kind](fitted, t, covariance, z[i]) for t in targets] for i, kind in enumerate(kinds)
    ]
    return jnp.stack(errors), [jnp.asarray(pairs) for pairs in ends]


def _from_both_informations(kinds: Kinds, fits: tuple[Fitted, Fitted], levels: Array) -> Inferred:
    odds, error = delta_method(*fits)
    ends = [delta_ends(kind, odds, error, levels[i])[None] for i, kind in enumerate(kinds)]
    return (error * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds))[None], ends


def analyse(
    recipe: Recipe,
    kinds: Kinds,
    samples: Sequence[Sample],
    known: Sequence[Mapping[str, Numbers]],
    targets: Targets,
    levels: EitherArray,
) -> tuple[tuple[Fitted, ...], Measured]:
    """There is a sample and its known values for each population. `levels` has one for each kind."""
    fits = tuple(fit_batch(recipe, *pair) for pair in zip(samples, known, strict=True))
    batch, inferred = fits[0].batch, None
    if recipe.estimator.maximises_likelihood and len(fits) == 2:
        inferred = map_rows(_from_both_informations, kinds, fits, batch, _QUADRATURE_WIDTH, levels)
    elif recipe.estimator.maximises_likelihood:
        inferred = map_fitted(_from_information, kinds, fits[0], shared=(targets, levels))
    values = target_values(tuple(fitted.law for fitted in fits), batch, targets)
    return fits, Measured([fitted.status for fitted in fits], values, inferred)


def draw_and_analyse(
    config: tuple[Recipe, Kinds, bool], number: Code, sampler: Sampler, *rest: Tree
) -> Measured:
    """The same as one kernel, so that a sample never leaves the cache. It may note the test's course too."""
    sample = sampler.one(number)
    measured = analyse(*config[:2], [sample], *rest)[1]
    inferred = jax.tree.map(functools.partial(keeping_input, sample.values), measured.inferred)
    return measured._replace(inferred=inferred, course=course(None, sample) if config[2] else None)
