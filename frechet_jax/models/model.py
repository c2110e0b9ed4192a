"""The seam between what is fitted and everything that is done with a fit."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from frechet_jax.core.arrays import Flag, Scalar, Values, Vector
from frechet_jax.core.records import build, replace
from frechet_jax.data.observations import Observations
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.law import Law, dtype_of, value_of
from frechet_jax.distributions.minima import negative, of_minima
from frechet_jax.distributions.trend import Trend, centred, with_parameters
from frechet_jax.distributions.truncated import Truncated
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.mle import log_likelihood_of
from frechet_jax.models.pivots import Pivots
from frechet_jax.numerics.linalg import Objective, Point, matvec, second_order
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import Derivatives, LaterStarts

if TYPE_CHECKING:
    from frechet_jax.models.search import Search

L = TypeVar("L", bound=Law)
KnownValues: TypeAlias = Mapping[str, Scalar]  # by name, the parameters and limits that a fit is given
Steps: TypeAlias = Mapping[str, Scalar | float]  # one for each parameter
WINDOW = ("lower", "upper")
IRREGULAR_XI = (
    "xi <= -0.5, where the likelihood is not regular: the information, and standard errors and intervals "
    "made from it, do not describe the errors."
)
MODELS: dict[str, "Model"] = {}  # by name, with nothing free; defining a model adds it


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
    at_limit: Callable[[Point], Flag] | None = None  # whether rounding hides the slope toward a limiting law

    def penalised(self, estimator: Estimator) -> "Chart[L]":
        """With the estimator's prior in the loss."""
        if not estimator.prior_ranges:
            return self

        def penalty(x: Point) -> Any:
            return estimator.penalty(self.law(x))

        def derivatives(x: Vector) -> Any:
            return jax.tree.map(jnp.add, self.derivatives(x), second_order(penalty, x))  # type: ignore[misc]

        return self._replace(
            loss=lambda x: self.loss(x) + penalty(x), derivatives=self.derivatives and derivatives
        )


class Scales:
    """For one fit, increasing maps from targets to scales without bounds, on which intervals are found."""

    least: ClassVar[Mapping[str, float]] = {}  # below these, a parameter has no estimate and no limit
    follow_support: ClassVar[bool] = False  # the scale of a quantile is tied to the fitted law's support

    def __init__(self, model: "Model", estimate: Any, observations: Callable[[], Observations]) -> None:
        self.model, self.estimate, self.observations = model, estimate, observations

    def link(self, name: str, law: Any) -> Scalar:
        return jnp.log(getattr(law, name)) if name in self.model.positive else getattr(law, name)

    def unlink(self, name: str, linked: Scalar) -> Scalar:
        return jnp.exp(linked) if name in self.model.positive else linked

    def link_level(self, x: Scalar) -> Scalar:
        return x

    def unlink_level(self, linked: Scalar) -> Scalar:
        return jnp.clip(linked, self.estimate.lower, self.estimate.upper) if self.model.window else linked

    def link_reliability(self, law: Any, t: Scalar) -> Scalar:
        """Minus the Gumbel variate of t."""
        return jnp.log(-law.logcdf(t))

    def overshoot(self, law: Any, t: Scalar) -> Scalar:
        """How much of `link_reliability` stands for the distance from the law's upper end to t."""
        return jnp.zeros_like(t)

    def link_period(self, law: Any, x: Scalar) -> Scalar:
        return -self.link_reliability(law, x)

    def unlink_period(self, linked: Scalar) -> Scalar:
        return 1 / -jnp.expm1(-jnp.exp(-linked))

    def irregular(self) -> tuple[np.ndarray, str]:
        """For a concrete batch, where the information does not describe the errors, and why."""
        return np.zeros((), bool), ""


@dataclasses.dataclass(frozen=True)
class Model(Generic[L]):
    """A family of laws, with some of its parameters free. Every method is written for one sample.

    A model gives `name`, `law_type`, `parameters`, `guesses` and `moved`. The rest has defaults that are
    right for any smooth law. With `slopes`, the fitted law is a `Trend`.
    """

    free: tuple[str, ...]
    window: Literal["given", "sample"] | None = None
    slopes: int = 0
    trend: str = ""
    late: bool = False  # the units have entry ages
    minima: bool = False  # the sample and the law are of the negated values; a caller sees their own sign

    name: ClassVar[str]  # as `law=` takes it
    title: ClassVar[str]  # in a sentence; by default the name
    law_type: ClassVar[type]
    parameters: ClassVar[tuple[str, ...]]  # the fields of the law, in order
    positive: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()  # other attributes of the law that can be targets by name
    tail: ClassVar[str]  # the parameter that an interval is for by default; by default the first
    held: ClassVar[Mapping[str, float]] = {}  # known, unless the caller says otherwise
    trends: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # what covariates can "shift" or "scale"
    signed: ClassVar[bool] = False  # values may be negative
    locations: ClassVar[tuple[str, ...]] = ()  # the parameters that change sign for minima, if it takes them
    has_rate: ClassVar[bool] = False  # the number of values is random too
    support_moves: ClassVar[bool] = False  # with a free parameter
    scales: ClassVar[type[Scales]] = Scales
    with_units: ClassVar[tuple[str, ...]] = ("scale", "loc", "mu", "sigma")  # the data's; empty if not known
    needs_naming: ClassVar[bool] = (
        False  # its parameters' names do not tell which law a study's condition has
    )
    has_own_profile: ClassVar[bool] = False  # its search finds profile limits, and it needs no `chart`
    pivots: ClassVar[Pivots | None] = None  # what frees an equivariant method's errors of the true parameters

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(vars(cls).get("name"), str):
            cls.title, cls.tail = vars(cls).get("title", cls.name), vars(cls).get("tail", cls.parameters[0])
            MODELS[cls.name] = cls(())

    # The definition

    def guesses(self, x: Values, weights: Values, known: KnownValues) -> Sequence[Steps]:
        """Parameters to start from, the best first. A censored value comes as one of its bounds."""
        raise NotImplementedError

    def moved(self, law: L, step: Steps) -> Steps:
        """The parameters after a step in each one's coordinate, which has no units and no bounds."""
        raise NotImplementedError

    @classmethod
    def parameters_of(cls, law: Law) -> dict[str, float] | None:
        """If the law is one of this family, in whatever form."""
        return dict(vars(law)) if isinstance(law, cls.law_type) else None

    @classmethod
    def stated(cls, given: Mapping[str, float]) -> tuple[dict[str, float], Callable[[float], float]]:
        """The parameters that a study's condition gives, with the law's defaults, and its quantiles."""
        fields = inspect.signature(cls.law_type).parameters
        defaults = {name: field.default for name, field in fields.items() if field.default is not field.empty}
        if missing := [name for name in cls.parameters if name not in {**defaults, **given}]:
            raise ValueError(f"a condition of the {cls.title} law needs the key {missing[0]}")
        parameters = {name: float({**defaults, **given}[name]) for name in cls.parameters}

        def quantile(p: float) -> float:
            with jax.enable_x64(True):
                return float(cls.law_type(**parameters).ppf(p))

        return parameters, quantile

    # Faster ways to the same answers, which a subclass may offer for the fits that it `serves`

    @staticmethod
    def serves(model: "Model") -> bool:
        return False

    def tuned(self) -> "Model[L]":
        kinds = (kind for kind in type(self).__subclasses__() if "serves" in vars(kind) and kind.serves(self))
        return next((kind(**vars(self)).tuned() for kind in kinds), self)

    def fast_path(self, estimator: Estimator, solver: Solver) -> type["Search"] | None:
        """Without one, a criterion has the general search, and any other method is refused."""
        return None

    def loglik(self, law: L, observations: Observations) -> Scalar:
        """-inf if the law gives the sample no probability, and NaN if either is malformed."""
        x, weights = observations.points
        unknown = observations.malformed | jnp.any(jnp.isnan(x) & (True if weights is None else weights > 0))
        return jnp.where(unknown, jnp.nan, log_likelihood_of(law, observations))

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

    # What follows from the above

    @property
    def names(self) -> tuple[str, ...]:
        """Of all that is estimated, in the order of the coordinates."""
        return (*self.free, *[f"coef[{j}]" for j in range(self.slopes)]) if self.slopes else self.free

    @property
    def moves(self) -> tuple[str, ...]:
        """The parameters that its covariates move."""
        return self.trends.get(self.trend, ())

    @property
    def estimated(self) -> tuple[str, ...]:
        """The named targets that are not known."""
        return (*self.free, *self.derived, *self.moves)

    @property
    def has_intercept(self) -> bool:
        """Whether the free parameters can take up a constant that is added to a covariate."""
        return set(self.moves) <= set(self.free)

    @property
    def negated(self) -> tuple[str, ...]:
        """The parameters, and "coef", that a caller sees with the other sign."""
        return (*self.locations, *["coef"] * (self.trend == "shift")) if self.minima else ()

    def in_own_sign(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """From the law's sign to the data's, or back."""
        return {name: negative(value) if name in self.negated else value for name, value in values.items()}

    def as_seen(self, law: Any) -> Any:
        """A plain law, in the data's own sign."""
        return of_minima(law) if self.minima else law

    def penalised_loglik(self, law: L, observations: Observations, estimator: Estimator) -> Objective:
        """`local_loglik`, with the estimator's prior."""
        loglik = self.local_loglik(law, observations)
        if not estimator.prior_ranges:
            return loglik
        return lambda step: loglik(step) - estimator.penalty(self.nearby(law, step))

    @property
    def description(self) -> str:
        features = {"covariates": self.slopes, "late entry": self.late, "truncation": self.window}
        return next((f"a fit with {what}" for what, has in features.items() if has), f"a {self.title} fit")

    @property
    def choice(self) -> Any:
        """What `law=` takes for it."""
        return self.name

    @property
    def limiting_laws(self) -> tuple[str, ...]:
        """By name, those that it comes as near to as one likes."""
        return ()

    @property
    def own_code(self) -> tuple[list[Callable], str]:
        """The user's functions that define it, and their fingerprint."""
        return [], ""

    def allows(self, name: str, value: float) -> bool:
        return (0 if name in self.positive else -np.inf) < value < np.inf

    @property
    def law_name(self) -> str:
        return self.law_type.__name__

    def plain_law(self, fields: Mapping[str, Any]) -> Any:
        """Unchecked, and without a window."""
        return build(
            self.law_type,
            **{**self.held, **{name: fields[name] for name in self.parameters if name in fields}},
        )

    def make_law(self, fields: Mapping[str, Any]) -> L:
        law = self.plain_law(fields)
        return Truncated(law, fields["lower"], fields["upper"]) if self.window else law  # type: ignore[return-value]

    def like_law(self, dtype: DTypeLike) -> L:
        """A law of shapes without values, on which to trace a function."""
        return self.make_law(dict.fromkeys((*self.parameters, *WINDOW), jax.ShapeDtypeStruct((), dtype)))

    def known_of(self, law: L) -> KnownValues:
        """What a refit in the manner of this law's fit is given."""
        names = (*self.parameters, *WINDOW * (self.window == "given"))
        return {name: value_of(centred(law), name) for name in names if name not in self.free}

    def origin(self, law: L) -> Vector:
        return jnp.zeros(len(self.names), dtype_of(law))

    def nearby(self, law: L, step: Point) -> L:
        """The law after a step in the coordinates of the free parameters, and then of the slopes."""
        plain, still = centred(law), dict.fromkeys(self.parameters, 0.0)
        moved: Any = self.moved(plain, {**still, **dict(zip(self.free, step, strict=False))})
        found = with_parameters(law, {name: moved[name] for name in self.free})
        if not isinstance(law, Trend):
            return found

        def lifted(h: Scalar) -> Steps:
            return self.moved(plain, {name: h if name in law.moves else 0.0 for name in still})

        # A step of one in a slope's coordinate moves a typical unit's law by one in the others.
        units = jax.jacfwd(lifted)(0 * law.coef[0])
        paces = [(getattr(plain, name) if law.multiplies else 1) / units[name] for name in law.moves]
        unit = 1 / functools.reduce(jnp.hypot, paces)
        return replace(found, coef=law.coef + unit * matvec(law.axes, jnp.stack(step[len(self.free) :])))
