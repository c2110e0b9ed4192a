"""Estimates, intervals and the test of fit for every group."""

import functools

import numpy as np

from frechet_jax.engine.together import together
from frechet_jax.estimators.table import find_method, unknown_choice
from frechet_jax.fitting.batch import fit_batch, map_fitted
from frechet_jax.fitting.recipe import make_recipe
from frechet_jax.fitting.remarks import heavy_tail_message, heavy_tails
from frechet_jax.fitting.result import Fit
from frechet_jax.inference.goodness import STATISTICS, judge_fitted, testable_schemes
from frechet_jax.inference.information import stderr
from frechet_jax.inference.intervals import (
    KINDS,
    check_kind,
    check_level,
    default_kind,
    interval_ends,
    warn_of_gaps,
)
from frechet_jax.inference.targets import Parameter, Quantile, Reliability, ReturnLevel, Target
from frechet_jax.models.fitted import Fitted
from frechet_jax.models.table import choose_model
from frechet_jax.numerics.status import Status
from frechet_jax.numerics.streams import Seed, stream_of
from frechet_jax.tables.caller import Caller
from frechet_jax.tables.groups import GroupBatch, batches
from frechet_jax.tables.layout import some
from frechet_jax.tables.options import FitOptions
from frechet_jax.tables.readings import Readings

_TARGETS = {
    "return_period": ("return_level", ReturnLevel),
    "reliability": ("reliability", Reliability),
    "quantile": ("quantile", Quantile),
}
_MOST_SIMULATED_UNITS = 2**21
_MOSTLY_COMPILING = 2**19  # simulated values
_SMALL = 128  # larger samples get fewer draws: they cost more, and their laws are less skewed


def _values(_: None, fitted: Fitted, *targets: Target) -> list:
    return [
        fitted.model.loglik(fitted.law, fitted.observations()),
        *(target(fitted.law) for target in targets),
    ]


def _whole(totals: np.ndarray) -> np.ndarray:
    return np.array([int(total) for total in totals], object)  # Python's integers cannot wrap


class GroupFits:
    """`columns` has an entry for each group in every column. Use it with float64 enabled."""

    def __init__(self, options: FitOptions, caller: Caller) -> None:
        """Check the options, before any file is read."""
        for name, value, choices in (
            ("interval", options.interval, ("auto", *KINDS)),
            ("test", options.test, STATISTICS),
        ):
            if value not in (*choices, "none"):
                raise unknown_choice(caller.option(name), value, (*choices, "none"))
        check_level(options.level, np.dtype(float))
        self.options, self.caller, self.estimator = options, caller, find_method(options.method)
        self.model, self.known = choose_model(options.shape, options.scale, options.loc, options.truncation)
        self.model.check(self.estimator, "complete")
        self.free = self.model.free
        self.derived: dict[str, Target] = {
            f"{name}_{value:.15g}": target(value)
            for option, (name, target) in _TARGETS.items()
            for value in getattr(options, option)
        }
        self.quantities = [*self.free, *self.derived]
        self.fits: dict[int, tuple[Fitted, int]] = {}

    def run(self, readings: Readings) -> dict[str, np.ndarray]:
        count = len(readings.labels)
        weights = np.ones(len(readings.group)) if readings.counts is None else readings.counts
        names = [
            name + end
            for name in (*self.model.parameters, *self.derived)
            for end in ("", *["_se"] * (name in self.free), *["_lower", "_upper"] * (name in self.quantities))
        ]
        self.readings = readings
        self.columns: dict[str, np.ndarray] = {
            "group": np.array(readings.labels, object),
            "n": _whole(np.bincount(readings.group, weights, count)),
            "censored": _whole(
                np.bincount(readings.group, weights * (readings.lower != readings.upper), count)
            ),
            "status": np.full(count, "DEGENERATE", object),
            "method": np.full(count, self.options.method, object),
            **{name: np.full(count, np.nan) for name in names},
            "interval": np.full(count, None, object),
            "level": np.full(count, self.options.level),
            "loglik": np.full(count, np.nan),
            "test": np.full(count, None, object),
            **{name: np.full(count, np.nan) for name in ("statistic", "pvalue")},
            "message": np.full(count, "The group has no values.", object),
            **({"column": np.array(readings.columns, object)} if readings.columns else {}),
        }
        for group, problem in readings.problems.items():
            self.columns["status"][group], self.columns["message"][group] = "INVALID_DATA", problem
        for batch in batches(readings):
            self._analyse(batch)
        return self.columns

    def _analyse(self, batch: GroupBatch) -> None:
        recipe = make_recipe(self.model, self.estimator, batch.sample.scheme)
        with self.caller.stage("Fitting"):
            fitted = fit_batch(recipe, batch.sample, self.known)
        statuses = [Status(code) for code in np.asarray(fitted.status).tolist()]
        found: dict[str, object] = {name: getattr(fitted.law, name) for name in self.model.parameters}
        found |= {
            "status": [s.name for s in statuses],
            "message": [s.message if s else None for s in statuses],
        }
        self._store(batch.groups, found)
        ok = np.asarray(fitted.status) == 0
        if not ok.any():
            return
        if len(heavy := batch.groups[heavy_tails(fitted)]):
            named = some(repr(self.readings.title(group)) for group in heavy)
            place = "" if self.readings.labels == [None] else f" in {len(heavy):,} group(s), {named},"
            self.caller.remark(f"Warning: the tail{place} looks {heavy_tail_message(fitted)}")
        found = {name: value for part in self._inferences(fitted, batch) for name, value in part.items()}
        self._store(
            batch.groups[ok],
            {name: np.broadcast_to(np.asarray(value), ok.shape)[ok] for name, value in found.items()},
        )
        self.fits |= {int(group): (fitted, row) for row, group in enumerate(batch.groups) if ok[row]}

    def _inferences(self, fitted: Fitted, batch: GroupBatch) -> list[dict[str, object]]:
        options, steps = self.options, {"Estimates": self._estimates}
        if options.interval != "none" and self.free:
            steps["Intervals"] = self._intervals
        if options.test != "none":
            steps["Test of fit"] = self._test
        if len(batch.groups) * batch.units * (options.draws or 999) <= _MOSTLY_COMPILING:
            with self.caller.stage("Intervals and test"):
                return together([functools.partial(step, fitted, batch) for step in reversed(steps.values())])
        found = []
        for name, step in steps.items():
            with self.caller.stage(name):
                found.append(step(fitted, batch))
        return found

    def _estimates(self, fitted: Fitted, batch: GroupBatch) -> dict[str, object]:
        loglik, *values = map_fitted(_values, None, fitted, *self.derived.values())
        found: dict[str, object] = {"loglik": loglik, **dict(zip(self.derived, values, strict=True))}
        if self.options.interval != "none" and self.free and self.estimator.maximises_likelihood:
            errors = np.asarray(stderr(Fit(fitted))).T
            found |= {f"{name}_se": column for name, column in zip(self.free, errors, strict=True)}
        return found

    def _store(self, groups: np.ndarray, found: dict[str, object]) -> None:
        for name, values in found.items():
            self.columns[name][groups] = np.asarray(values).tolist()

    def _intervals(self, fitted: Fitted, batch: GroupBatch) -> dict[str, object]:
        options = self.options
        kind = default_kind(fitted, batch.units) if options.interval == "auto" else options.interval
        draws = options.draws or (None if batch.units <= _SMALL or kind != "exact" else 1999)
        found: dict[str, object] = {"interval": kind}
        check_kind(kind, fitted.recipe, batch.sample.scheme)
        targets = {name: Parameter(name) for name in self.free} | self.derived
        level, stream = np.asarray(options.level), stream_of(Seed(options.seed))
        pairs = interval_ends(fitted, tuple(targets.values()), kind, level, stream, draws)
        for name, ends in zip(targets, pairs, strict=True):
            warn_of_gaps(fitted.status, ends, kind)
            found[f"{name}_lower"], found[f"{name}_upper"] = ends
        return found

    def _test(self, fitted: Fitted, batch: GroupBatch) -> dict[str, object]:
        if batch.sample.scheme not in testable_schemes(batch.sample):
            advice = f"judge the fit with {self.caller.option('plot')}"
            self.caller.remark(f"No test of fit where censoring is not at one final time: {advice}.")
            return {}
        if batch.units > _MOST_SIMULATED_UNITS:
            self.caller.remark(f"No test of fit for more than {_MOST_SIMULATED_UNITS:,} units.")
            return {}
        draws = self.options.draws or (None if batch.units <= _SMALL else 999)
        result = judge_fitted(fitted, Seed(self.options.seed), self.options.test, draws)
        return {"test": self.options.test, "statistic": result.statistic, "pvalue": result.pvalue}
