"""Measures of performance, their Monte Carlo errors, and the ranking of methods."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from frechet_jax.numerics.status import Status
from frechet_jax.study.accumulators import Moments
from frechet_jax.study.checked import CheckedStudy
from frechet_jax.study.tally import INTERVAL_MEASURES, Tally, units

Row = dict[str, Any]
_Z = 1.959964  # differences and order statistics are judged at 95%
_NOTHING = Moments(*np.zeros(len(Moments._fields)))


def _median(values: np.ndarray) -> tuple[float, float]:
    """The median, and its standard error from the order statistics that bracket it."""
    if len(values) < 4:
        return (float(np.median(values)) if len(values) else np.nan), np.nan
    reach = min(0.5, _Z / 2 / np.sqrt(len(values)))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return middle, (high - low) / (2 * _Z)


class Summariser:
    """The rows of each table for one condition."""

    def __init__(self, study: CheckedStudy, condition: int, tally: Tally) -> None:
        self.study, self.tally, self.unit = study, tally, units(tally.truth)
        self.values = study.conditions[condition].values
        self.series = {
            name: Moments(*column) for name, column in zip(tally.names, tally.moments.T, strict=True)
        }

    def _point_measures(self, m: int, t: int) -> Iterator[tuple]:
        """Name, value, standard error, replications used, and whether the error is unreliable."""
        error, square = self.series[f"{m}/{t}/error"], self.series[f"{m}/{t}/square"]
        truth, unit, root = self.tally.truth[t], self.unit[t], np.sqrt(square.value)
        yield "mean", truth + unit * error.value, unit * error.mcse, error.used, error.unreliable
        yield "bias", unit * error.value, unit * error.mcse, error.used, error.unreliable
        yield "empirical_se", unit * error.sd, unit * error.sd_mcse, error.used, square.unreliable
        yield "mse", unit**2 * square.value, unit**2 * square.mcse, square.used, square.unreliable
        yield "rmse", unit * root, unit * square.mcse / (2 * root or 1), square.used, square.unreliable
        first = self.tally.first_errors[m, t]
        first = first[~np.isnan(first)]
        for name, origin, values in (("median", truth, first), ("median_abs_error", 0, np.abs(first))):
            middle, mcse = _median(values)
            yield name, origin + unit * middle, unit * mcse, len(first), False
        variance = self.series.get(f"{m}/{t}/variance", _NOTHING)
        yield (
            "model_variance",
            unit**2 * variance.value,
            unit**2 * variance.mcse,
            variance.used,
            variance.unreliable,
        )

    def summary(self) -> Iterator[Row]:
        study = self.study
        for (m, method), (t, target) in itertools.product(enumerate(study.methods), enumerate(study.targets)):
            failed = int(self.tally.statuses[m, 1:].sum())
            rows: list[tuple] = [(np.nan, np.nan, *measure, failed) for measure in self._point_measures(m, t)]
            for (i, interval), name in itertools.product(enumerate(study.intervals), INTERVAL_MEASURES):
                if series := self.series.get(f"{m}/{t}/{i}/{name}"):
                    value, mcse, flag = (
                        self.unit[t] * series.value,
                        self.unit[t] * series.mcse,
                        series.unreliable,
                    )
                    if name == "coverage":
                        value, flag = series.value, False
                        mcse = np.sqrt(value * (1 - value) / max(1, series.used))
                    rows.append(
                        (
                            interval.kind,
                            interval.level,
                            name,
                            value,
                            mcse,
                            series.used,
                            flag,
                            study.replications - series.used,
                        )
                    )
            for kind, level, name, value, mcse, used, flag, lost in rows:
                yield self.values | {
                    "method": method.label,
                    "target": target.label,
                    "interval": kind,
                    "level": level,
                    "measure": name,
                    "value": value,
                    "mcse": mcse if np.isfinite(mcse) else np.nan,
                    "used": used,
                    "failed": lost,
                    "unreliable": bool(flag),
                }

    def failures(self) -> Iterator[Row]:
        for method, counts in zip(self.study.methods, self.tally.statuses, strict=True):
            yield (
                self.values
                | {"method": method.label}
                | {status.name: int(counts[status]) for status in Status}
            )

    def _paired(self, m: int, rival: int, t: int) -> tuple[float, float, bool, bool]:
        """The excess of m's MSE over the rival's, its error, whether it is clear, whether unreliable."""
        if m == rival:
            return 0.0, 0.0, False, False
        first, second, side = (m, rival, 1) if m > rival else (rival, m, -1)
        difference, sign = (self.series[f"{first}/{t}/{name}/{second}"] for name in ("minus", "sign"))
        # When a few replications dominate the difference, its t statistic means nothing; its sign still does.
        judge = sign if difference.unreliable else difference
        clear = (
            side * judge.value > _Z * judge.mcse
            and side * difference.value > 1e-12 * self.series[f"{m}/{t}/square"].mean
        )
        return side * difference.value, difference.mcse, bool(clear), difference.unreliable

    def ranking(self) -> Iterator[Row]:
        """By MSE. A method shares the rank above unless it is clearly worse than that rank's leader."""
        for t, target in enumerate(self.study.targets):
            mse = np.array([self.series[f"{m}/{t}/square"].value for m in range(len(self.study.methods))])
            order = np.argsort(mse, kind="stable")
            leader, rank, ranks = order[0], 1, []
            for place, m in enumerate(order, 1):
                if self._paired(m, leader, t)[2] or (np.isnan(mse[m]) and not np.isnan(mse[leader])):
                    leader, rank = m, place
                ranks.append(rank)
            for m, rank in zip(order, ranks, strict=True):
                difference, mcse, _, flag = self._paired(m, order[0], t)
                yield self.values | {
                    "target": target.label,
                    "method": self.study.methods[m].label,
                    "rank": rank,
                    "tied": ranks.count(rank) > 1,
                    "mse": self.unit[t] ** 2 * mse[m],
                    "excess_over_best": self.unit[t] ** 2 * difference,
                    "mcse": self.unit[t] ** 2 * mcse,
                    "unreliable": bool(flag),
                    "failed": int(self.tally.statuses[m, 1:].sum()),
                }
