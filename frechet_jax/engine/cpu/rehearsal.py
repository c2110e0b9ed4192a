"""Trace and compile the programs that follow a job, while XLA is still busy with the job's own."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from frechet_jax.core.arrays import Tree
from frechet_jax.engine import compiler
from frechet_jax.engine.blocks import core_count, on_one_cpu
from frechet_jax.engine.cpu.cores import as_here, submit_or_defer
from frechet_jax.engine.disk_cache import Executable

Result = TypeVar("Result")


def _failed(output: jax.ShapeDtypeStruct) -> np.ndarray:
    return np.full(output.shape, np.nan if output.dtype.kind == "f" else 1, output.dtype)


def _with(variable: contextvars.ContextVar, value: object, job: Callable[[], Result]) -> Result:
    with compiler.setting(variable, value):
        return job()


@contextlib.contextmanager
def rehearsed(job: Callable[[], Result], sequel: Callable[[Result], object]) -> Iterator[Result]:
    """The job's result. If it has to compile, another thread meanwhile runs `sequel` for its programs' sake.

    The sequel gets what the job would give if its program answered with NaN and, for integers, 1: a batch
    of failures. Its own programs are real, so whatever it remembers is right. Its errors are left to the real
    sequel.
    """
    if not on_one_cpu() or core_count() == 1:
        yield job()
        return

    @as_here
    def rehearse(call: compiler.Call, outputs: Tree) -> None:
        stand_in = Executable(lambda *_: jax.tree.map(_failed, outputs), outputs)  # type: ignore[arg-type]
        with contextlib.suppress(Exception):
            sequel(_with(compiler.stand_in, (call, stand_in), job))

    with ThreadPoolExecutor(1, "frechet-rehearsal") as pool:
        yield _with(
            compiler.when_traced,
            lambda *traced: submit_or_defer(pool, functools.partial(rehearse, *traced)),
            job,
        )
