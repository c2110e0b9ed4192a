"""The best fit of a family to one sample, by any criterion, or the reason why there is none."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from frechet_jax.core.arrays import Code, Flag, Matrix, Pair, Scalar, Tree, Vector, epsilon, is_single
from frechet_jax.core.status import Status, first_failure
from frechet_jax.data.observations import Observations
from frechet_jax.distributions.families.family import Definition
from frechet_jax.distributions.families.formulas import compressed
from frechet_jax.distributions.law import Law, is_valid, value_of
from frechet_jax.distributions.truncated import Truncated
from frechet_jax.estimators.mle import log_masses_of
from frechet_jax.models.families.coordinates import Coordinates, layout_of
from frechet_jax.models.families.profile import Extreme
from frechet_jax.models.model import Model
from frechet_jax.models.search import Search, has_too_few_values
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Point, expansion, pair_places, second_order_in_turn
from frechet_jax.numerics.sums import sums
from frechet_jax.numerics.valley import AT_A_POLE, FAR, End, Ending, Valley

if TYPE_CHECKING:
    from frechet_jax.models.families.model import FamilyModel

_AIMING_STEPS = 40
_SPIKE = 20.0  # a density, times the gap to the next value, that no fit to the whole sample has
_INNER_SHARE = 0.12  # of the sample, outside each anchor of a distance
# Further log odds to give the anchors: for data that may be only one tail of the law, and for a distance.
_IN_A_TAIL, _IN_PART = ((1.0, 6.0), (-7.0, -1.0)), ((-6.0, 1.5), (-1.5, 6.0), (-8.0, 8.0))
_TITLES = {
    "frechet": "Fréchet",
    "weibull_g": "Weibull-G",
    "weibull": "Weibull",
    "loglogistic": "log-logistic",
    "burr12": "Burr XII",
    "gpd": "generalised Pareto",
    "pareto": "Pareto",
    "marshall_olkin": "Marshall-Olkin",
    "kumaraswamy": "Kumaraswamy",
    "alpha_power": "alpha-power",
    "topp_leone": "Topp-Leone",
}


def law_title(name: str) -> str:
    """A built-in name, for a sentence."""
    return functools.reduce(lambda text, pair: text.replace(*pair), _TITLES.items(), name).replace("_", " ")


def _inside(definition: Definition, x: Array) -> Array:
    """As far as the support is fixed."""
    lower, upper = definition.support
    return (x > (-jnp.inf if callable(lower) else lower)) & (x < (jnp.inf if callable(upper) else upper))


def anchors_of(definition: Definition, data: Observations, extremes: bool) -> tuple[Pair, Pair]:
    """Two values of the sample, and about the log odds that a good fit gives them.

    A criterion that must cover every value has its walls at the extremes, and those then stay straight.
    """
    x, weights = lax.stop_gradient(data.points)
    weights = jnp.where(_inside(definition, x), jnp.ones_like(x) if weights is None else weights, 0)
    total, low, high = sums([weights], None, [jnp.where(weights > 0, side, jnp.inf) for side in (x, -x)])
    ends = jnp.stack([low, -high])
    if not extremes:
        through = jnp.cumsum(weights)
        inner = jnp.stack(
            [x[jnp.argmax(through >= share * total)] for share in (_INNER_SHARE, 1 - _INNER_SHARE)]
        )
        ends = jnp.where(inner[0] < inner[1], inner, ends)
    ranks = (
        jnp.sum(weights[None] * (1 + jnp.sign(ends[:, None] - jnp.where(weights > 0, x, 0)[None])), axis=1)
        / 2
    )
    if (bounds := data.censored) is not None:
        survivors = lax.stop_gradient(jnp.where(bounds.points == bounds.lower, bounds.weights, 0)).sum()
        ranks = ranks.at[1].set(jnp.maximum(jnp.minimum(ranks[1], total - survivors), ranks[0] + 0.5))
    ends = jnp.where(total > 0, ends, 1.0)
    return ends, jnp.log((ranks + 0.3) / jnp.maximum(total - ranks + 0.3, 0.3))


class FamilySearch(Search[Law]):
    """Its unknowns are `Coordinates`, and its valley's gauges are the log odds at the two anchors."""

    model: "FamilyModel"
    is_general = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        model = self.model
        self.layout = layout_of(model.family, model.free)
        whole = self.estimator.needs_support or not self.estimator.ordered
        self.anchors, self.logits = anchors_of(model.definition, self.observations, whole)
        self.coordinates = Coordinates(model.family, self.layout.names, self.known, self.anchors)
        self.has_parts = not whole

    def law_at(self, x: Vector) -> Law:
        values = self.coordinates.law(x).values
        return self.model.make_law({**dict(zip(self.model.parameters, values, strict=True)), **self.known})

    def unknowns(self, law: Law) -> Vector:
        return self.coordinates.of({name: value_of(law, name) for name in self.layout.names})

    def criterion(self, u: Point | Vector) -> Scalar:
        if self.estimator.own_function:
            return self.estimator.criterion(self.law_at(u), self.observations)  # type: ignore[arg-type]
        law: Law = self.coordinates.law(u)
        law = Truncated(law, self.known["lower"], self.known["upper"]) if self.model.window else law
        return self.estimator.criterion(law, self.observations)

    def _likelihood_derivatives(self) -> Callable[[Vector], tuple[Scalar, Vector, Matrix]]:
        """The exact values' terms, in one pass over them."""
        data = self.observations
        x = jnp.where(data.active, data.values, self.anchors[0])
        log_x = self.coordinates.law(jnp.zeros(len(self.layout.names), x.dtype)).log_of(x)

        def terms(u: Point) -> Array:
            law = self.coordinates.law(u)
            return -(law.within if self.model.support_moves else law.terms)("logpdf", x, log_x)

        def derivatives(u: Vector) -> tuple[Scalar, Vector, Matrix]:
            totals = jnp.stack(sums(expansion(terms, tuple(u)), data.weights))
            found = totals[0], totals[1 : 1 + len(u)], totals[1 + len(u) + pair_places(len(u))]
            if data.censored is None and data.entry is None:
                return found
            masses = second_order_in_turn(lambda u: log_masses_of(self.coordinates.law(u), data), u)
            return jax.tree.map(jnp.subtract, found, masses)

        return derivatives

    def _spikes(self) -> Callable[[Vector], Flag]:
        """Whether a law is heaping its density on the least value or the greatest, as at a pole."""
        (x, weights), ends = lax.stop_gradient(self.observations.points), self.anchors[:, None]
        gaps = jnp.abs(x[None] - ends if self.model.signed else ends * jnp.log(x[None] / ends))
        gaps = jnp.where((gaps > 0) & (True if weights is None else weights[None] > 0), gaps, jnp.inf).min(
            axis=1
        )
        ceiling = jnp.where(self.estimator.uses_density(self.observations), jnp.log(_SPIKE / gaps), jnp.inf)
        ceiling = jnp.where(jnp.isfinite(gaps), ceiling, jnp.inf)
        return lambda u: ~jnp.all(self.coordinates.law(u).terms("logpdf", self.anchors) <= ceiling)

    def valley(self) -> Valley:
        count, likelihood = self.layout.pivots, self.estimator.maximises_likelihood
        logs = self.coordinates.law(jnp.zeros(len(self.layout.names), self.anchors.dtype)).log_of(
            self.anchors
        )

        def gauges(u: Point) -> Pair:
            return compressed(self.coordinates.law(u).terms("logit", self.anchors, logs))

        def unit(loss: Scalar) -> Scalar | float:
            return 1.0 if self.estimator.needs_support else jnp.minimum(jnp.abs(loss), 1)

        quick = likelihood and not self.model.window
        general = functools.partial(second_order_in_turn, self.criterion)
        derivatives = self._likelihood_derivatives() if quick else general
        may_spike = not self.model.family.built_in or len(self.layout.names) > 3 or self.model.support_moves
        singular = self._spikes() if may_spike and self.estimator.needs_support else None
        # A closed range lies within half a turn of its coordinate.
        paces = tuple(
            0.3 if self.coordinates.ranges[name].closed else 1.0 for name in self.layout.names[count:]
        )
        return Valley(
            derivatives, gauges, count, paces, lax.stop_gradient(self.observations.total), unit, singular
        )

    def starts(self, valley: Valley) -> tuple[Matrix, Array]:
        """With the law over the data, if the pivots can put it there; and whether they did."""
        table, dtype = self.layout.starts, self.anchors.dtype
        others = [*_IN_A_TAIL * bool(self.model.window or self.model.late), *_IN_PART * self.has_parts]
        logits = jnp.concatenate(
            [jnp.tile(self.logits, (len(table), 1)), jnp.asarray(others, dtype).reshape(-1, 2)]
        )
        points = jnp.asarray(np.concatenate([table, np.tile(table[0], (len(others), 1))]), dtype)
        starts, straight = jax.vmap(
            lambda u, odds: valley.aimed(u, _gauged(odds, valley.pivots), _AIMING_STEPS)
        )(points, logits)
        if start := self.model.definition.start:
            x, weights = self.observations.points
            counts = _inside(self.model.definition, x) & (True if weights is None else weights > 0)
            packed = x[jnp.argsort(~counts, stable=True)][jnp.arange(len(x)) % jnp.maximum(counts.sum(), 1)]
            own = self.coordinates.of(start(packed))
            starts, straight = jnp.concatenate([starts, own[None]]), jnp.append(straight, straight[0])
        return starts, straight

    def _screened(self) -> Code:
        model, data, (x, weights) = self.model, self.observations, self.observations.points
        invalid = self.is_invalid(self.law_at(jnp.zeros(len(self.layout.names), x.dtype)))
        invalid |= jnp.any(data.active & ~_inside(model.definition, data.values))
        for name in (name for name in model.parameters if name in self.known):
            invalid |= ~model.definition.ranges[name].holds(self.known[name])
        counts = jnp.ones_like(x, bool) if weights is None else weights > 0
        return self.screened(invalid, has_too_few_values(x, counts, len(model.free)))

    def solve(self) -> Solved[Law]:
        status, model = self._screened(), self.model
        if not model.free:
            self.found = {}
            return Solved(self.anchors[:0], self.law_at(self.anchors[:0]), status, jnp.int32(0))
        valley = self.valley()
        starts, straight = self.starts(valley)
        end, rival, steps = valley.lowest(jnp.where(status == 0, starts, jnp.nan), straight)
        law = self.law_at(end.u)
        runs_off = (end.ending == Ending.RUNS_OFF.value) | ((end.ending == 0) & ~is_valid(law))
        level = (end.ending == Ending.LEVEL.value) | ((end.ending == 0) & bool(self.layout.ridges))
        # Float32 cannot follow a valley far, nor tell close rivals apart.
        close = rival - end.loss < 64 * epsilon(rival) * (
            jnp.abs(end.loss) + valley.unit(end.loss) * valley.size
        )
        self.error = jnp.where(close, jnp.inf, end.error)
        ended = first_failure(
            (is_single(rival) & (end.ending != 0), Status.NEEDS_FLOAT64),
            (runs_off, Status.NEEDS_FLOAT64 if is_single(rival) else Status.NO_SOLUTION),
            (level, Status.NOT_IDENTIFIED),
            (end.ending != 0, Status.NOT_CONVERGED),
        )
        self.found = self._findings(end, end.u - jnp.nan_to_num(starts[0]), status == 0)
        return Solved(end.u, law, jnp.where(status == 0, ended, status), steps)

    def _findings(self, end: End, moved: Vector, searched: Flag) -> dict[str, Scalar]:
        """Parameters go by their places among the free ones: one with its direction, and a set as bits."""
        layout, dtype = self.layout, moved.dtype
        places = np.array([self.model.free.index(name) for name in layout.names])
        is_rest = np.arange(len(moved)) >= layout.pivots
        lead = jnp.argmax(jnp.where(is_rest & (jnp.abs(moved) > FAR / 2), 1e3, 1) * jnp.abs(moved))
        runner = jnp.asarray(places + 1, dtype)[lead] * jnp.sign(moved[lead])
        flat = (end.ending == Ending.LEVEL.value) & (jnp.abs(end.heading) > 0.02 * jnp.abs(end.heading).max())
        tied = {name for held, others in layout.ridges.items() for name in (held, *others)}
        bits = jnp.sum(
            jnp.where(flat & ~np.isin(layout.names, list(tied)), jnp.asarray(2.0**places, dtype), 0)
        )
        bits += sum(2.0 ** self.model.free.index(name) for name in tied)
        known_to_be_best = searched & (end.ending != Ending.UNFINISHED.value)
        least = jnp.where(end.loss < AT_A_POLE, end.loss, -jnp.inf)
        return {"least": jnp.where(known_to_be_best, least, jnp.nan), "runner": runner, "ridge": bits}

    def system(self, x: Vector) -> tuple[Vector, Law]:
        return jax.jacfwd(self.criterion)(x) if len(x) else x, self.law_at(x)

    def rounding(self, solved: Solved[Law]) -> Scalar:
        return self.error * (1 + jnp.abs(self.coordinates.log_unit) / 4)

    def notes(self, law: Law) -> dict[str, Tree]:
        return self.found

    def extreme(self, estimate: Law, linked: Callable[[Law], Scalar], is_parameter: Flag) -> Extreme:
        return Extreme(self, estimate, linked, is_parameter)

    @staticmethod
    def explain(model: Model, status: Status, notes: Mapping[str, float]) -> str:
        definition, free = model.definition, model.free  # type: ignore[attr-defined]
        if status == Status.NOT_IDENTIFIED and notes:
            names = [name for i, name in enumerate(free) if int(notes["ridge"]) >> i & 1]
            if len(names) == 1:
                return f"The fit does not depend on {names[0]}. Hold it fixed, with known."
            listed = " and ".join(", ".join(names).rsplit(", ", 1))
            return (
                f"The data cannot tell {listed} apart: the fit is equally good all along a ridge. "
                "Hold one of them fixed, with known."
            )
        if status == Status.NO_SOLUTION and notes.get("least") == -np.inf:
            return (
                "The likelihood grows without end as the density heaps up on an extreme value, and has no "
                "peak elsewhere. Hold a parameter fixed, or use method 'mps'."
            )
        if status != Status.NO_SOLUTION or not np.isfinite(notes.get("least", np.nan)):
            return status.message
        name, direction = free[int(abs(notes["runner"])) - 1], int(np.sign(notes["runner"]))
        limits = {**definition.ranges, **definition.searched}[name]
        end = float(limits.high if (direction > 0) == limits.rises else limits.low)
        way = {np.inf: "grows without end", -np.inf: "falls without end"}.get(end, f"tends to {end:g}")
        laws = [one.law for one in definition.limits if one[:2] == (name, direction) and model.limiting_laws]
        toward = f", where the law becomes {law_title(laws[0])}" if laws and not model.window else ""
        return f"The fit keeps improving as {name} {way}{toward}. Hold {name} fixed, or fit a simpler law."


def _gauged(logits: Pair, count: int) -> Vector:
    """One gauge for each pivot."""
    return compressed(logits) if count == 2 else compressed(logits).mean(keepdims=True)[:count]
