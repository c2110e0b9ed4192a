"""Fit the cells of one chunk of a grid."""

import dataclasses
from collections import Counter
from collections.abc import Callable

import jax
import numpy as np

from frechet_jax.core.status import Status
from frechet_jax.data.sample import Sample
from frechet_jax.engine.blocks import block_rows
from frechet_jax.engine.meshes import without_mesh
from frechet_jax.fitting.remarks import heavy_tail_message, heavy_tails, irregular_rows
from frechet_jax.inference.intervals import warn_of_gaps
from frechet_jax.models.fitted import Fitted
from frechet_jax.readers.caller import SHORT_RECORD, Findings, Report
from frechet_jax.tables.plan import Plan


@dataclasses.dataclass(frozen=True)
class CellFits:
    """A function from series, with their covariates, to a last axis that holds the `fields`."""

    plan: Plan
    to_series: Callable[[np.ndarray], tuple[np.ndarray, Findings]]
    report: Report
    one_of_many: bool  # then every chunk takes a mask and enough rows, and so shares its compiled code

    @property
    def fields(self) -> list[str]:
        plan = self.plan
        names = ["status", "n", "loglik", *plan.model.parameters, *plan.slopes, *plan.derived]
        names += [f"{name}_se" for name in plan.parameters | plan.slopes] * plan.has_errors
        names += [name + end for name in plan.slopes | plan.derived for end in ("_lower", "_upper")]
        names += ["lr_statistic", "lr_pvalue"] * bool(plan.slopes)
        return names + ["statistic", "pvalue"] * (plan.options.test != "none")

    def __call__(self, values: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """`others` are the covariates, and then each dimension's part of the cells' numbers."""
        values, findings = self.to_series(values)
        self.report(findings)
        batch, size, slopes = values.shape[:-1], values.shape[-1], self.plan.model.slopes

        def in_rows(array: np.ndarray) -> np.ndarray:
            whole = array if array.size == size else np.broadcast_to(array, values.shape)
            return np.ascontiguousarray(whole, float).reshape(-1, size)

        x, covariates = in_rows(values), [in_rows(z) for z in others[:slopes]]
        present = ~np.isnan(x)
        for z in covariates:
            present &= ~np.isnan(z)
        counts, fields = present.sum(axis=1), self.fields
        table = np.full((len(fields), len(x)), np.nan)
        table[0], table[1] = Status.DEGENERATE, counts
        if len(cells := np.flatnonzero(counts)):
            self.report(
                Counter(("short record", n) for n in counts[(counts > 0) & (counts < SHORT_RECORD)].tolist())
            )
            rows = np.resize(cells, max(len(cells), self.one_of_many * (block_rows(size) // 8 + 1)))

            def taken(array: np.ndarray) -> np.ndarray:
                return array if len(array) == len(cells) == len(rows) else array[rows % len(array)]

            where = taken(present) if self.one_of_many or counts[cells].min() < size else None
            columns = tuple(z if len(z) == 1 else taken(z) for z in covariates)
            sample = Sample(taken(x), where=where, covariates=columns)  # type: ignore[arg-type]
            numbers = np.broadcast_to(sum(others[slopes:]), batch).ravel()[rows].astype(np.uint32)
            with jax.enable_x64(True), without_mesh():
                for name, found in self._results(sample, numbers).items():
                    table[fields.index(name), cells] = np.asarray(found)[: len(cells)]
            table[2:, table[0] != 0] = np.nan
        return np.moveaxis(table.reshape(-1, *batch), 0, -1)

    def _warn(self, text: str) -> None:
        self.report(Counter({("doubt", text): 1}))

    def _warn_of_doubts(self, fitted: Fitted) -> None:
        if heavy_tails(fitted).any():
            self._warn(f"Some cells have a tail that looks {heavy_tail_message(fitted)}")
        if self.plan.has_errors and (irregular := irregular_rows(fitted))[0].any():
            self._warn(f"Some cells have {irregular[1]}")

    def _results(self, sample: Sample, numbers: np.ndarray) -> dict[str, object]:
        plan, units = self.plan, sample.size
        fitted = plan.fit(sample)
        found: dict[str, object] = {"status": fitted.status, **fitted.params}
        if not (np.asarray(fitted.status) == 0).any():
            return found
        self._warn_of_doubts(fitted)
        found |= plan.estimates(fitted)
        if plan.has_limits and (targets := plan.slopes | plan.derived):
            for name, ends in plan.limits(fitted, targets, units, numbers).items():
                warn_of_gaps(fitted.status, ends, plan.kind(units))
                found[f"{name}_lower"], found[f"{name}_upper"] = ends
        if plan.slopes:
            found["lr_statistic"], _, found["lr_pvalue"] = plan.against_no_trend(fitted)
        if plan.options.test != "none":
            found |= plan.test(fitted, units, numbers)._asdict()
        return found
