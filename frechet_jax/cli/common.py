"""What every command shares: where its words go, and how errors end it."""

import contextlib
import functools
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator

import typer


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
    except ValueError as error:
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
