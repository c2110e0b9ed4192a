"""What is fitted in each cell of a chunk: its values as they are, its annual extremes, or its peaks.

Each way takes an array of (cells..., members, steps), and pools a cell's members.
"""

import dataclasses
import functools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from frechet_jax.engine.blocks import core_count
from frechet_jax.engine.padding import padded_size
from frechet_jax.engine.threads import run_concurrently
from frechet_jax.readers.caller import Findings
from frechet_jax.series.calendar import Steps
from frechet_jax.series.codes import merge_codes, summarise_codes, suspects_in
from frechet_jax.series.peaks import PeakRule
from frechet_jax.series.years import Years, is_full, rule_in_words, year_name

# That are searched for peaks at once: values, and a stretch worth reading.
_BLOCK, _FEWEST_CELLS = 2**22, 1024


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

    def _of_block(self, values: np.ndarray) -> Extremes:
        peaks, steps = self.rule.find(values, self.steps), self.steps
        found, counts = _on_codes(merge_codes(summarise_codes(values))), peaks.counts
        facts = {
            "taken": len(peaks.value),
            "passing": peaks.passing,
            "in runs": peaks.in_runs,
            "steps": peaks.years.sum() * steps.dates_in_a_year * len(steps.days) / len(steps.date_starts),
            "cells without": np.sum((counts == 0) & (peaks.years > 0)),
        }
        found.update({("peaks", name): int(count) for name, count in facts.items()})
        threshold = np.where(peaks.years > 0, peaks.threshold, np.nan)
        return Extremes(peaks.in_rows(counts.max()), found, {"threshold": threshold, "years": peaks.years})

    def __call__(self, values: np.ndarray) -> Extremes:
        batch, cells = values.shape[:-2], values.reshape(-1, *values.shape[-2:])
        each = max(_FEWEST_CELLS // cells.shape[1], _BLOCK // math.prod(cells.shape[1:]), 1)
        blocks = [slice(first, first + each) for first in range(0, len(cells), each)]
        parts = run_concurrently([functools.partial(self._of_block, cells[b]) for b in blocks], core_count())
        width = padded_size(max(part.values.shape[1] for part in parts), costly=True)
        rows, found = np.full((len(cells), width), np.nan), Findings()
        for block, part in zip(blocks, parts, strict=True):
            rows[block, : part.values.shape[1]] = part.values
            found.update(part.findings)
        of_peaks = {
            name: np.concatenate([part.of_peaks[name] for part in parts]) for name in parts[0].of_peaks
        }
        return Extremes(rows.reshape(*batch, -1), found, of_peaks)
