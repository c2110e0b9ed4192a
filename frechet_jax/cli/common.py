"""What every command shares: how errors end it, and the cache of compiled code."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import typer


def say(message: str) -> None:
    """To standard error, without the control characters that a user's text may hold."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


def _cache_folder() -> Path | None:
    import platformdirs

    folder = platformdirs.user_cache_path("frechet-jax")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if os.access(folder, os.W_OK):
            return folder
    return None


@contextlib.contextmanager
def _compilation_cache(enabled: bool) -> Iterator[None]:
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    settings: dict[str, object] = {} if enabled else {"jax_enable_compilation_cache": False}
    if enabled and not jax.config.values["jax_compilation_cache_dir"] and (folder := _cache_folder()):
        settings = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0}
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        with warnings.catch_warnings():
            # An entry that cannot be read or written is simply compiled again.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()


@contextlib.contextmanager
def command(cache: bool, resumable: bool = False) -> Iterator[None]:
    """Bad input ends a command with one message and exit code 2."""
    again = " Finished chunks are kept: the same command carries on." * resumable
    try:
        with _compilation_cache(cache):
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
