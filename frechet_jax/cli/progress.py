"""A line on a terminal for work that turns out to be long."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

DELAY, _REFRESH = 1.0, 0.2  # seconds
_BAR = 24


class _Stage:
    def __init__(self, name: str) -> None:
        self.name, self.began, self.done, self.total = name, time.monotonic(), 0, 0
        self.lock = threading.Lock()

    def advance(self, rows: int, total: int) -> None:
        """A stage may run several batches, and shows the one under way."""
        with self.lock:
            self.done, self.total = rows + (self.done if self.done < self.total else 0), total

    def __str__(self) -> str:
        text = f"{self.name}: {time.monotonic() - self.began:.0f} s"
        if self.done >= self.total:
            return text
        return f"{text} [{'#' * (_BAR * self.done // self.total):<{_BAR}}] {self.done / self.total:.0%}"


def _draw(stage: _Stage, ended: threading.Event) -> None:
    width = 0
    while not ended.wait(_REFRESH if width else DELAY):
        width = max(width, len(line := str(stage)))
        print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
    if width:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing(name: str) -> Iterator[None]:
    from frechet_jax.engine.program import watched_by

    if not sys.stderr.isatty():
        yield
        return
    stage, ended = _Stage(name), threading.Event()
    painter = threading.Thread(target=_draw, args=(stage, ended), daemon=True)
    painter.start()
    try:
        with watched_by(stage.advance):
            yield
    finally:
        ended.set()
        painter.join()


@contextlib.contextmanager
def counting_tasks(name: str) -> Iterator[None]:
    """Of a Dask computation. Where there is no terminal, as in a job's log, a line comes for each tenth."""
    from dask.callbacks import Callback

    from frechet_jax.engine.program import watched_by, watcher

    began, tenths = time.monotonic(), 0

    def after_task(_key: object, _result: object, _graph: object, state: dict, _worker: object) -> None:
        nonlocal tenths
        done = len(state["finished"])
        total = done + sum(len(state[part]) for part in ("ready", "waiting", "running"))
        report(1, total)
        if not sys.stderr.isatty() and 10 * done // total > tenths and time.monotonic() - began > DELAY:
            tenths = 10 * done // total
            print(f"{name}: {tenths}0%", file=sys.stderr, flush=True)

    with showing(name):
        report = watcher()
        with watched_by(lambda _, __: None), Callback(posttask=after_task):
            yield
