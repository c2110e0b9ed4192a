"""The fast path of the location-scale laws: Weibull, lognormal, log-logistic, normal, Gumbel and exponential.

In z, the sample's centred and scaled place on the law's axis, a z - b has the standard law. Its density is
log-concave, so under any censoring the log-likelihood is concave in (a, b) (Burridge, 1981; Pratt, 1981), and
Newton's method needs one start. Covariates that move the place add to b, and keep it so.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Flag, Scalar, Values, Vector, epsilon, in_float32, is_single
from frechet_jax.core.records import replace
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.covariates import combined, unit_means
from frechet_jax.data.observations import Bounds, Observations, weighted_sum
from frechet_jax.data.sample import Sample
from frechet_jax.distributions.families.axes import NORMAL, Axis, LawOfZ
from frechet_jax.distributions.families.formulas import BareLaw
from frechet_jax.distributions.frechet import Frechet
from frechet_jax.distributions.law import Law, log_mass, value_of
from frechet_jax.distributions.trend import Trend, centred, with_parameters
from frechet_jax.estimators.base import Estimator
from frechet_jax.models.chart import Chart, Likelihood
from frechet_jax.models.gumbel_profile import complete_gumbel
from frechet_jax.models.model import Model
from frechet_jax.models.pivots import has_pivots
from frechet_jax.models.search import FastPath, Search
from frechet_jax.models.units import Totals, Unknowns, added, is_flat, offsets_and_columns
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Objective, Point, inverse, matvec, partials
from frechet_jax.numerics.loops import Solver
from frechet_jax.numerics.newton import Domain, newton
from frechet_jax.numerics.roots import Root
from frechet_jax.numerics.stable import positive_log
from frechet_jax.numerics.sums import sums

_TOLERANCE = 4e-6  # of the last step, which leaves an error of about its square
_FAR = 5  # in z: a slope that is still moving so far out has no end


def _on_axis(axis: Axis, data: Observations, place: Scalar) -> Observations:
    """Distances from a place. A value that does not count is 0, and a bound below the axis is -inf."""

    def bound(x: Values) -> Values:
        usable = (x > (0 if axis.logs else -jnp.inf)) & (x < jnp.inf)
        return jnp.where(
            usable, axis.distance(jnp.where(usable, x, place), place), jnp.where(x <= 0, -jnp.inf, x)
        )

    x, bounds = (
        data.values if data.weights is None else jnp.where(data.active, data.values, place),
        data.censored,
    )
    if bounds is not None:
        bounds = Bounds(
            bound(bounds.lower), None if bounds.upper is None else bound(bounds.upper), bounds.weights
        )
    return replace(data, values=axis.distance(x, place), censored=bounds)


def _less(distances: Observations, offsets: Values) -> Observations:
    def moved(y: Any) -> Any:
        return y if y is None else y - (offsets if units is None else jnp.where(units > 0, offsets, 0))

    bounds, units = distances.censored, distances.units
    bounds = bounds and Bounds(moved(bounds.lower), moved(bounds.upper), bounds.weights)
    return replace(distances, values=moved(distances.values), censored=bounds)


def _telling_points(distances: Observations) -> tuple[Values, Values | None]:
    """A unit that was censored far short of all the others says nothing of their centre or their spread."""
    y, weights = distances.points
    if distances.censored is None:
        return y, weights
    ends = jnp.stack([distances.lowest_upper, distances.highest_lower])
    return jnp.where(jnp.isinf(y), y, jnp.clip(y, ends.min(), ends.max())), weights


class _InZ(NamedTuple):
    """The loss in the free ones of (a, b), and in any slopes of b. The others are 1 and 0."""

    axis: Axis
    unknowns: Unknowns
    data: Observations

    @classmethod
    def of(
        cls,
        model: Model,
        distances: Observations,
        centre: Scalar | float,
        spread: Scalar,
        columns: Array | None,
    ) -> "_InZ":
        def z(y: Any) -> Any:
            return (
                y
                if y is None
                else jnp.where(jnp.isinf(y), y, (jnp.where(jnp.isinf(y), 0, y) - centre) / spread)
            )

        axis, bounds = _axis(model), distances.censored
        bounds = bounds and Bounds(z(bounds.lower), z(bounds.upper), bounds.weights)
        data = replace(distances, values=(distances.values - centre) * (1 / spread), censored=bounds)
        free = tuple(i for i, name in enumerate((axis.spread, axis.place)) if name in model.free)
        return cls(axis, Unknowns(free, {} if columns is None else {1: columns}), data)

    @property
    def free(self) -> tuple[int, ...]:
        return self.unknowns.free

    def point(self, a: Scalar, b: Scalar) -> Vector:
        """With no slopes."""
        return jnp.pad(jnp.array([(a, b)[i] for i in self.free], a.dtype), (0, len(self.unknowns.slopes)))

    def whole(self, x: Point) -> list[Array]:
        """For each unit."""
        one = jnp.ones((), self.data.values.dtype)
        return self.unknowns.of_units(x, [one, 0 * one])

    def at_centre(self, x: Point) -> list[Array]:
        return self._replace(unknowns=Unknowns(self.free)).whole(x[: len(self.free)])

    def _exact(self, own: Point) -> Values:
        y = own[0] * self.data.values - own[1]
        return -self.axis.standard.logpdf(
            y if self.data.weights is None else jnp.where(self.data.active, y, 0)
        )

    def _censored(self, own: Point) -> Values:
        bounds: Any = self.data.censored
        return -log_mass(
            LawOfZ(own[0], own[1], self.axis.standard), bounds.lower, bounds.upper, bounds.weights > 0
        )

    def _of_slope(self, own: Point) -> Scalar:
        """Without exact values the loss is finite at a = 0, where a search can show it has no minimum."""
        return -self.data.count * jnp.log(jnp.where(self.data.count > 0, own[0], 1))

    def loss(self, x: Point) -> Scalar:
        own, bounds = self.whole(x), self.data.censored
        total = weighted_sum(self.data.weights, self._exact(own)) + self._of_slope(own)
        return total if bounds is None else total + jnp.sum(bounds.weights * self._censored(own))

    def _weighted_terms(self) -> list[tuple[Objective, Values | None]]:
        """Terms and their weights. Where a unit can only be right-censored, both kinds share one pass."""
        data, bounds, standard = self.data, self.data.censored, self.axis.standard
        if bounds is None:
            return [(self._exact, data.weights)]
        if bounds.upper is not None or data.weights is None or bounds.weights.shape != data.weights.shape:
            return [(self._exact, data.weights), (self._censored, bounds.weights)]
        failed, survived = data.weights, jnp.where(bounds.lower > -jnp.inf, bounds.weights, 0)
        z = jnp.where(failed > 0, data.values, jnp.where(survived > 0, bounds.lower, 0))

        def either(own: Point) -> Values:
            y = own[0] * z - own[1]
            density = jnp.where(failed > 0, failed * standard.logpdf(y), 0)
            return -density - jnp.where(survived > 0, survived * standard.logsf(y), 0)

        return [(either, None)]

    def derivatives(self, x: Vector) -> Totals:
        own, parts, count = self.whole(tuple(x)), self._weighted_terms(), len(self.free)
        loss, slope, bend = Unknowns(self.free).totals(
            partials(self._of_slope, self.at_centre(tuple(x))), None
        )
        shared = loss, jnp.pad(slope, (0, len(x) - count)), jnp.pad(bend, (0, len(x) - count))
        return added([shared, *(self.unknowns.totals(partials(terms, own), w) for terms, w in parts)])


def _axis(model: Model) -> Axis:
    assert model.definition.axis
    return model.definition.axis


class _Concave(Likelihood[Any]):
    """In the law's own z, where a = 1 and b = 0."""

    def in_z(self) -> _InZ:
        axis, law, columns = _axis(self.model), centred(self.law), None
        distances = _on_axis(axis, self.observations, value_of(law, axis.place))
        for offsets, columns in offsets_and_columns(self.law, self.observations):  # noqa: B007
            distances = _less(distances, offsets)
        return _InZ.of(self.model, distances, 0.0, axis.spread_of(law), columns)

    def local(self) -> Objective:
        in_z, axis = self.in_z(), _axis(self.model)

        def loglik(step: Point) -> Scalar:
            steps: dict = dict(zip(self.model.free, step, strict=False))
            a: Any = 1.0
            if axis.spread and axis.spread in steps:
                a = axis.with_spread(jnp.exp(-steps[axis.spread]))[axis.spread]
            own = [(a, a * steps.get(axis.place, 0.0))[i] for i in in_z.free]
            return -in_z.loss([*own, *(a * slope for slope in step[len(own) :])])

        return loglik

    def chart(self) -> Chart:
        in_z, axis, plain = self.in_z(), _axis(self.model), centred(self.law)

        def law_at(x: Point) -> Law:
            a, b = in_z.at_centre(x)
            spread = axis.spread_of(plain) / a
            place = axis.shifted(own := value_of(plain, axis.place), b * spread)
            values, names = {axis.place: place, **axis.with_spread(spread)}, self.model.parameters
            law = with_parameters(plain, values)
            if axis.logs:  # as the law flattens, its scale overflows long before the log of it
                logs = tuple(map({axis.place: jnp.log(own) + b * spread}.get, names))
                law = BareLaw(tuple(values[name] for name in names), logs, own, self.model.family)
            if not isinstance(self.law, Trend):
                return law
            moves = spread * matvec(self.law.axes, jnp.stack(x[len(in_z.free) :]))
            return replace(self.law, law=law, coef=self.law.coef + moves)

        centre = in_z.point(one := jnp.ones((), in_z.data.values.dtype), 0 * one)
        floors = {0: jnp.asarray(epsilon(centre) ** 0.4, centre.dtype)} if 0 in in_z.free else {}
        return Chart(centre, law_at, in_z.loss, in_z.derivatives, floors, rough=False)

    @staticmethod
    def is_mostly_smooth(model: Model, sample: Sample) -> bool:
        return True


class _Maximum(Search[Any]):
    likelihood = _Concave

    def solve(self) -> Solved:
        model, data, axis = self.model, self.observations, _axis(self.model)
        x, weights = data.points
        member = x[0] if weights is None else jnp.where(weights > 0, x, -jnp.inf).max()
        place = self.known.get(axis.place, jnp.where(member > (0 if axis.logs else -jnp.inf), member, 1.0))
        distances, basis, columns, least_spread = _on_axis(axis, data, place), self.basis, None, 0 * place
        if basis is not None:  # the search starts from the least-squares line, with a censored value's bound
            y, weights = _telling_points(distances)
            level = 0 * place if axis.place in self.known else unit_means(y, weights)
            columns = (
                basis.columns if data.units is None else jnp.where(data.units[None] > 0, basis.columns, 0)
            )
            slopes = unit_means(columns * (y - level)[None], weights)
            size = jnp.sqrt(unit_means(y * y, weights)) + (1 if axis.logs else jnp.abs(place))
            distances, place = _less(distances, level + combined(slopes, columns)), axis.shifted(place, level)
            least_spread = 16 * epsilon(size) * size
        (y, weights), side = _telling_points(distances), -(axis.standard.steep_side or -1)
        outward = side * y if weights is None else jnp.where(weights > 0, side * y, jnp.inf)
        total, square, least = sums([y, y * y], weights, [outward])
        count = data.count if weights is None else weights.sum()
        centre = 0 * place if axis.place in self.known else total / count
        spread = jnp.sqrt(jnp.maximum(square / count - centre**2, 1e-7 * square / count))
        if axis.spread not in model.free:
            spread = axis.spread_of(model.plain_law({axis.place: place, **self.known}))
        in_z, lowest = _InZ.of(model, distances, centre, spread, columns), (least - side * centre) / spread
        invalid = data.malformed | (~jnp.isfinite(square) & (count > 0)) | _has_impossible_bounds(distances)
        invalid &= True if basis is None else ~basis.degenerate
        status = self.screened(invalid, ~(count > 0) | (spread <= least_spread) | _has_no_maximum(in_z))
        found = _maximise(in_z, lowest, status != 0)
        a, b = in_z.at_centre(tuple(found.x))
        coef = basis and matvec(basis.axes, slopes + spread / a * found.x[len(in_z.free) :])
        values = {axis.place: axis.shifted(place, centre + spread * b / a), **axis.with_spread(spread / a)}
        return self.solved(
            self.with_trend(values, coef), jnp.where(status == 0, found.status, status), found.iterations
        )

    def rounding(self, solved: Solved) -> Scalar:
        """The rounding of z and of the terms, magnified by the mean curvature."""
        law, axis, data = centred(solved.outputs), _axis(self.model), self.observations
        spread, size = axis.spread_of(law), 1 if axis.logs else jnp.abs(value_of(law, axis.place))
        noise = 2 * epsilon(spread) * (4 + size / spread) * (jnp.maximum(spread, 1) if axis.logs else 1)
        if self.basis is not None:
            [(offsets, _)] = offsets_and_columns(solved.outputs, data)
            noise += (self.basis.noise + epsilon(spread)) * (1 + jnp.abs(offsets).max() / spread)
        elif data.censored is None and axis.spread in self.model.free and axis.place in self.model.free:
            return noise
        chart = _Concave(self.model, solved.outputs, data).chart()
        response = jnp.abs(inverse(chart.derivatives(chart.centre)[2])).sum(axis=1).max()
        return noise * jnp.maximum(response * jnp.where(data.count > 0, data.count, data.total), 1)


def _has_impossible_bounds(distances: Observations) -> Flag:
    if (bounds := distances.censored) is None:
        return jnp.asarray(False)
    return jnp.any(
        (bounds.weights > 0) & ~(bounds.lower < (jnp.inf if bounds.upper is None else bounds.upper))
    )


def _has_no_maximum(in_z: _InZ) -> Flag:
    """Whether a point mass, or a law that escapes to one side, fits censored data as well as any other."""
    if in_z.data.censored is None or not in_z.free:
        return jnp.asarray(False)
    lower, upper = in_z.data.highest_lower, in_z.data.lowest_upper
    if 0 not in in_z.free:
        return (lower == -jnp.inf) | (upper == jnp.inf)
    return lower <= upper if 1 in in_z.free else (lower <= 0) & (upper >= 0)


def _maximise(in_z: _InZ, lowest: Scalar, hopeless: Flag) -> Root:
    """`lowest` is the least z, after turning the standard law's steep side to the left."""
    standard, free, data = in_z.axis.standard, in_z.free, in_z.data
    complete, side, zero = data.censored is None, -standard.steep_side, 0 * lowest
    slopes = len(in_z.unknowns.slopes)
    if not (free or slopes) or (complete and standard is NORMAL):  # z is then the fitted law's own
        return Root(in_z.point(zero + 1, zero), jnp.int32(0), jnp.int32(0))
    if complete and side and len(free) == 2 and not slopes:
        root = complete_gumbel(side * data.values, data.weights, data.count, lowest, hopeless)
        return root._replace(x=root.x * np.array([1, side], zero.dtype))
    a, b = zero + (standard.sd if 0 in free else 1), zero - standard.mean
    if side:  # flatten the law until no term is large, and give it as many failures as were seen
        a = (
            jnp.minimum(a, (positive_log(2 + data.total) + 2) / jnp.maximum(-lowest, 1e-3))
            if 0 in free
            else a
        )
        z, weights = data.points
        [total] = sums([jnp.exp(-a * jnp.maximum(side * z - lowest, 0))], weights)
        b = side * (a * lowest - positive_log(total / jnp.where(data.count > 0, data.count, data.total)))
        if complete and free == (1,) and not slopes:
            return Root(b[None], jnp.int32(0), jnp.int32(0))
    start, early = jnp.where(hopeless, jnp.nan, in_z.point(a, b)), jnp.int32(0)
    is_a = [i == 0 for i in (*free, *[1] * slopes)]
    domain = Domain(tuple(1e-2 if one else 1.0 for one in is_a), tuple(is_a))
    if not is_single(start):
        # Passes in float32 cost half as much, and usually leave one in float64 to finish and verify.
        rough = in_z._replace(data=in_float32(data), unknowns=in_z.unknowns.in_float32())
        near = newton(rough.derivatives, in_float32(start), domain, 8, 1e-3)
        start, early = jnp.where(near.status == 0, near.x.astype(start.dtype), start), near.iterations
    found = newton(
        in_z.derivatives, start, domain, tolerance=0.0 if is_single(start) or 0 not in free else _TOLERANCE
    )
    flat = jnp.asarray(False) if complete else is_flat(in_z.derivatives(found.x)[2])
    flat |= bool(slopes) & (found.status != 0) & ~(jnp.abs(found.x).max() < _FAR)
    status = first_failure(
        (flat, Status.NEEDS_FLOAT64 if is_single(start) else Status.NO_SOLUTION), otherwise=found.status
    )
    return Root(found.x, status, early + found.iterations)


def _search(model: Model, estimator: Estimator, solver: Solver) -> type[Search] | None:
    return _Maximum if estimator.maximises_likelihood and solver is None else None


def _applies(model: Model) -> bool:
    """The Fréchet law has this path among its own, which serve truncation and every method too."""
    axis, without = model.definition.axis, replace(model, effects=())
    moves_place = bool(axis and model.moves_only(axis.place))
    return moves_place and has_pivots(without) and model.definition.law_type is not Frechet


PATH = FastPath(_applies, _search, _Concave)
