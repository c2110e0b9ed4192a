"""Where chunks are computed: on this machine, or on a Dask cluster."""

import contextlib
import functools
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from frechet_jax import __version__
from frechet_jax.fitting.cores import core_count, keep_batches_on_this_thread
from frechet_jax.fitting.plan import on_cpu
from frechet_jax.study.chunk import Task
from frechet_jax.study.plugins import LOCAL_PREFIX
from frechet_jax.study.spec import Spec
from frechet_jax.study.tally import Result, compute


class Scheduler(NamedTuple):
    """`submit` starts a task and returns a function that waits for it. `window` is how many to start."""

    submit: Callable[[Task], Callable[[], Result]]
    window: Callable[[], int]


@contextlib.contextmanager
def local(spec: Spec, tasks: int) -> Iterator[Scheduler]:
    """A chunk for each core; or, with few chunks or several devices, each chunk spread over all of them."""
    cores = core_count()
    if not on_cpu() or jax.local_device_count() > 1 or tasks < 2 * cores:
        yield Scheduler(lambda task: functools.partial(compute, spec, task), lambda: 1)
        return
    pool = ThreadPoolExecutor(cores, "frechet-study", initializer=keep_batches_on_this_thread)
    try:
        yield Scheduler(lambda task: pool.submit(compute, spec, task).result, lambda: 2 * cores)
    finally:
        pool.shutdown(cancel_futures=True)


# Unpickled once, a researcher's functions keep their identity, and so their compilations.
_unpack = functools.lru_cache(maxsize=4)(pickle.loads)


def _on_worker(version: str, payload: bytes, task: tuple[int, int, int]) -> Result:
    if version != __version__:
        raise ValueError(f"a worker has frechet-jax {__version__}, but the study runs on {version}")
    return compute(_unpack(payload), Task(*task))


@contextlib.contextmanager
def cluster(spec: Spec, client: Any) -> Iterator[Scheduler]:
    """Results come back over the network, so the workers need no shared disk."""
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise ValueError('running on a cluster needs Dask: pip install ".[cluster]" in the project') from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(Client(client, timeout=15, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ValueError(f"cannot reach a Dask scheduler at {client}: {error}") from None
        for name in [name for name in sys.modules if name.startswith(LOCAL_PREFIX)]:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        payload = cloudpickle.dumps(spec)

        def submit(task: Task) -> Callable[[], Result]:
            return client.submit(_on_worker, __version__, payload, tuple(task), pure=False, retries=2).result

        yield Scheduler(submit, lambda: max(8, 3 * sum(client.nthreads().values())))
