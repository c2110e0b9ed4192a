"""The best fit of any model to one sample, by any criterion, or the reason why there is none."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Matrix, Scalar, Tree, Vector, epsilon, is_single
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.families.formulas import BareLaw, compressed
from frechet_jax.distributions.law import Law, is_valid, log_odds, support_of, value_of
from frechet_jax.distributions.trend import Trend, centred, unit_laws, with_offsets
from frechet_jax.distributions.truncated import Truncated
from frechet_jax.estimators.mle import log_count_of, log_masses_of, unit_totals
from frechet_jax.estimators.posterior_mode import PosteriorMode
from frechet_jax.models.anchors import anchors_of, is_inside, weight_of_one
from frechet_jax.models.chart import Chart
from frechet_jax.models.general.coordinates import Coordinates
from frechet_jax.models.general.layout import layout_of
from frechet_jax.models.general.reasons import reason_for
from frechet_jax.models.model import Model
from frechet_jax.models.poles import pole_test
from frechet_jax.models.search import Search, has_too_few_values, rounding_error
from frechet_jax.models.units import Totals, Unknowns, added
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Point, expansion, inverse, matvec, pair_places, second_order_in_turn
from frechet_jax.numerics.loops import descend
from frechet_jax.numerics.multistart import End, Ending, PoleTest, Rival, Starts, lowest
from frechet_jax.numerics.newton import Derivatives
from frechet_jax.numerics.sums import sums
from frechet_jax.numerics.valley import Valley, drawn_in, spread_out

# Further log odds to give the anchors: for data that may be only one tail of the law, and for a distance.
_IN_A_TAIL, _FAR_IN_A_TAIL = ((1.0, 6.0), (-7.0, -1.0)), ((20.0, 24.0), (-24.0, -20.0))
_IN_A_SHORT_TAIL = ((3.0, 4.0), (3.0, 5.0))
_IN_PART = ((-6.0, 1.5), (-1.5, 6.0), (-8.0, 8.0))
_ON_THE_PLATEAU = 12.0  # log odds, past which a tail is its limiting law
_NEAR_A_BOUND = 7.5  # the coordinate of a parameter that is 0.0005 from it
_HEAVY_CENSORING = 2.0  # log odds: seven in eight units lie past all that was seen
_FAR_OUT = 4.0  # in a coordinate
_CLOSED_PACE = 0.3  # a closed range lies within half a turn of its coordinate


class GeneralSearch(Search[Any]):
    """`OK` is a verified minimum, and no other start led lower. Its unknowns are `Coordinates` and slopes."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        model, estimator = self.model, self.estimator
        self.layout, self.size = layout_of(model), len(layout_of(model).names) + model.slopes
        self.may_ignore_values = estimator.ordered and not estimator.needs_support
        self.anchors = anchors_of(model, self.observations, self.may_ignore_values)
        self.bounded = model.definition.bounded if estimator.maximises_likelihood else {}
        narrowed = {**self.bounded, **estimator.prior_ranges}
        # A fit to the quantiles may leave an anchor far outside the support, where it has no log odds.
        self.is_adrift = estimator.fits_quantiles and model.support_moves and not model.window
        self.coordinates = Coordinates(model, self.known, self.anchors.values, narrowed, self.is_adrift)

    # From coordinates to laws, and back

    def _offset_units(self, values: Mapping[str, Scalar]) -> list[Scalar]:
        """Where the family names no location, only the coordinates know which parameters have units."""
        model = self.model
        if model.definition.location or model.definition.axis:
            return model.offset_units(model.plain_law(values))
        return [
            self.coordinates.unit(one.moves[0], values) + 0 * self.anchors.values[0] for one in model.effects
        ]

    def _slope_units(self, values: Mapping[str, Scalar]) -> Vector:
        pairs = zip(self._offset_units(values), self.model.effects, strict=True)
        return jnp.stack([unit for unit, effect in pairs for _ in effect.columns])

    def _with_slopes(self, law: Law, u: Any) -> Law:
        if self.basis is None:
            return law
        slopes = matvec(self.basis.axes, jnp.stack(list(u[len(self.layout.names) :])))
        coef = self._slope_units(self.coordinates.values(u)[0]) * slopes
        return Trend(law, coef, self.basis.centre, self.basis.axes, self.model.effects)

    def law_at(self, x: Any) -> Law:
        return self._with_slopes(self.with_trend(self.coordinates.values(x)[0], None), x)

    def unknowns(self, law: Any) -> Vector:
        own = self.coordinates.of({name: value_of(centred(law), name) for name in self.layout.names})
        if self.basis is None:
            return own
        slopes = law.coef / self._slope_units(self.coordinates.values(own)[0])
        return jnp.concatenate([own, matvec(inverse(self.basis.axes), slopes)])

    def _whole_law(self, u: Point | Vector) -> Any:
        """At the covariates' centre, without its window, and without the checks of a law that a user sees."""
        model, (values, logs) = self.model, self.coordinates.values(u)
        if model.definition.law_type:
            return model.plain_law(values)
        own = tuple(values[name] for name in model.parameters), tuple(map(logs.get, model.parameters))
        return BareLaw(*own, self.anchors.values[0], model.family)

    def _centre_law(self, u: Point | Vector) -> Law:
        if self.model.definition.law_type or self.estimator.own_function:
            return self.with_trend(self.coordinates.values(u)[0], None)
        law = self._whole_law(u)
        return Truncated(law, self.known["lower"], self.known["upper"]) if self.model.window else law

    def _law(self, u: Point | Vector) -> Law:
        return self._with_slopes(self._centre_law(u), u)

    # The valley

    def criterion(self, u: Point | Vector, data: Observations | None = None) -> Scalar:
        return self.estimator.criterion(self._law(u), data or self.observations)

    def _by_unit(self, u: Vector) -> Totals:
        """Each unit's term depends on the slopes only through its offsets, and those are far fewer."""
        model, data, count = self.model, self.observations, len(self.layout.names)
        counted = True if data.units is None else data.units[None] > 0
        columns = {count + i: jnp.where(counted, basis.columns, 0) for i, basis in enumerate(self.bases)}
        unknowns = Unknowns(tuple(range(count)), columns)
        centre = unknowns.of_units(tuple(u), [0 * u[0]] * (count + len(columns)))

        def terms(step: Vector) -> Array:
            own = [at + move for at, move in zip(centre, step, strict=True)]
            units = self._offset_units(self.coordinates.values(own[:count])[0])
            offsets = [unit * offset for unit, offset in zip(units, own[count:], strict=True)]
            return -unit_totals(with_offsets(self._centre_law(own[:count]), model.effects, offsets), data)

        def others(u: Vector) -> Scalar:
            return 0 * u[0] + self.estimator.penalty(law := self._law(u)) - log_count_of(law, data)

        value, first, second = second_order_in_turn(terms, jnp.zeros(len(centre), u.dtype))
        pairs = itertools.combinations_with_replacement(range(len(centre)), 2)
        found = unknowns.totals((value, list(first), {pair: second[pair] for pair in pairs}), None)
        return (
            added([found, second_order_in_turn(others, u)])
            if self.estimator.priors or model.has_rate
            else found
        )

    def _derivatives(self) -> Derivatives:
        """A formula's exact values take one pass. All else goes a pair of coordinates at a time."""
        model, data = self.model, self.observations
        if model.slopes:
            return self._by_unit
        if model.window or model.definition.law_type or not self.estimator.maximises_likelihood:
            return functools.partial(second_order_in_turn, self.criterion)
        x = jnp.where(data.active, data.values, self.anchors.values[0])
        log_x = self._whole_law(jnp.zeros(self.size, x.dtype)).log_of(x)

        def terms(u: Point) -> Array:
            law = self._whole_law(u)
            return -(law.within if model.support_moves else law.terms)("logpdf", x, log_x)

        def others(u: Vector) -> Scalar:
            return self.estimator.penalty(law := self._whole_law(u)) - log_masses_of(law, data)

        def derivatives(u: Vector) -> tuple[Scalar, Vector, Matrix]:
            totals = jnp.stack(sums(expansion(terms, tuple(u)), data.weights))
            found = totals[0], totals[1 : 1 + len(u)], totals[1 + len(u) + pair_places(len(u))]
            if data.censored is None and data.entry is None and not self.estimator.priors:
                return found
            return jax.tree.map(jnp.add, found, second_order_in_turn(others, u))

        return derivatives

    def _odds_at_anchor(self, u: Point, anchor: Code) -> Scalar:
        law, (x, _, covariates) = self._whole_law(u), self.anchors
        law = law if covariates is None else unit_laws(self._with_slopes(law, u), covariates[:, anchor], None)
        return compressed(log_odds(law, x[anchor]))

    def _starts(self) -> Starts:
        """The first is the likeliest, since the others are dropped once they cannot beat it."""
        model, (first, *rest), dtype = self.model, self.layout.starts, self.anchors.values.dtype
        own, is_cut = tuple(self.anchors.logits), bool(model.window or model.late)
        pairs = [(first, own), *((first, odds) for odds in _IN_A_TAIL * is_cut)]
        if is_cut and model.support_moves:  # the upper tail alone may be heavy, or may end
            pairs += itertools.product(rest[:1], _IN_A_SHORT_TAIL)
        if self.may_ignore_values:
            # A support that moves may have a minimum for each number of values that it leaves out.
            pairs += itertools.product(
                [first, *rest][: self.layout.usual if model.support_moves else 1], _IN_PART
            )
        usual = len(pairs) + self.layout.usual - 1
        pairs += [*((point, own) for point in rest), *((first, odds) for odds in _FAR_IN_A_TAIL * is_cut)]
        points, logits = (jnp.asarray(part, dtype) for part in zip(*pairs, strict=True))
        if start := model.definition.start:
            x, weights = self.observations.points
            counts = is_inside(model, x) & (True if weights is None else weights > 0)
            packed = x[jnp.argsort(~counts, stable=True)][jnp.arange(len(x)) % jnp.maximum(counts.sum(), 1)]
            points = jnp.concatenate([self.coordinates.of(start(packed))[None], points])
            logits = jnp.concatenate([jnp.full((1, 2), jnp.nan, dtype), logits])
            usual += 1
        # A law's shape in a far tail changes only at far values of its parameters, so every start must run.
        in_a_tail = is_cut | (own[1] < -_HEAVY_CENSORING) | (own[0] > _HEAVY_CENSORING)
        count = jnp.where(in_a_tail, len(points), usual).astype(jnp.int32)
        leading = np.arange(self.size) < self.layout.leading
        return Starts(points, compressed(logits), leading, count, len(points))

    def chart(self, centre: Vector) -> Chart:
        """Past its edges, a parameter would overflow, or rounding would swamp the curvature of the floor."""
        names, slopes = self.layout.names, self.model.slopes
        edges = (60.0, 12.0) if is_single(centre) else (600.0, 100.0)
        # Slopes bend the walls of the support, and a search that came too near a bound would jam on them.
        nearer = dict.fromkeys(self.bounded if slopes else (), _NEAR_A_BOUND)
        own = [nearer.get(name, edges[i >= self.layout.leading]) for i, name in enumerate(names)]
        paces = [_CLOSED_PACE if self.coordinates.ranges[name].closed else 1.0 for name in names]
        return Chart(
            centre,
            self._law,
            self.criterion,
            self._derivatives(),
            floors={},
            edges=(*own, *[edges[1]] * slopes),
            paces=(*paces, *[1.0] * slopes),
            stiff=None if self.is_adrift else self._odds_at_anchor,
            starts=self._starts,
        )

    def _valley(self) -> Valley:
        chart = self.chart(jnp.zeros(self.size, self.anchors.values.dtype))
        weight, edges = weight_of_one(self.observations), jnp.asarray(chart.edges, chart.centre.dtype)

        def unit(loss: Scalar) -> Scalar | float:
            return weight if self.estimator.needs_support else jnp.minimum(jnp.abs(loss), weight)

        size = lax.stop_gradient(self.observations.total) / weight
        return Valley(chart.derivatives, (-edges, edges), chart.paces, size, unit, chart.stiff)

    def _on_bound(self, law: Law) -> Flag:
        pairs = (
            (value_of(centred(law), n), ends) for n, ends in self.bounded.items() if n in self.model.free
        )
        return jnp.any(
            jnp.array([jnp.minimum(x - ends.low, ends.high - x) < 1e-3 for x, ends in pairs], bool)
        )

    def _poles(self) -> PoleTest | None:
        """The end of the range in which the likelihood is bounded counts as a pole too."""
        heaps = pole_test(self.model, self.observations) if self.estimator.needs_support else None
        uses_density = self.estimator.uses_density(self.observations)

        def poles(u: Vector, _: Code) -> tuple[Flag, Flag]:
            at_pole, spike = heaps(law := self._law(u))  # type: ignore[misc]
            return at_pole & uses_density, (spike | self._on_bound(law)) & uses_density

        return poles if heaps and uses_density is not False else None

    # The fit

    def status_of_data(self) -> Code:
        model, data, known = self.model, self.observations, self.known
        floor, ceiling = known.get("lower", -jnp.inf), known.get("upper", jnp.inf)
        inside = is_inside(model, data.values) & (data.values >= floor) & (data.values <= ceiling)
        if not model.support_moves:
            low, high = support_of(self._whole_law(jnp.zeros(self.size, data.values.dtype)))
            floor, ceiling, inside = (
                jnp.fmax(floor, low),
                jnp.fmin(ceiling, high),
                inside & ~(data.values <= low),
            )
        invalid = data.malformed | jnp.any(data.active & ~inside)
        invalid |= model.window == "given" and ~(known["lower"] < known["upper"])
        if (bounds := data.censored) is not None:
            upper = jnp.inf if bounds.upper is None else bounds.upper
            invalid |= jnp.any((bounds.weights > 0) & ~((bounds.lower < ceiling) & (upper > floor)))
        x, weights = data.points
        counts = jnp.ones_like(x, bool) if weights is None else weights > 0
        # A prior may make up for values that are lacking.
        return self.screened(
            invalid, has_too_few_values(x, counts, len(model.free) - len(self.estimator.priors))
        )

    def _by_solver(self, valley: Valley, starts: Starts) -> tuple[Vector, Code]:
        """Where the caller's own solver stops, from the first start."""
        v, tolerance = drawn_in(starts.points[0]), jnp.full_like(valley.size, 0.02)
        v = lax.fori_loop(
            0, 4, lambda _, v: valley.corrected(v, starts.wanted[0], starts.leading, tolerance)[0], v
        )
        unit = jnp.maximum(jnp.abs(self.criterion(start := spread_out(v))), epsilon(v))
        return descend(lambda u: self.criterion(u) / unit, start, self.solver)

    def ends(self, status: Code, reach: float = 0.0) -> tuple[End, Rival, Code]:
        """As `lowest` gives them. A sample that was refused is not searched."""
        starts, searched = self._starts(), (status == 0).astype(jnp.int32)
        if isinstance(self.estimator, PosteriorMode) and (own := self.estimator.with_peaks_alone()).priors:
            return self._ends_with_a_prior(own, starts, searched, reach)
        starts = starts._replace(usual=starts.usual * searched, most=starts.most * searched)
        return lowest(self._valley(), starts, self._poles(), reach, resumes=True)

    def _ends_with_a_prior(
        self, prior: PosteriorMode, starts: Starts, searched: Code, reach: float
    ) -> tuple[End, Rival, Code]:
        """A prior at odds with the data makes a second peak.

        A pass with it far stronger leads near that, and the next climbs it. The last adds the other starts.
        """
        valley, first = self._valley(), starts.points[0]

        def search(start: Vector, turn: Code) -> tuple[Vector, tuple[End, Rival, Code]]:
            strength = (turn == 0).astype(first.dtype) * epsilon(first) ** -0.33

            def derivatives(u: Vector) -> Totals:
                pull = second_order_in_turn(lambda u: strength * prior.penalty(self._law(u)), u)
                return added([valley.derivatives(u), pull])

            counts = (searched * jnp.where(turn < 2, 1, n + 1) for n in (starts.usual, starts.most))
            wanted = jnp.vstack([jnp.where(turn == 0, starts.wanted[0], jnp.nan), starts.wanted])
            own = Starts(jnp.vstack([start, starts.points]), wanted, starts.leading, *counts)
            found = lowest(valley._replace(derivatives=derivatives), own, self._poles(), reach, resumes=True)
            # Where a prior's density has no bound, it leads to no peak.
            leads_on = (turn == 0) | (found[0].ending == Ending.MINIMUM.value)
            return jnp.where(leads_on, found[0].u, jnp.nan), found

        return jax.tree.map(lambda passes: passes[-1], lax.scan(search, first, lax.iota(np.int32, 3))[1])

    def _is_on_a_plateau(self, end: End) -> Flag:
        """Whether a level end has run off, though it did not come far."""
        far = jnp.abs(end.u).max() > _FAR_OUT  # where rounding may stop it short
        if self.model.window or self.model.late:  # a search may have begun far in a tail
            odds = jnp.stack([self._odds_at_anchor(tuple(end.u), jnp.int32(i)) for i in (0, 1)])
            far |= jnp.abs(odds).min() > compressed(jnp.full_like(end.loss, _ON_THE_PLATEAU))
        found = far & (end.ending == Ending.UNFINISHED.value) & end.converged
        if self.model.slopes and not self.layout.ridges:  # censored units' terms level off as a slope grows
            along = jnp.abs(end.heading[len(self.layout.names) :]).max() > 0.1 * jnp.abs(end.heading).max()
            found |= along & (end.ending == Ending.RIDGE.value) & self.observations.censors
        return found

    def solve(self) -> Solved[Law]:
        status, self.found = self.status_of_data(), {}
        if not self.size:
            return Solved(self.anchors.values[:0], self.law_at(()), status, jnp.int32(0))
        valley, (end, runner_up, steps) = self._valley(), self.ends(status)
        ridge = end.ending == Ending.RIDGE.value
        end = end._replace(ending=jnp.where(self._is_on_a_plateau(end), Ending.RUNS_OFF.value, end.ending))
        law, found, short = self.law_at(end.u), end.ending == Ending.MINIMUM.value, jnp.asarray(False)
        if self.solver is not None:
            claimed, steps = self._by_solver(valley, self._starts())
            short = ~(jnp.abs(claimed - end.u).max() < 8 * epsilon(claimed) ** 0.25)
        at_pole = end.ending == Ending.POLE.value
        runs_off = (end.ending == Ending.RUNS_OFF.value) | at_pole | (found & ~is_valid(centred(law)))
        # Float32 cannot follow a valley far, nor tell close rivals apart.
        close = runner_up.rank - end.loss < 64 * epsilon(end.u) * (
            jnp.abs(end.loss) + valley.unit(end.loss) * valley.size
        )
        ended = first_failure(
            (
                is_single(end.u) & (~found | runs_off | (close & (not self.layout.ridges))),
                Status.NEEDS_FLOAT64,
            ),
            (runs_off, Status.NO_SOLUTION),
            (ridge | (found & bool(self.layout.ridges)), Status.NOT_IDENTIFIED),
            (~found | short, Status.NOT_CONVERGED),
        )
        least = jnp.where(
            end.ending == Ending.UNFINISHED.value, jnp.nan, jnp.minimum(end.loss, runner_up.rank)
        )
        self.found = {"least": jnp.where(at_pole & ~self._on_bound(law), -jnp.inf, least)}
        names = (*self.layout.names, *self.model.names[len(self.model.free) :])
        self.found |= zip(names, jnp.where(ridge, end.heading, end.u), strict=False)
        return Solved(end.u, law, jnp.where(status == 0, ended, status), steps)

    def system(self, x: Vector) -> tuple[Vector, Law]:
        return jax.jacfwd(self.criterion)(x) if len(x) else x, self.law_at(x)

    def rounding(self, solved: Solved[Law]) -> Scalar:
        """The log of a value far from 1 has fewer digits than the value."""
        error = rounding_error(self.criterion, solved.x, self.observations)
        return error * (1 if self.layout.signed else 1 + jnp.abs(self.coordinates.log_unit) / 8)

    def notes(self, law: Law) -> dict[str, Tree]:
        """The `least` loss; and for each parameter its coordinate or, on a ridge, its part in that."""
        return {f"search: {name}" if name != "least" else name: value for name, value in self.found.items()}

    @staticmethod
    def explain(model: Model, status: Status, notes: Mapping[str, float]) -> str:
        places = {name.removeprefix("search: "): value for name, value in notes.items() if ": " in name}
        return reason_for(model, status, notes["least"], places) if places else status.message
