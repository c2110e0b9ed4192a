"""Tell whoever is watching how much of a batch has run."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Watcher = Callable[[int, int], None]  # takes the rows just finished, and the batch's; any thread may call it
_watcher: contextvars.ContextVar[Watcher] = contextvars.ContextVar("watcher", default=lambda _, __: None)


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def watcher() -> Watcher:
    return _watcher.get()
