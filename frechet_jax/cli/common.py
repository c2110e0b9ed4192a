"""What every command shares: where its words, progress and plots go, and how errors end it."""

import contextlib
import functools
import io
import logging
import os
import shlex
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from frechet_jax.readers.caller import MissingExtra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_GLYPH = "the plot's font lacks some letters of the names. Set another font.family in a matplotlibrc file."
DELAY, _REFRESH = 1.0, 0.2  # seconds
_BAR = 24


def say(message: str) -> None:
    """To standard error, without the control characters that a user's text may hold."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def _remarking() -> Iterator[None]:
    """The library's warnings and log messages as plain lines, each warning once."""
    once, log, handler = functools.cache(say), logging.getLogger("frechet_jax"), _Remarks()
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: once(f"Warning: {message}")
            yield
    finally:
        log.removeHandler(handler)


def print_for_programs(text: str) -> None:
    """In UTF-8, whatever the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text, flush=True)


@contextlib.contextmanager
def command(resumable: bool = False) -> Iterator[None]:
    """Bad input ends a command with one message and exit code 2."""
    again = " Finished chunks are kept: the same command carries on." * resumable
    try:
        with _remarking():
            yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(141) from None
    except (ValueError, MissingExtra) as error:
        say(f"Error: {error}")
        raise typer.Exit(2) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(
            f"Error: {place}{error.strerror or error}.{'' if isinstance(error, FileNotFoundError) else again}"
        )
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        say(f"Interrupted.{again}")
        raise typer.Exit(130) from None


def compiled_code(kept: bool) -> contextlib.AbstractContextManager:
    from frechet_jax.engine.user_cache import command_cache

    return command_cache(kept)


def as_flag(name: str, value: object = "") -> str:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{'no-' * (not value)}{flag}"
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    return f"--{flag} {shlex.quote(text) if text else ''}".rstrip()


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot must name a .png, .svg or .pdf file, not {path.name!r}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")


def save_plot(figure: "Figure", path: Path) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(path, dpi=120)
    for text in dict.fromkeys(_NO_GLYPH if "Glyph" in str(w.message) else str(w.message) for w in caught):
        say(f"Warning: {text}")


class _Stage:
    def __init__(self, name: str, compiling: list[str]) -> None:
        self.compiling = compiling
        self.name, self.began, self.done, self.total = name, time.monotonic(), 0, 0
        self.lock = threading.Lock()

    def advance(self, rows: int, total: int) -> None:
        """A stage may run several batches, and shows the one under way."""
        with self.lock:
            self.done, self.total = rows + (self.done if self.done < self.total else 0), total

    def __str__(self) -> str:
        text = f"{self.name}: {time.monotonic() - self.began:.0f} s"
        if labels := dict.fromkeys([*self.compiling]):
            text += f", compiling {', '.join(filter(None, labels))}".rstrip()
        if self.done >= self.total:
            return text
        return f"{text} [{'#' * (_BAR * self.done // self.total):<{_BAR}}] {self.done / self.total:.0%}"


def _draw(stage: _Stage, ended: threading.Event, news: Sequence[str]) -> None:
    width = 0
    while not ended.wait(min(_REFRESH, DELAY) if not width else _REFRESH):
        is_long = time.monotonic() - stage.began >= DELAY
        if news and (is_long or stage.compiling):
            for line in news:
                say(line)
            news = ()
        if not is_long:
            continue
        width = max(width, len(line := str(stage)))
        print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
    if width:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing(name: str, news: Sequence[str] = ()) -> Iterator[None]:
    """`news` is what is known so far. It is told only if there is a wait for the rest."""
    from frechet_jax.engine.compiler import under_way
    from frechet_jax.engine.program import watched_by

    if not sys.stderr.isatty():
        yield
        return
    stage, ended = _Stage(name, under_way), threading.Event()
    painter = threading.Thread(target=_draw, args=(stage, ended, news), daemon=True)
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
