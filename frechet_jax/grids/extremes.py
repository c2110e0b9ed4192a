"""What is fitted in each cell of a chunk: its values as they are, its annual extremes, or its peaks.

Each way takes an array of (cells..., members, steps), and pools a cell's members.
"""

import dataclasses
import functools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from frechet_jax.engine.cpu.cores import run_concurrently
from frechet_jax.readers.caller import Findings
from frechet_jax.series.calendar import Steps
from frechet_jax.series.codes import merge_codes, summarise_codes, suspects_in
from frechet_jax.series.peaks import PeakRule, Peaks, joined
from frechet_jax.series.years import Years, is_full, rule_in_words, year_name
from frechet_jax.tables.fit_table import size_class

_BLOCK, _FEWEST_CELLS = 2**22, 256  # that are searched for peaks at once: values, and a stretch worth reading


class Extremes(NamedTuple):
    values: np.ndarray  # (cells..., n), in the data's own sign, with NaN for none
    findings: Findings
    of_peaks: dict[str, np.ndarray]  # each cell's threshold and years, in one row


def pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:-2], -1)


def _on_codes(summary: np.ndarray) -> Findings:
    codes, values, cells = suspects_in(summary)
    found: Findings = Counter(("code", code) for code in codes)
    found.update({("coded", "values"): values, ("coded", "cells"): cells})
    return found


def as_they_are(values: np.ndarray) -> Extremes:
    return Extremes(values := pooled(values), _on_codes(summarise_codes(values)), {})


@dataclasses.dataclass(frozen=True, eq=False)
class AnnualExtremes:
    """From `yearly_summaries`."""

    years: Years
    share: float

    def __call__(self, summaries: np.ndarray) -> Extremes:
        kept, years = is_full(summaries["coverage"], self.share), self.years
        found, lost = _on_codes(merge_codes(pooled(summaries["codes"]))), ~kept & kept.any(-1, keepdims=True)
        records, has_data = int(kept.any(-1).sum()), pooled(kept).any(-1)
        counts = [
            *zip(years.labels, lost.reshape(-1, len(years.labels)).sum(0), strict=True),
            *((year, records) for year in years.absent),
        ]
        found.update({("year", (year, year_name(year, years.start))): int(count) for year, count in counts})
        short = has_data if len(years.absent) else pooled(lost).any(-1)
        found["short years", rule_in_words(self.share)] = int(short.sum())
        return Extremes(pooled(np.where(kept, summaries["extreme"], np.nan)), found, {})


@dataclasses.dataclass(frozen=True, eq=False)
class CellPeaks:
    rule: PeakRule
    steps: Steps

    def _of_block(self, values: np.ndarray) -> tuple[Peaks, np.ndarray]:
        return self.rule.find(values, self.steps), merge_codes(summarise_codes(values))

    def __call__(self, values: np.ndarray) -> Extremes:
        batch, cells = values.shape[:-2], values.reshape(-1, *values.shape[-2:])
        each = max(_FEWEST_CELLS // cells.shape[1], _BLOCK // math.prod(cells.shape[1:]), 1)
        tasks = [functools.partial(self._of_block, cells[i : i + each]) for i in range(0, len(cells), each)]
        parts, codes = zip(*run_concurrently(tasks), strict=True)
        peaks, found = joined(list(parts)), _on_codes(np.concatenate(codes))
        counts, steps_in_a_year = (
            peaks.counts,
            len(self.steps.days) / len(self.steps.date_starts) * self.steps.dates_in_a_year,
        )
        facts = {"taken": len(peaks.value), "passing": peaks.passing, "in runs": peaks.in_runs}
        facts |= {
            "steps": peaks.years.sum() * steps_in_a_year,
            "cells without": np.sum((counts == 0) & (peaks.years > 0)),
        }
        found.update({("peaks", name): int(count) for name, count in facts.items()})
        rows = peaks.in_rows(int(size_class(counts.max(), fine=True)))
        threshold = np.where(peaks.years > 0, peaks.threshold, np.nan)
        return Extremes(rows.reshape(*batch, -1), found, {"threshold": threshold, "years": peaks.years})
