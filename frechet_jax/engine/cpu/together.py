"""Independent jobs at once, so that one compiles while another is traced."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from frechet_jax.engine.blocks import on_one_cpu
from frechet_jax.engine.cpu.cores import started
from frechet_jax.engine.quota import core_count
from frechet_jax.numerics.arrays import settings

Result = TypeVar("Result")


def together(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Their results, in order. They keep the caller's precision, and must be short: Ctrl-C waits for them."""
    if not on_one_cpu() or core_count() == 1 or len(jobs) == 1:
        return [job() for job in jobs]
    x64 = settings.jax_enable_x64

    def run(job: Callable[[], Result]) -> Result:
        with jax.enable_x64(x64):
            return job()

    with ThreadPoolExecutor(len(jobs), "frechet-job") as pool:
        return [result() for result in [started(pool, functools.partial(run, job)) for job in jobs]]
