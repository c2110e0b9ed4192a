"""Helper threads, which work in their owner's precision and on its device."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from frechet_jax.core.arrays import Tree, settings
from frechet_jax.engine.blocks import core_count

Result = TypeVar("Result")
_thread = threading.local()


def keep_batches_on_this_thread() -> None:
    """For threads whose owner already keeps every core busy."""
    _thread.alone = True


def cores_for_batches() -> int:
    return 1 if getattr(_thread, "alone", False) else core_count()


def as_here(job: Callable[..., Result], device: jax.Device | None = None) -> Callable[..., Result]:
    """For another thread: the job with this one's precision and, unless one is given, its default device."""
    x64, device = settings.jax_enable_x64, device or settings.jax_default_device

    def run(*arguments: Tree) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return job(*arguments)

    return run


def submit_or_defer(pool: ThreadPoolExecutor, job: Callable[[], Result]) -> Callable[[], Result]:
    """A function that waits for the job. Once the main thread has ended no pool takes work, so it runs it."""
    try:
        return pool.submit(job).result
    except RuntimeError:
        return job


def run_concurrently(jobs: Sequence[Callable[[], Result]], at_once: int = 0) -> list[Result]:
    """Their results, in order. They must be short: Ctrl-C waits for them."""
    if core_count() == 1 or len(jobs) < 2:
        return [job() for job in jobs]
    with ThreadPoolExecutor(at_once or len(jobs), "frechet-job") as pool:
        try:
            return [wait() for wait in [submit_or_defer(pool, as_here(job)) for job in jobs]]
        finally:
            pool.shutdown(cancel_futures=True)
