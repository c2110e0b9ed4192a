"""Compute chunks on this machine."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from frechet_jax.engine.blocks import core_count, on_one_cpu
from frechet_jax.engine.cpu.cores import keep_batches_on_this_thread, started
from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.execute.chunk import Task
from frechet_jax.study.execute.tally import Result, compute


class Scheduler(NamedTuple):
    """`submit` starts a task and returns a function that waits for it. `window` is how many to start."""

    submit: Callable[[Task], Callable[[], Result]]
    window: Callable[[], int]


@contextlib.contextmanager
def local(study: CheckedStudy, tasks: int) -> Iterator[Scheduler]:
    """A chunk for each core; or, with few chunks or several devices, each chunk spread over all of them."""
    cores = core_count()
    if not on_one_cpu() or tasks < 2 * cores:
        yield Scheduler(lambda task: functools.partial(compute, study, task), lambda: 1)
        return
    pool = ThreadPoolExecutor(cores, "frechet-study", initializer=keep_batches_on_this_thread)
    # Tasks that run together begin at different methods, so that they compile side by side.
    firsts = itertools.cycle([core * len(study.methods) // cores for core in range(cores)])
    try:
        yield Scheduler(
            lambda task: started(pool, functools.partial(compute, study, task, next(firsts))),
            lambda: 2 * cores,
        )
    finally:
        pool.shutdown(cancel_futures=True)
