"""Run a case on the default device, time it, and compare it with its float64 answers."""

import functools
import json
import time
import warnings
from importlib import resources
from typing import NamedTuple

import jax
import numpy as np

from frechet_jax.check.cases import CASES, SAMPLES, N, estimates, uniforms
from frechet_jax.core.status import FLOAT32_TOLERANCE, Status
from frechet_jax.engine.blocks import block_rows, core_count, on_cpu
from frechet_jax.fitting.remarks import FitWarning

TOLERANCES = {"float64": 1e-6, "float32": FLOAT32_TOLERANCE}
_BLOCKS_PER_CORE = 32


class Trial(NamedTuple):
    error: float  # the worst among the `OK` fits: relative, or absolute for an estimate below 1
    wrong: float  # the share of fits whose estimate or status is not the stored one
    declined: float  # the share that asked for float64
    per_second: float


@functools.cache
def stored_answers() -> dict[str, np.ndarray]:
    """NaN for a sample that has no estimate."""
    answers = json.loads((resources.files(__package__) / "answers.json").read_text("utf-8"))
    return {name: np.array(rows, float) for name, rows in answers.items()}


def run_case(name: str, dtype: str) -> Trial:
    """The samples are repeated to fill the device, and every copy is compared."""
    case = CASES[name]
    rows = block_rows(N) * (_BLOCKS_PER_CORE * core_count() if on_cpu() else jax.local_device_count())
    index = np.arange(max(SAMPLES, rows // case.cost)) % SAMPLES
    x, expected = case.draw(uniforms()).astype(dtype)[index], stored_answers()[name][index]
    with jax.enable_x64(dtype == "float64"), warnings.catch_warnings(action="ignore", category=FitWarning):
        jax.block_until_ready(case.fit(x).status)
        began = time.perf_counter()
        status = np.asarray((found := case.fit(x)).status)
        seconds = time.perf_counter() - began
        errors = np.max(np.abs(estimates(found) - expected) / np.maximum(np.abs(expected), 1), axis=1)
    ok, declined = status == 0, (status == Status.NEEDS_FLOAT64) & (dtype == "float32")
    wrong = np.where(ok, ~(errors <= TOLERANCES[dtype]), ~declined & ~np.isnan(expected[:, 0]))
    worst = np.where(np.isnan(errors), np.inf, errors).max(where=ok, initial=0) if ok.any() else np.nan
    return Trial(float(worst), wrong.mean(), declined.mean(), len(x) / seconds)
