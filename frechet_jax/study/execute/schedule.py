"""Compute chunks on this machine, or on a Dask cluster, whose results come back over the network."""

import contextlib
import functools
import itertools
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import jax

from frechet_jax import __version__
from frechet_jax.core.own_files import local_modules
from frechet_jax.engine.blocks import core_count, on_cpu, on_one_cpu
from frechet_jax.engine.devices import devices_in_use, share_the_card
from frechet_jax.engine.threads import as_here, keep_batches_on_this_thread, submit_or_defer
from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.execute.chunk import Task
from frechet_jax.study.execute.tally import Result, compute

if TYPE_CHECKING:
    from distributed import Client, Future

_IN_FLIGHT = 3  # chunks on an accelerator: a search waits for the host, and another can run meanwhile
_PATIENCE = 3  # seconds between looks at whether there is any worker
_log = logging.getLogger("frechet_jax")


class Scheduler(NamedTuple):
    """`submit` starts a task and returns a function that waits for it. `window` is how many to start."""

    submit: Callable[[Task], Callable[[], Result]]
    window: Callable[[], int]


def _lanes(tasks: int) -> list[jax.Device | None]:
    """The device for each thread's chunks, where None is the default. With no threads, chunks take turns."""
    if on_cpu():
        return [None] * core_count() if on_one_cpu() and tasks >= 2 * core_count() else []
    devices = devices_in_use()
    return _IN_FLIGHT * ([*devices] if 1 < len(devices) <= tasks else [None])


@contextlib.contextmanager
def local(study: CheckedStudy, tasks: int) -> Iterator[Scheduler]:
    """Chunks side by side on the cores or the accelerators or, if they are few, each spread over all."""
    if not (lanes := _lanes(tasks)):
        yield Scheduler(lambda task: functools.partial(compute, study, task), lambda: 1)
        return
    pool = ThreadPoolExecutor(len(lanes), "frechet-study", initializer=keep_batches_on_this_thread)
    devices = itertools.cycle(lanes)

    def submit(task: Task) -> Callable[[], Result]:
        return submit_or_defer(pool, as_here(functools.partial(compute, study, task), next(devices)))

    try:
        yield Scheduler(submit, lambda: 2 * len(lanes))
    finally:
        pool.shutdown(cancel_futures=True)


@functools.lru_cache(maxsize=4)
def _unpacked(payload: bytes) -> CheckedStudy:
    """Unpickled once, a researcher's functions keep their identity, and so their compilations."""
    with jax.enable_x64(True):  # or their float64 arrays would be rounded
        return pickle.loads(payload)


def _on_worker(version: str, payload: bytes, task: tuple[int, int, int]) -> Result:
    if version != __version__:
        raise ValueError(f"a worker has frechet-jax {__version__}, but the study runs on {version}")
    share_the_card()
    try:
        return compute(_unpacked(payload), Task(*task))
    except ImportError as error:
        raise ValueError(
            f"a worker cannot import what the study needs ({error}): install it on every worker, or keep it "
            "beside the study file and import it at the top of your estimator's file"
        ) from None


def _packed(study: CheckedStudy) -> bytes:
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = {
        m.__name__: m for m in local_modules() if m.__name__ in sys.modules and m.__name__ not in already
    }
    try:
        for module in modules.values():
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(study)
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"your own methods or targets cannot be sent to the workers: {error}") from None
    finally:
        for module in modules.values():
            cloudpickle.unregister_pickle_by_value(module)


@contextlib.contextmanager
def connected(client: "Client | str") -> Iterator["Client"]:
    """A Dask `Client`, given one or a scheduler's address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('running on a cluster needs Dask: pip install ".[cluster]" in the project') from None
    if not isinstance(client, str):
        yield client
        return
    try:
        own = Client(client, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    with own:
        yield own


def _wait(client: "Client", future: "Future", work: str) -> Any:
    """Workers may be waiting in a queue of their own, so their absence is told and is no error."""
    from distributed import KilledWorker

    told = False
    while True:
        try:
            return future.result(timeout=_PATIENCE)
        except TimeoutError:
            if future.status == "error":
                raise
            idle = not client.nthreads()
            if idle and not told:
                _log.warning(
                    "The Dask scheduler has no worker. Waiting for one: start it with `dask worker`."
                )
            told = idle
        except KilledWorker:
            raise ChildProcessError(
                f"{work} killed every worker that took it. The usual cause is lack of memory: lower "
                "chunk_size, or give the workers more. Their logs will say"
            ) from None
        except CancelledError as error:
            raise ConnectionError(f"the Dask scheduler was lost, or it cancelled {work} ({error})") from None


def _worker_platform() -> str:
    share_the_card()
    return jax.default_backend()


def platform_of(client: "Client") -> str:
    return _wait(client, client.submit(_worker_platform, pure=False), "starting JAX")


def scheduler_on(client: "Client", study: CheckedStudy) -> Scheduler:
    # The study is sent once. It goes as a task, which Dask can run again if its worker dies.
    payload = client.submit(bytes, _packed(study), pure=False)

    def submit(task: Task) -> Callable[[], Result]:
        future = client.submit(_on_worker, __version__, payload, tuple(task), pure=False, retries=2)
        values = study.conditions[task.condition].values
        work = f"the chunk of replications {task.start:,} to {task.stop - 1:,} of the condition {values}"
        return functools.partial(_wait, client, future, work)

    return Scheduler(submit, lambda: max(8, 3 * sum(client.nthreads().values())))
