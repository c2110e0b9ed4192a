"""The joint likelihood of a stress and a strength, for limits from r*."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from frechet_jax.core.arrays import (
    Flag,
    Matrix,
    Scalar,
    Vector,
)
from frechet_jax.distributions.families.law import dressed
from frechet_jax.distributions.law import Law
from frechet_jax.distributions.two_laws import log_probability
from frechet_jax.inference.modified import Canonical, canonical_parameter, is_regular
from frechet_jax.inference.penalty import Question
from frechet_jax.models.chart import Chart
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.linalg import Point


def log_odds(stress: Law, strength: Law) -> Array:
    """Each probability is integrated for itself, since neither is accurate as one minus the other."""
    if jax.tree.structure(stress) != jax.tree.structure(strength):  # type: ignore[operator]
        return log_probability(stress, strength) - log_probability(strength, stress)
    pair = jax.tree.map(lambda *leaves: jnp.stack(leaves), stress, strength)
    both = jax.vmap(log_probability)(pair, jax.tree.map(jnp.flip, pair))  # compiled once
    return both[0] - both[1]


class BothFits(NamedTuple):
    """The two likelihoods as one, with the log odds for a target. Its limits come from the walk alone."""

    fits: tuple[Fitted, Fitted]

    @property
    def ok(self) -> Flag:
        return self.fits[0].ok & self.fits[1].ok

    def is_regular(self, chart: Chart, x: Vector) -> Flag:
        has_prior = any(fitted.recipe.estimator.priors for fitted in self.fits)
        each = [
            is_regular(self.fits[i], own.law(tuple(x[share]))) for i, (own, share) in self.parts().items()
        ]
        return jnp.stack(each).all() & (not has_prior)

    def parts(self) -> dict[int, tuple[Chart, slice]]:
        """Of the fits that have free parameters, each with its share of the coordinates."""
        split = len(self.fits[0].model.free)
        shares = enumerate([slice(0, split), slice(split, None)])
        return {i: (self.fits[i].chart(), share) for i, share in shares if self.fits[i].model.free}

    def chart(self) -> Chart:
        parts = self.parts()
        charts = list(parts.values())

        def laws(x: Point) -> list[Law]:
            own = {i: dressed(chart.law(x[share])) for i, (chart, share) in parts.items()}
            return [fitted.model.as_seen(own.get(i, fitted.law)) for i, fitted in enumerate(self.fits)]

        def derivatives(x: Vector) -> tuple[Scalar, Vector, Matrix]:
            losses, gradients, hessians = zip(
                *(chart.derivatives(x[share]) for chart, share in charts), strict=True
            )
            return jnp.stack(losses).sum(), jnp.concatenate(gradients), block_diag(*hessians)

        return Chart(
            jnp.concatenate([chart.centre for chart, _ in charts]),
            laws,
            lambda x: jnp.stack([chart.loss(x[share]) for chart, share in charts]).sum(),
            derivatives,
            {share.start + i: floor for chart, share in charts for i, floor in chart.floors.items()},
            rough=False,
            least=jnp.stack([chart.least_loss() for chart, _ in charts]).sum(),
        )

    def question(self, chart: Chart, side: Scalar, z: Scalar) -> Question:
        target, yes = jax.jit(lambda x: side * log_odds(*chart.law(tuple(x)))), jnp.bool(True)
        return Question(chart, target, z, jnp.inf * z, yes, yes)

    def canonical(self, chart: Chart) -> Canonical:
        each = [
            (canonical_parameter(self.fits[i], own.law, chart.centre[share]), share)
            for i, (own, share) in self.parts().items()
        ]

        def both(x: Vector) -> tuple[Vector, Matrix]:
            values, jacobians = zip(*(one(x[share]) for one, share in each), strict=True)
            return jnp.concatenate(values), block_diag(*jacobians)

        return both
