"""The seam between what is fitted and everything that is done with a fit."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from frechet_jax.data.observations import Observations
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law, dtype_of
from frechet_jax.distributions.trend import Trend, centred, with_parameters
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.posterior.summaries import Posterior
from frechet_jax.estimators.table import methods_that
from frechet_jax.models.likelihood import log_likelihood_of_any_law, rounding_at_maximum
from frechet_jax.models.pivots import Pivots
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, gradient_of
from frechet_jax.numerics.newton import Derivatives, LaterStarts
from frechet_jax.numerics.records import build, replace
from frechet_jax.numerics.shapes import Flag, Scalar, Vector
from frechet_jax.numerics.solvers import Solver
from frechet_jax.numerics.status import Status

L = TypeVar("L", bound=Law)
KnownValues: TypeAlias = Mapping[str, Scalar]  # by name, the law's fields that a fit is given


class Chart(NamedTuple, Generic[L]):
    """Coordinates in which a likelihood region is close to an ellipse."""

    centre: Vector  # the estimate
    law: Callable[[Point], L]
    loss: Objective  # minus the log-likelihood, give or take a constant
    floors: dict[int, Scalar]  # lower limits, which stand for the edge of the parameter space
    derivatives: Derivatives | None = None  # of the loss, faster than autodiff
    singular: Callable[[Point], Flag] | None = None  # whether a point is on a ridge that rises without end
    rough: Flag | bool = False  # the region may be so far from an ellipse that a target has several extremes
    radius: float = 0.0  # if not 0: a coordinate that has no floor, and gets so far off, stands for infinity
    rivals: LaterStarts | None = None  # from which other parts of a rough region may be found


@dataclasses.dataclass(frozen=True)
class Model(Generic[L]):
    """A family of laws, with some of its parameters free. Every method is written for one sample.

    A model must give `law_type`, `parameters`, `moved` and `solve`. The rest have defaults that are right
    for any smooth likelihood, and which it may replace with something faster or better shaped.
    With `slopes`, the fitted law is a `Trend`.
    """

    free: tuple[str, ...]
    slopes: int = dataclasses.field(default=0, kw_only=True)

    parameters: ClassVar[tuple[str, ...]]  # the fields of the law that can be estimated, in order
    positive: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()  # other attributes of the law that can be targets by name
    support_moves: ClassVar[bool] = False  # with a free parameter
    links_to_support: ClassVar[bool] = False  # in `link_level`
    least: ClassVar[Mapping[str, float]] = {}  # below these, a profile is at the edge and has no limit
    takes_solvers: ClassVar[bool] = True
    family: ClassVar[str] = ""  # in words
    tail: ClassVar[str] = "shape"  # the parameter that an interval is for by default

    @property
    def names(self) -> tuple[str, ...]:
        """Of all that is estimated, in the order of the coordinates."""
        return (*self.free, *[f"coef[{j}]" for j in range(self.slopes)]) if self.slopes else self.free

    @property
    def estimated(self) -> tuple[str, ...]:
        """The named targets that are not known."""
        return (*self.free, *self.derived)

    @property
    def has_intercept(self) -> bool:
        """Whether a free parameter can take up a constant that is added to a covariate."""
        return True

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
        return {name: getattr(centred(law), name) for name in self._fields() if name not in self.free}

    def estimates(self, law: L) -> Vector:
        """In the order of `names`."""
        at_zero, slopes = (law.at_zero(), law.coef) if isinstance(law, Trend) else (law, ())
        return jnp.stack([*(getattr(at_zero, name) for name in self.free), *slopes])

    def unless_failed(self, law: L, ok: Flag) -> L:
        """With NaN for the estimates of a fit that has failed."""
        law = with_parameters(law, {n: jnp.where(ok, getattr(centred(law), n), jnp.nan) for n in self.free})
        return replace(law, coef=jnp.where(ok, law.coef, jnp.nan)) if isinstance(law, Trend) else law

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

    def prepared(self, sample: Sample) -> Sample:
        """A caller's batch of samples, as this model reads them."""
        return sample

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

    def stopped(self, law: L) -> Scalar | None:
        """What `explain` needs of the law at which a search ended."""
        return None

    def explain(self, status: Status, estimator: Estimator, stopped: float) -> str:
        """The cause of a status, and what to do about it. `stopped` is NaN where it is not known."""
        return status.message

    def posterior(
        self, estimator: Estimator, law: L, observations: Observations, thorough: bool
    ) -> Posterior:
        """Of a fit by a method that has one."""
        raise NotImplementedError

    # Coordinates

    def moved(self, law: L, step: Mapping[str, Scalar | float]) -> L:
        """The law after a step in each parameter's coordinate, which has no units and no bounds."""
        raise NotImplementedError

    def nearby(self, law: L, step: Point) -> L:
        """The law after a step in the free parameters' coordinates."""
        moved = self.moved(law, dict.fromkeys(self.parameters, 0.0) | dict(zip(self.free, step, strict=True)))
        return replace(law, **{name: getattr(moved, name) for name in self.free})

    def origin(self, law: L) -> Vector:
        return jnp.zeros(len(self.names), dtype_of(law))

    def local_loglik(self, law: L, observations: Observations) -> Objective:
        """A function of a step from the estimate whose Hessian there is the log-likelihood's."""
        return lambda step: self.loglik(self.nearby(law, step), observations)

    def chart(self, law: L, observations: Observations) -> Chart[L]:
        def loss(step: Point) -> Scalar:
            return -self.loglik(self.nearby(law, step), observations)

        return Chart(self.origin(law), lambda step: self.nearby(law, step), loss, {})

    def has_quick_profile(self, sample: Sample) -> bool:
        """Whether the charts of such a batch have `derivatives`, and are not all `rough`."""
        return False

    # Scales for intervals

    def link(self, name: str, law: L, observations: Callable[[], Observations]) -> Scalar:
        """A named target on a scale without bounds, which increases with it."""
        return jnp.log(getattr(law, name)) if name in self.positive else getattr(law, name)

    def unlink(self, name: str, linked: Scalar, observations: Callable[[], Observations]) -> Scalar:
        return jnp.exp(linked) if name in self.positive else linked

    def link_level(self, x: Scalar, estimate: L) -> Scalar:
        """The same for a quantile."""
        return x

    def unlink_level(self, linked: Scalar, estimate: L) -> Scalar:
        return linked

    def link_reliability(self, law: L, t: Scalar) -> Scalar:
        """Minus the Gumbel variate of t."""
        return jnp.log(-law.logcdf(t))

    def irregular(self, law: L) -> tuple[Flag, str] | None:
        """For a batch, where the information does not describe the errors, and why."""
        return None

    def contains(self, other: "Model") -> bool:
        """Whether the other's laws are among its own, given the same known values and covariates."""
        return self.family == other.family and set(other.free) <= set(self.free)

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
