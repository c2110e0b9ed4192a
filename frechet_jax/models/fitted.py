"""A recipe for a fit, and what comes of it. The layers above work with these."""

import dataclasses
from typing import Any, Generic, NamedTuple

import numpy as np
from jax import Array

from frechet_jax.data.observations import Observations, observe
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import dtype_of
from frechet_jax.estimators.base import Estimator
from frechet_jax.models.model import L, Model
from frechet_jax.numerics.records import record, static
from frechet_jax.numerics.shapes import Shape
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.status import Status


@dataclasses.dataclass(frozen=True)
class Recipe(Generic[L]):
    """Everything about a fit that is compiled in."""

    model: Model[L]
    estimator: Estimator
    solver: Solver = None
    code: str = ""  # the fingerprint of a user's function or optimiser

    def width(self, sample: Sample) -> int:
        return self.estimator.width(sample, self.model.free)


class Estimate(NamedTuple, Generic[L]):
    """What a kernel returns. Where the status is not `OK`, the law's free parameters are NaN."""

    law: L
    status: Array
    iterations: Array
    heaviness: Array | None = None
    stopped: Array | None = None  # the tail parameter where the search ended, if that explains a failure


@record
class Fitted(Generic[L]):
    """An estimate with its sample and recipe, for one sample or for a batch."""

    law: L
    status: Array
    iterations: Array
    heaviness: Array | None
    sample: Sample
    recipe: Recipe[L] = static()
    stopped: Array | None = None

    @property
    def model(self) -> Model[L]:
        return self.recipe.model

    @property
    def ok(self) -> Array:
        return self.status == 0

    @property
    def batch(self) -> Shape:
        return np.shape(self.status)

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(self.law)

    def explain(self, index: Any = ()) -> str:
        """The cause of one sample's status, and what to do about it."""
        stopped = np.nan if self.stopped is None else float(np.asarray(self.stopped)[index])
        return self.model.explain(Status(np.asarray(self.status)[index]), self.recipe.estimator, stopped)

    def observations(self) -> Observations:
        """Of one sample."""
        return observe(self.sample)
