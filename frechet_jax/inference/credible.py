"""Bayes estimates and credible limits, for each sample of a fit."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from frechet_jax.engine.meshes import is_at_hand
from frechet_jax.estimators.losses import Absolute, Loss
from frechet_jax.estimators.posterior.quantities import Quantity
from frechet_jax.estimators.posterior.rules import has_no_moments
from frechet_jax.estimators.posterior.summaries import Posterior
from frechet_jax.fitting.batch import map_fitted, mend_gaps
from frechet_jax.inference.targets import Level, Reliability, Target, parameter_of
from frechet_jax.models.fitted import Fitted, Recipe
from frechet_jax.models.model import Model
from frechet_jax.numerics.shapes import EitherArray, Ends, Flag, Scalar
from frechet_jax.numerics.status import Status

CREDIBLE = ("credible", "hpd")
STATUS = ("status", 0)
# A target's place; and a loss, a kind with its level's place, or the posterior's own status.
Wish = tuple[int, Loss | tuple[str, int]]


def loss_of(model: Model, stated: Loss | None) -> Loss | None:
    """None, with a known shape, takes each target of the law that has the scale's posterior mean."""
    return stated or (Absolute() if "shape" in model.free else None)


def has_no_estimate(model: Model, target: Target, loss: Loss | None) -> bool:
    """Whatever the data."""
    is_level = isinstance(target, Level) or parameter_of(target) == "scale"
    return loss is not None and "shape" in model.free and is_level and has_no_moments(loss)


def _quantity(posterior: Posterior, target: Target) -> tuple[Quantity, Flag | bool]:
    """And whether the target is that quantity. If not, it is 1."""
    if isinstance(target, Reliability):
        return posterior.reliability(target.t)
    if isinstance(target, Level):
        return posterior.quantile(target.variate()), True
    name = parameter_of(target)
    return getattr(posterior, name)() if name else posterior.of_law(target), True


def _row(
    config: tuple[bool, tuple[Wish, ...]], fitted: Fitted, targets: tuple[Target, ...], levels: Array
) -> list:
    """An infinite expectation comes as inf, so that NaN is left for what was not resolved."""
    thorough, wishes = config
    posterior = fitted.model.posterior(fitted.recipe.estimator, fitted.law, fitted.observations(), thorough)
    quantities, found = [_quantity(posterior, target) for target in targets], []
    for place, wish in wishes:
        quantity, varies = quantities[place]
        if isinstance(wish, Loss):
            value, infinite = posterior.estimate(quantity, wish)
            found.append(jnp.where(varies, jnp.where(infinite, jnp.inf, value), 1.0))
        elif wish == STATUS:
            found.append(
                jnp.where(thorough | (posterior.status == 0), posterior.status.astype(levels.dtype), jnp.nan)
            )
        else:
            limits = posterior.shortest if wish[0] == "hpd" else posterior.equal_tails
            found.append(tuple(jnp.where(varies, limits(quantity, levels[wish[1]]), 1.0)))  # type: ignore[arg-type]
    if (0, STATUS) not in wishes:
        return found
    # NaN asks for more nodes, which would not mend a sample that has no posterior.
    hopeless = (posterior.status > 0) & (posterior.status <= int(Status.NO_SOLUTION))
    return jax.tree.map(lambda value: jnp.where(hopeless, posterior.status.astype(value.dtype), value), found)


def summarise(
    fitted: Fitted, targets: tuple[Target, ...], wishes: Sequence[Wish], levels: EitherArray
) -> list:
    """An array for each estimate, and a pair for each interval. All share one posterior.

    Where it can, it neither compiles nor runs the thorough quadrature but for the rows that need it.
    """

    def run(thorough: bool, wishes: Sequence[Wish], fitted: Fitted, targets: tuple[Target, ...]) -> list:
        width = (8 if thorough else 1) * fitted.recipe.width(fitted.sample)
        return map_fitted(_row, (thorough, tuple(wishes)), fitted, targets, shared=(levels,), width=width)

    if not all(map(is_at_hand, jax.tree.leaves((fitted, targets, levels)))):
        return run(True, wishes, fitted, targets)
    return [
        mend_gaps([found], fitted, (targets[place],), functools.partial(run, True, [(0, wish)]))[0]
        for found, (place, wish) in zip(run(False, wishes, fitted, targets), wishes, strict=True)
    ]


def _in_closed_form(_: None, fitted: Fitted, targets: tuple[Target, ...], level: Scalar) -> list[Ends]:
    """NaN for a target that is not monotone along the posterior, whose quantiles that does not give."""
    counts = fitted.sample.counts()
    count = jnp.asarray(fitted.sample.size, level.dtype) if counts is None else counts.sum()
    laws = fitted.recipe.estimator.posterior_laws(fitted.law, count, level)

    def ends(target: Target) -> Ends:
        values = jax.vmap(target)(laws)
        monotone = jnp.all(values[1:] >= values[:-1]) | jnp.all(values[1:] <= values[:-1])
        return jnp.where(monotone, values.min(), jnp.nan), jnp.where(monotone, values.max(), jnp.nan)

    return [ends(target) for target in targets]


def has_closed_form(recipe: Recipe, scheme: str, kind: str) -> bool:
    is_mean = loss_of(recipe.model, recipe.estimator.rule) is None
    return kind == "credible" and is_mean and scheme == "complete"


def credible_ends(fitted: Fitted, targets: tuple[Target, ...], kind: str, level: EitherArray) -> list[Ends]:
    if has_closed_form(fitted.recipe, fitted.sample.scheme, kind):
        return map_fitted(_in_closed_form, None, fitted, targets, shared=(level,))
    return summarise(fitted, targets, [(i, (kind, 0)) for i in range(len(targets))], level[None])
