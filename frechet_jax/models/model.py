"""The seam between what is fitted and everything that is done with a fit."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.table import methods_that
from frechet_jax.models.likelihood import log_likelihood_of_any_law, rounding_at_maximum
from frechet_jax.models.pivots import Pivots
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, gradient_of
from frechet_jax.numerics.records import build, replace
from frechet_jax.numerics.shapes import Scalar, Vector
from frechet_jax.numerics.solvers import Solver

L = TypeVar("L", bound=Law)
KnownValues: TypeAlias = Mapping[str, Scalar]  # by name, the law's fields that a fit is given


class Chart(NamedTuple, Generic[L]):
    """Coordinates in which a likelihood region is close to an ellipse."""

    centre: Vector  # the estimate
    law: Callable[[Point], L]
    loss: Objective  # minus the log-likelihood, give or take a constant
    floors: dict[int, Scalar]  # lower limits, which stand for the edge of the parameter space


@dataclasses.dataclass(frozen=True)
class Model(Generic[L]):
    """A family of laws, with some of its parameters free. Every method is written for one sample.

    A model must give `law_type`, `parameters`, `moved` and `solve`. The rest have defaults that are right
    for any smooth likelihood, and which it may replace with something faster or better shaped.
    """

    free: tuple[str, ...]

    parameters: ClassVar[tuple[str, ...]]  # the fields of the law that can be estimated, in order
    positive: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()  # other attributes of the law that can be targets by name
    support_moves: ClassVar[bool] = False  # with a free parameter

    # The law

    @property
    def law_type(self) -> type[L]:
        raise NotImplementedError

    @property
    def truncated(self) -> bool:
        return False

    def make_law(self, fields: KnownValues) -> L:
        return build(self.law_type, **fields)

    def like_law(self, dtype: DTypeLike) -> L:
        """A law of shapes without values, on which to trace a function."""
        return build(self.law_type, **dict.fromkeys(self._fields(), jax.ShapeDtypeStruct((), dtype)))

    def known_of(self, law: L) -> KnownValues:
        """What a refit in the manner of this law's fit is given."""
        return {name: getattr(law, name) for name in self._fields() if name not in self.free}

    def _fields(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self.law_type)]  # type: ignore[arg-type]

    def loglik(self, law: L, observations: Observations) -> Scalar:
        return log_likelihood_of_any_law(law, observations)

    # Fitting

    def check(self, estimator: Estimator, scheme: str) -> None:
        """Refuse a method that cannot fit this model, naming those that can."""
        if not estimator.maximises_likelihood:
            able = methods_that("maximises_likelihood")
            raise ValueError(f"method {estimator.name!r} cannot fit this model; these can: {able}")

    def solve(
        self, estimator: Estimator, solver: Solver, observations: Observations, known: KnownValues
    ) -> Solved[L]:
        """The unknowns of `system`, the law and the status. This is never differentiated."""
        raise NotImplementedError

    def system(
        self, estimator: Estimator, x: Vector, observations: Observations, known: KnownValues
    ) -> tuple[Vector, L]:
        """Residuals that vanish at the solution `x`, and its law. By default `x` is the free parameters."""
        law = self.make_law({**known, **dict(zip(self.free, x, strict=True))})
        return gradient_of(lambda step: self.loglik(self.nearby(law, step), observations), 0 * x), law

    def rounding(
        self, estimator: Estimator, solved: Solved[L], observations: Observations, known: KnownValues
    ) -> Scalar:
        """A bound on how far rounding can have moved the estimate, in its coordinates."""
        law = solved.outputs
        return rounding_at_maximum(
            lambda step, data: self.loglik(self.nearby(law, step), data), self.origin(law), observations
        )

    def heaviness(
        self, estimator: Estimator, observations: Observations, known: KnownValues
    ) -> Scalar | None:
        """By how many standard errors the tail is too heavy for the method, if one can be."""
        return None

    # Coordinates

    def moved(self, law: L, step: Mapping[str, Scalar | float]) -> L:
        """The law after a step in each parameter's coordinate, which has no units and no bounds."""
        raise NotImplementedError

    def nearby(self, law: L, step: Point) -> L:
        """The law after a step in the free parameters' coordinates."""
        moved = self.moved(law, dict.fromkeys(self.parameters, 0.0) | dict(zip(self.free, step, strict=True)))
        return replace(law, **{name: getattr(moved, name) for name in self.free})

    def origin(self, law: L) -> Vector:
        return jnp.zeros(len(self.free), dtype_of(law))

    def local_loglik(self, law: L, observations: Observations) -> Objective:
        """A function of a step from the estimate whose Hessian there is the log-likelihood's."""
        return lambda step: self.loglik(self.nearby(law, step), observations)

    def chart(self, law: L, observations: Observations) -> Chart[L]:
        def loss(step: Point) -> Scalar:
            return -self.loglik(self.nearby(law, step), observations)

        return Chart(self.origin(law), lambda step: self.nearby(law, step), loss, {})

    # Scales for intervals

    def link(self, name: str, law: L, observations: Callable[[], Observations]) -> Scalar:
        """A named target on a scale without bounds, which increases with it."""
        return jnp.log(getattr(law, name)) if name in self.positive else getattr(law, name)

    def unlink(self, name: str, linked: Scalar, observations: Callable[[], Observations]) -> Scalar:
        return jnp.exp(linked) if name in self.positive else linked

    def quantile_range(self, law: L) -> tuple[Scalar, Scalar] | None:
        """A finite lower limit and an upper one that an interval for a quantile should respect."""
        return None

    # Simulation

    @property
    def pivots(self) -> Pivots[L] | None:
        """How an equivariant method's errors are freed of the true parameters, if they can be."""
        return None

    @property
    def description(self) -> str:
        return "this model"

    @property
    def takes_sample_extremes(self) -> bool:
        """Whether the law's support ends at them, so that they say nothing about the fit."""
        return False
