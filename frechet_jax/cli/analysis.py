"""Estimates, intervals and the test of fit for every group."""

from typing import Any

import numpy as np

from frechet_jax.cli.groups import Batch, batches
from frechet_jax.cli.layout import Notify
from frechet_jax.cli.records import Records
from frechet_jax.cli.request import FitRequest
from frechet_jax.estimators.problem import Known
from frechet_jax.estimators.table import find_method, unknown_choice
from frechet_jax.fitting.fit import fit_sample, make_setup
from frechet_jax.fitting.remarks import heavy_tail_message, heavy_tails
from frechet_jax.fitting.result import Fit, map_fit
from frechet_jax.inference.goodness import STATISTICS, TESTABLE_SCHEMES, goodness_of_fit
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
from frechet_jax.numerics.status import Status
from frechet_jax.numerics.streams import Seed, stream_of

_TARGETS = {"return_level": ReturnLevel, "reliability": Reliability, "quantile": Quantile}
_MOST_SIMULATED_UNITS = 2**21
_SMALL = 128  # larger samples get fewer draws: they cost more, and their laws are less skewed


def _values(_: None, row: Fit, *targets: Target) -> list:
    return [target(row.dist) for target in targets]


def _whole(totals: np.ndarray) -> np.ndarray:
    return np.array([int(total) for total in totals], object)  # Python's integers cannot wrap


class Analysis:
    """`columns` has an entry for each group in every column. Use it with float64 enabled."""

    def __init__(self, request: FitRequest, notify: Notify) -> None:
        """Check the request, before any file is read."""
        for name, value, choices in (
            ("--interval", request.interval, ("auto", *KINDS)),
            ("--test", request.test, STATISTICS),
        ):
            if value not in (*choices, "none"):
                raise unknown_choice(name, value, (*choices, "none"))
        check_level(request.level, np.dtype(float))
        self.request, self.notify, self.estimator = request, notify, find_method(request.method)
        self.known = Known(request.shape, request.scale, request.loc, request.truncation)
        self.free = make_setup(self.estimator, "complete", self.known, None).free
        self.derived: dict[str, Target] = {
            f"{name}_{value:.15g}": _TARGETS[name](value)
            for name, values in request.targets.items()
            for value in values
        }
        self.fits: dict[int, tuple[Fit, int]] = {}

    def run(self, records: Records) -> dict[str, np.ndarray]:
        count = len(records.labels)
        weights = np.ones(len(records.group)) if records.counts is None else records.counts
        names = ["shape", "scale", "loc", "loglik", *self.derived, "statistic", "pvalue"]
        names += [f"{name}_se" for name in self.free]
        names += [f"{name}_{end}" for name in (*self.free, *self.derived) for end in ("lower", "upper")]
        self.columns: dict[str, np.ndarray] = {
            "group": np.array(records.labels, object),
            "n": _whole(np.bincount(records.group, weights, count)),
            "censored": _whole(np.bincount(records.group, weights * (records.lower != records.upper), count)),
            "status": np.full(count, "DEGENERATE", object),
            "method": np.full(count, self.request.method, object),
            "level": np.full(count, self.request.level),
            **{name: np.full(count, None, object) for name in ("interval", "test")},
            **{name: np.full(count, np.nan) for name in names},
            "message": np.full(count, "The group has no values.", object),
        }
        for group, problem in records.problems.items():
            self.columns["status"][group], self.columns["message"][group] = "INVALID_DATA", problem
        for batch in batches(records):
            self._analyse(batch)
        return self.columns

    def _analyse(self, batch: Batch) -> None:
        fit = fit_sample(batch.sample, self.estimator, self.known)
        statuses = [Status(code) for code in np.asarray(fit.status).tolist()]
        found: dict[str, Any] = {"shape": fit.shape, "scale": fit.scale, "loc": fit.loc}
        found |= {
            "status": [s.name for s in statuses],
            "message": [s.message if s else None for s in statuses],
        }
        self._store(batch.groups, found)
        ok = np.asarray(fit.ok)
        if not ok.any():
            return
        if len(heavy := batch.groups[heavy_tails(fit)]):
            labels = self.columns["group"][heavy]
            named = ", ".join(map(repr, labels[:5])) + ", ..." * (len(labels) > 5)
            place = "" if labels[0] is None else f" in {len(labels):,} group(s), {named},"
            self.notify(f"Warning: the tail{place} looks {heavy_tail_message(fit)}")
        found = {"loglik": fit.loglik}
        if self.derived:
            found |= dict(zip(self.derived, map_fit(_values, None, fit, *self.derived.values()), strict=True))
        if self.request.interval != "none" and fit.free:
            found |= self._intervals(fit, batch)
        if self.request.test != "none":
            found |= self._test(fit, batch)
        self._store(
            batch.groups[ok], {name: np.broadcast_to(value, ok.shape)[ok] for name, value in found.items()}
        )
        self.fits |= {int(group): (fit, row) for row, group in enumerate(batch.groups) if ok[row]}

    def _store(self, groups: np.ndarray, found: dict[str, Any]) -> None:
        for name, values in found.items():
            self.columns[name][groups] = np.asarray(values).tolist()

    def _intervals(self, fit: Fit, batch: Batch) -> dict[str, Any]:
        request = self.request
        kind = default_kind(fit, batch.units) if request.interval == "auto" else request.interval
        draws = request.draws or (None if batch.units <= _SMALL or kind != "exact" else 1999)
        found: dict[str, Any] = {"interval": kind}
        check_kind(kind, fit._setup, fit._sample.scheme, fit._window is not None)
        targets = {name: Parameter(name) for name in fit.free} | self.derived
        level, stream = np.asarray(request.level), stream_of(Seed(request.seed))
        pairs = interval_ends(fit, tuple(targets.values()), kind, level, stream, draws)
        for name, ends in zip(targets, pairs, strict=True):
            warn_of_gaps(fit.status, ends, kind)
            found[f"{name}_lower"], found[f"{name}_upper"] = ends
        if self.estimator.name == "mle":
            found |= {
                f"{name}_se": column for name, column in zip(fit.free, np.asarray(stderr(fit)).T, strict=True)
            }
        return found

    def _test(self, fit: Fit, batch: Batch) -> dict[str, Any]:
        if batch.sample.scheme not in TESTABLE_SCHEMES:
            self.notify("No test of fit where censoring is not at one final time: judge the fit with --plot.")
            return {}
        if batch.units > _MOST_SIMULATED_UNITS:
            self.notify(f"No test of fit for more than {_MOST_SIMULATED_UNITS:,} units.")
            return {}
        draws = self.request.draws or (None if batch.units <= _SMALL else 999)
        result = goodness_of_fit(fit, Seed(self.request.seed), self.request.test, draws=draws)
        return {"test": self.request.test, "statistic": result.statistic, "pvalue": result.pvalue}
