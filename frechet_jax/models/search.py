"""The general search, which minimises any criterion on any model. A model's fast paths subclass it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic

import jax
import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Tree, Values, Vector, epsilon
from frechet_jax.core.records import replace
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.covariates import basis_of
from frechet_jax.data.observations import Bounds, Observations
from frechet_jax.distributions.law import Law, dtype_of, is_valid, support_of, value_of
from frechet_jax.distributions.trend import Trend, centred
from frechet_jax.models.model import Chart, KnownValues, L, Model, Steps
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Point, gradient_of, inverse, matvec, second_order_in_turn
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import STEP_LIMIT, Domain, Minimum, best_of, minimize

# Stretches of a sorted sample, as shares of it: the whole, its middle, and its lower and upper parts.
_PARTS = ((0, 1), (0.2, 0.8), *(part for cut in (0.12, 0.25, 0.4, 0.55) for part in ((0, 1 - cut), (cut, 1))))
_FAR = 8  # in the coordinates: a search that gets so far, and does not end, has no end
_DISCARDED = 1e30  # the loss of a search that does not count


class Search(Generic[L]):
    """The fit of one sample. `OK` is a verified minimum, and no other start led lower.

    Its unknowns are the free parameters, at the centre of any covariates, and then the slopes.
    """

    is_general: ClassVar[bool] = True  # it goes by the criterion alone, and costs far more than a tuned path

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.is_general = vars(cls).get("is_general", False)

    def __init__(
        self, model: Model[L], estimator: Any, solver: Solver, observations: Observations, known: KnownValues
    ) -> None:
        if model.window == "sample":
            known = {**known, "lower": observations.lowest_upper, "upper": observations.highest_lower}
        self.model, self.estimator, self.solver = model, estimator, solver
        self.observations, self.known = observations, known
        self.basis = basis_of(observations, model.has_intercept) if model.slopes else None

    def solve(self) -> Solved[L]:
        """The unknowns, the law and the status. This is never differentiated."""
        model, (x, weights) = self.model, self.observations.points
        weights = jnp.ones_like(x) if weights is None else weights
        starts = self._starts(x, weights)
        first = self.law_at(starts[0])
        status = self.screened(self.is_invalid(first), has_too_few_values(x, weights > 0, len(model.free)))
        if not model.names:
            return self.solved(first, status, jnp.int32(0))
        # In these units, two searches' answers can be compared whatever the data's own.
        jacobian = jax.jacfwd(lambda step: self.unknowns(model.nearby(first, tuple(step))))(0 * starts[0])
        units = jnp.abs(jacobian).sum(axis=1)

        def search(start: Vector) -> Minimum:
            found = self._descend(start * units)
            return found._replace(x=found.x / units)

        best = best_of(search, jnp.where(status == 0, starts / units[None], jnp.nan))
        ended = first_failure((~(best.loss < _DISCARDED), Status.NO_SOLUTION), otherwise=best.status)
        status = jnp.where(status == 0, ended, status)
        return self.solved(self.law_at(best.x * units), status, best.iterations)

    def system(self, x: Vector) -> tuple[Vector, L]:
        """Residuals that vanish at the solution `x`, and its law. The fit's derivatives come from this."""
        law = self.law_at(x)
        if self.estimator.maximises_likelihood:
            objective = self.model.penalised_loglik(law, self.observations, self.estimator)
        else:
            objective = functools.partial(self._criterion, law, self.observations)
        return gradient_of(objective, 0 * x) if len(x) else x, law

    def rounding(self, solved: Solved[L]) -> Scalar:
        """How far the rounding of the data, and of each term of the criterion, can move the coordinates."""
        data, law, origin = self.observations, solved.outputs, self.model.origin(solved.outputs)

        def criterion(step: Vector, data: Observations = data) -> Scalar:
            return self._criterion(law, data, tuple(step))

        def exposure(response: Vector) -> Scalar:
            """How far one coordinate moves, if every value changes by its own size in the worst direction."""

            def slope(growth: tuple[Values, Values]) -> Scalar:
                return jax.jvp(lambda step: criterion(step, _grown(data, growth)), (origin,), (response,))[1]

            exact = jnp.zeros_like(data.values)
            censored = exact if data.censored is None else jnp.zeros_like(data.censored.weights)
            return jnp.abs(jnp.concatenate(jax.grad(slope)((exact, censored)))).sum()

        _, gradient, hessian = second_order_in_turn(criterion, origin)
        responses = inverse(hessian)
        by_terms = 4 * jnp.sqrt(jnp.diagonal(hessian).max() * jnp.diagonal(hessian))
        noise = lax.map(exposure, responses) + matvec(jnp.abs(responses), by_terms)
        return jnp.max(4 * epsilon(origin) * noise + jnp.abs(matvec(responses, gradient)))

    def notes(self, law: L) -> dict[str, Tree]:
        """What a `Fitted` keeps beside the law at which the search ended."""
        return {}

    @staticmethod
    def explain(model: Model, status: Status, notes: Mapping[str, float]) -> str:
        """The cause of a status, and what to do about it."""
        return status.message

    def posterior(self, thorough: bool, kept: Tree) -> Any:
        """For a method that has one. `kept` is the note of that name, if the fit has it."""
        raise NotImplementedError

    def posterior_laws(self, estimate: L, level: Scalar) -> Law:
        """Where the posterior has a closed form: laws in order, through its central region."""
        raise NotImplementedError

    def extreme(self, estimate: L, linked: Callable[[L], Scalar], is_parameter: Flag) -> Any:
        """For a model that `has_own_profile`: the problem of the target's greatest value in the region."""
        raise NotImplementedError

    def chart(self, law: L) -> Chart[L]:
        """The coordinates to search in, from a start."""
        return self.model.chart(law, self.observations)

    def law_at(self, x: Vector) -> L:
        count = len(self.model.free)
        return self.with_trend(dict(zip(self.model.free, x[:count], strict=True)), x[count:])

    def with_trend(self, parameters: Steps, coef: Vector | None) -> L:
        model, basis = self.model, self.basis
        law: Any = model.make_law({**parameters, **self.known})
        if basis is not None and coef is not None:
            law = Trend(law, coef, basis.centre, basis.axes, model.moves, model.trend == "scale")
        return law

    def unknowns(self, law: L) -> Vector:
        slopes = law.coef if isinstance(law, Trend) else ()
        return jnp.array(
            [*(value_of(centred(law), name) for name in self.model.free), *slopes], dtype_of(law)
        )

    def solved(self, law: L, status: Code, iterations: Code) -> Solved[L]:
        lost = (status == 0) & ~is_valid(centred(law))
        status = first_failure((lost, Status.NO_SOLUTION), otherwise=status)
        return Solved(self.unknowns(law), law, status, iterations)

    def screened(self, invalid: Flag, too_few: Flag) -> Code:
        """The status of the data, before any search."""
        basis, no = self.basis, jnp.asarray(False)
        return first_failure(
            (invalid | (no if basis is None else basis.invalid), Status.INVALID_DATA),
            (no if basis is None else basis.degenerate, Status.DEGENERATE),
            (too_few & self.observations.censors, Status.NO_SOLUTION),
            (too_few, Status.DEGENERATE),
        )

    def _criterion(self, law: L, data: Observations, step: Point) -> Scalar:
        return self.estimator.criterion(self.model.nearby(law, step), data)

    def is_invalid(self, law: L) -> Flag:
        data, known = self.observations, self.known
        floor, ceiling = known.get("lower", -jnp.inf), known.get("upper", jnp.inf)
        if not self.model.support_moves:
            ends = support_of(centred(law))  # which are NaN if a value has spoilt the guess
            floor, ceiling = jnp.fmax(floor, ends[0]), jnp.fmin(ceiling, ends[1])
        inside = jnp.isfinite(data.values) & (data.values >= floor) & (data.values <= ceiling)
        invalid = data.malformed | jnp.any(data.active & ~inside)
        if not self.model.support_moves:
            invalid |= (data.count > 0) & ~jnp.isfinite(self.unknowns(law)).all()
        if (bounds := data.censored) is not None:
            upper = jnp.inf if bounds.upper is None else bounds.upper
            invalid |= jnp.any((bounds.weights > 0) & ~((bounds.lower < ceiling) & (upper > floor)))
        for name in (name for name in known if name in self.model.parameters):
            invalid |= ~jnp.isfinite(known[name]) | ((name in self.model.positive) & ~(known[name] > 0))
        return invalid | (self.model.window == "given" and ~(known["lower"] < known["upper"]))

    def _starts(self, x: Values, weights: Values) -> Matrix:
        """The model's guesses. A distance may give up on some values, so it gets guesses from parts too."""

        def guesses(weights: Values) -> Matrix:
            found = self.model.guesses(jnp.where(weights > 0, x, x[jnp.argmax(weights)]), weights, self.known)
            rows = [[guess[name] for name in self.model.free] + [0] * self.model.slopes for guess in found]
            return jnp.array(rows, x.dtype)

        if self.estimator.needs_support or not self.estimator.ordered:
            return guesses(weights)
        through, parts = jnp.cumsum(weights)[None], jnp.asarray(_PARTS, x.dtype) * weights.sum()
        shares = jnp.minimum(through, parts[:, 1:]) - jnp.maximum(through - weights[None], parts[:, :1])
        found = jax.vmap(guesses)(jnp.where(shares > 1e-3 * weights[None], shares, 0))
        return jnp.concatenate([found[0], found[1:, 0]])

    def _descend(self, start: Vector) -> Minimum:
        data, size, chart = self.observations, len(start), self.chart(self.law_at(start))

        def law_at(step: Point) -> L:
            return chart.law([centre + move for centre, move in zip(chart.centre, step, strict=True)])

        criterion = jax.jit(lambda step: self.estimator.criterion(law_at(step), data))
        unit = jnp.maximum(data.total, jnp.abs(criterion(tuple(0 * start))))  # to make the loss of order one

        def derivatives(step: Vector) -> tuple[Scalar, Vector, Matrix]:
            """Curvature that may be only rounding is taken off, so that no plateau passes for a minimum."""
            loss, gradient, hessian = second_order_in_turn(lambda step: criterion(tuple(step)) / unit, step)
            noise = epsilon(loss) ** 0.6 * jnp.abs(jnp.diagonal(hessian)) + 16 * epsilon(loss) * jnp.abs(loss)
            return loss, gradient, hessian - jnp.diag(noise)

        domain = Domain((1.0,) * size, (False,) * size, walls=True, plateaus=True)
        found = minimize(criterion, 0 * start, domain, self.solver, derivatives, costly=True)
        law, point, unfinished = law_at(tuple(found.x)), chart.centre + found.x, found.status != 0
        runs_off = jnp.abs(found.x).max() > (chart.radius / 10 or _FAR)
        runs_off |= self.solver is None and found.iterations >= STEP_LIMIT
        for i, floor in chart.floors.items():
            runs_off |= jnp.abs(point[i]) < 2 * floor
        singular = unfinished & (chart.singular(tuple(point)) if chart.singular else False)
        for name, least in self.model.scales.least.items():
            below = name in self.model.free and getattr(centred(law), name) < least
            singular |= below & (unfinished | self.estimator.maximises_likelihood)
        discarded = ~jnp.isfinite(found.loss) | (singular & self.estimator.uses_density(data))
        endless = (unfinished & runs_off) | (chart.at_limit(tuple(point)) if chart.at_limit else False)
        status = first_failure((discarded | endless, Status.NO_SOLUTION), otherwise=found.status)
        loss = jnp.where(discarded, _DISCARDED, found.loss * unit)
        return Minimum(self.unknowns(law), loss, status, found.iterations)


def has_too_few_values(x: Values, counts: Array, unknowns: int) -> Flag:
    """Fewer distinct ones than unknowns, counting up to three."""
    low, high = jnp.where(counts, x, jnp.inf).min(), jnp.where(counts, x, -jnp.inf).max()
    enough = (low <= high, low < high, jnp.any(counts & (x > low) & (x < high)))
    return ~enough[min(max(unknowns, 1), 3) - 1]


def _grown(observations: Observations, growth: tuple[Values, Values]) -> Observations:
    """With the exact values and the bounds changed by these fractions."""

    def times(values: Values, fraction: Values) -> Values:
        return values + jnp.where(jnp.isfinite(values), values, 0) * fraction

    bounds = observations.censored
    if bounds is not None:
        upper = None if bounds.upper is None else times(bounds.upper, growth[1])
        bounds = Bounds(times(bounds.lower, growth[1]), upper, bounds.weights)
    return replace(observations, values=times(observations.values, growth[0]), censored=bounds)
