"""One fit as its plots see it: its units' bounds, their nonparametric estimate, and the law at one point."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from frechet_jax.core.inputs import Numbers
from frechet_jax.data.covariates import covariate_point
from frechet_jax.data.observations import observe_on_host
from frechet_jax.distributions.law import Law, return_level, value_at, value_of
from frechet_jax.distributions.trend import centred, unit_laws
from frechet_jax.engine.compiler import call_on_devices
from frechet_jax.engine.padding import padded_size
from frechet_jax.fitting.result import Fit
from frechet_jax.inference.intervals import default_kind, interval
from frechet_jax.inference.targets import Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.numerics.streams import Seed
from frechet_jax.report.figures import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Steps = tuple[np.ndarray, np.ndarray]  # where the estimate rises, and its value just after


def _method(name: str, law: Law, x: jax.Array) -> jax.Array:
    return getattr(law, name)(x)


def _level(_: None, law: Law, period: jax.Array) -> jax.Array:
    return return_level(law, period)


def _carried(_: None, trend: Law, x: jax.Array, source: jax.Array, goal: jax.Array) -> jax.Array:
    """To the value with the same probability at other covariates."""
    own, other = (unit_laws(trend, z, None) for z in (source, goal))
    return value_at(other, own.logcdf(x), own.logsf(x))


_OF_EXTREMES = ("frechet", "gpd", "log_pearson3")  # among the laws of positive values


class Setting(NamedTuple):
    """What a caller says about a plot."""

    level: float = 0.95
    at: Numbers | None = None
    names: Sequence[str] = ()
    place: str = ""  # `at`, in words
    levels: Mapping[tuple[float, ...], str] = {}  # the same for the points that the units have
    return_levels: bool | None = None


class View:
    def __init__(self, fitted: Fitted, kind: str | None, setting: Setting) -> None:
        (level, at, names, *_), model = setting, fitted.model
        self.fitted, self.level, self.setting, slopes = fitted, level, setting, model.covariates
        self._gather(observe_on_host(fitted.sample))
        best = default_kind(fitted.recipe, fitted.sample.scheme, int(self.counts.sum()), level)
        self.kind = best if kind in (None, "auto") else kind
        names = [names] if isinstance(names, str) else names
        self.names = list(map(str, names)) or [f"covariate {j}" for j in range(slopes)]
        if len(self.names) != slopes:
            raise ValueError(
                f"names must have one for each of the fit's {slopes} covariate(s), not {names!r}"
            )
        plain = not (slopes or fitted.model.has_rate)
        self.law, self.at, self.place = fitted.model.as_seen(fitted.law) if plain else fitted.law, None, ""
        if slopes or at is not None:
            point = self.z @ self.counts / self.counts.sum() if at is None else at
            self.at = np.array(covariate_point(point, slopes, (), np.dtype(fitted.dtype)), float)
            if self.at.ndim > 1:
                raise ValueError("at must be one point: a value for each covariate")
            self.law = self.law_at(self.at)
            self.place = setting.place or self.in_words(self.at)
            if len(self.place) > 28:
                self.place = "the covariates' mean" if at is None else "the given covariates"
        self.of_lives = self._has_lives() if setting.return_levels is None else not setting.return_levels
        self.loc = -np.inf if model.signed else 0.0
        if "loc" in model.definition.held:
            self.loc = -np.inf if "loc" in model.moves else float(value_of(centred(fitted.law), "loc"))

    def _has_lives(self) -> bool:
        model = self.fitted.model
        by_law = model.name == "weibull3" or not (model.signed or model.name in _OF_EXTREMES)
        return not model.minima and (by_law or model.late or bool((self.upper == np.inf).any()))

    def in_words(self, point: np.ndarray) -> str:
        given = (text for own, text in self.setting.levels.items() if np.allclose(own, point, 1e-6, 0))
        return next(given, ", ".join(f"{name} = {z:.5g}" for name, z in zip(self.names, point, strict=True)))

    def _gather(self, observations: Any) -> None:
        x, bounds = observations.values, observations.censored
        parts: list = [(x, x, np.ones_like(x) if observations.weights is None else observations.weights)]
        if bounds is not None:
            upper = np.inf if bounds.upper is None else bounds.upper
            parts.append(np.broadcast_arrays(bounds.lower, upper, bounds.weights))
        columns = [np.concatenate(column).astype(float) for column in zip(*parts, strict=True)]
        kept = (columns[2] > 0) & ~(self.fitted.model.has_rate & (columns[1] == np.inf))  # those are years
        self.lower, self.upper, self.counts = (column[kept] for column in columns)
        if self.fitted.model.mirrored:
            self.lower, self.upper = -self.upper, -self.lower

        def by_unit(own: np.ndarray) -> np.ndarray:
            return np.tile(own, len(parts))[..., kept].astype(float)

        self.entry = None if observations.entry is None else by_unit(observations.entry)
        self.z = (
            np.zeros((0, kept.sum())) if observations.covariates is None else by_unit(observations.covariates)
        )

    def law_at(self, z: np.ndarray) -> Any:
        law, model = self.fitted.law.at(list(z.astype(self.fitted.dtype))), self.fitted.model
        return law if model.has_rate else model.as_seen(law)

    def cdf(self, x: np.ndarray, law: Law | None = None) -> np.ndarray:
        return self._evaluated("cdf", law or self.law, x)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._evaluated("pdf", self.law, x)

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return self._evaluated("hazard", self.law, x)

    def quantiles(self, law: Law, p: np.ndarray | float) -> np.ndarray:
        return self._evaluated("ppf", law, p)

    def return_levels(self, law: Law, periods: np.ndarray | float) -> np.ndarray:
        found = np.asarray(call_on_devices(_level, None, law, np.asarray(periods, self.fitted.dtype)), float)
        return -found if self.fitted.model.minima and self.fitted.model.has_rate else found

    def _evaluated(self, method: str, law: Law, x: np.ndarray | float) -> np.ndarray:
        return np.asarray(call_on_devices(_method, method, law, np.asarray(x, self.fitted.dtype)), float)

    def moved(self, x: np.ndarray, but: int | None = None) -> np.ndarray:
        """Each unit's x as it would be at the point, in every covariate `but` one."""
        if self.at is None:
            return x
        goal = np.where(np.arange(len(self.at))[:, None] == but, self.z, self.at[:, None])
        sign, seen = -1 if self.fitted.model.mirrored else 1, np.isfinite(x) & (x > self.loc)
        units = np.arange(padded_size(len(x))) % len(x)  # so that near sizes share a program
        given = (np.asarray(one[..., units], self.fitted.dtype) for one in (sign * x, self.z, goal))
        found = np.asarray(call_on_devices(_carried, None, self.fitted.law, *given), float)[: len(x)]
        return np.where(seen, sign * found, x)

    def band(
        self, axes: "Axes", x: np.ndarray, target: Target, at: np.ndarray | None, across: bool = False
    ) -> None:
        """One too wide to show runs off the panel, and so does not seem to end. `across` swaps the axes."""
        if not self.fitted.model.names:
            return
        options: dict[str, Any] = {"level": self.level, "kind": self.kind, "key": Seed(0), "at": at}
        own, fill, set_limits = (
            (axes.xaxis, axes.fill_betweenx, axes.set_xlim)
            if across
            else (axes.yaxis, axes.fill_between, axes.set_ylim)
        )
        ends, scale = np.asarray(interval(Fit(self.fitted), target, **options), float), own.get_transform()
        ends -= self.loc if across and self.loc > -np.inf else 0
        axes.autoscale_view()
        low, high = scale.transform(own.get_view_interval())
        floor, ceiling = scale.inverted().transform(np.array([low - (high - low) / 2, high + (high - low)]))
        label = f"{100 * self.level:g}% {self.kind}"
        fill(x, *np.clip(ends, floor, ceiling), color=COLOURS[1], alpha=0.15, linewidth=0, label=label)
        axes.autoscale_view()
        set_limits(*np.clip(own.get_view_interval(), floor, ceiling))


def kaplan_meier(times: np.ndarray, observed: np.ndarray, counts: np.ndarray) -> Steps:
    unique, index = np.unique(times, return_inverse=True)
    leaving, failing = np.bincount(index, counts), np.bincount(index, counts * observed)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    return unique[failing > 0], 1 - np.cumprod(1 - failing / at_risk)[failing > 0]


def nelson_aalen(times: np.ndarray, observed: np.ndarray, counts: np.ndarray, entry: np.ndarray) -> Steps:
    """With late entry few may be at risk early on, and Kaplan and Meier's product would end there."""
    unique, index = np.unique(times, return_inverse=True)
    leaving, failing = np.bincount(index, counts), np.bincount(index, counts * observed)
    first = np.minimum(np.searchsorted(unique, entry, "right"), index + ~observed)
    at_risk = np.cumsum(np.bincount(first, counts, len(unique) + 1)[:-1] - leaving) + leaving
    return unique[failing > 0], -np.expm1(-np.cumsum(failing[failing > 0] / at_risk[failing > 0]))


def turnbull(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, entry: np.ndarray | None = None
) -> Steps:
    """The self-consistent estimate for values in (lower, upper], or exact, with mass at the upper ends."""
    support = np.unique(upper)
    first = np.where(
        lower == upper, np.searchsorted(support, lower), np.searchsorted(support, lower, "right")
    )
    last = np.searchsorted(support, upper) + 1
    # Only the innermost intervals can carry mass: those that begin where some observation does.
    mass = np.isin(np.arange(len(support)), first).astype(float)
    mass /= mass.sum()
    for _ in range(5000):
        cumulative = np.r_[0, np.cumsum(mass)]
        share = counts / (cumulative[last] - cumulative[first]) / counts.sum()
        edges = np.bincount(first, share, len(support) + 1) - np.bincount(last, share, len(support) + 1)
        mass, previous = mass * np.cumsum(edges)[:-1], mass
        if entry is not None:  # each unit stands for those that failed before they could enter
            start = np.minimum(np.searchsorted(support, entry, "right"), first)
            seen = np.cumsum(np.bincount(start, counts / (cumulative[-1] - cumulative[start]), len(support)))
            mass = mass / np.where(seen > 0, seen, 1)
            mass = np.maximum(mass / mass.sum(), 1e-12 * (mass > 0))
        if np.abs(mass - previous).sum() < 1e-7:
            break
    keep = (mass > 1e-3 / len(counts)) & np.isfinite(support)
    return support[keep], np.minimum(np.cumsum(mass), 1)[keep]


def empirical(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray, entry: np.ndarray | None = None
) -> tuple[str, Steps]:
    """The estimate that suits the censoring, and its name. It is for units that outlive the first entry."""
    exact = lower == upper
    if not np.all(exact | (upper == np.inf)):
        return "Turnbull", turnbull(lower, upper, counts, entry)
    if entry is not None:
        return "Nelson-Aalen", nelson_aalen(lower, exact, counts, entry)
    return "Empirical" if exact.all() else "Kaplan-Meier", kaplan_meier(lower, exact, counts)
