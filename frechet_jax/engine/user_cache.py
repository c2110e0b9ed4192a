"""The disk cache in the user's own cache folder, for the commands and for scripts."""

import contextlib
import logging
import os
import stat
from collections.abc import Iterator
from pathlib import Path

import jax

from frechet_jax.engine import disk_cache
from frechet_jax.engine.devices import share_the_card

MAX_BYTES = 2**29


def is_private(folder: Path) -> bool:
    """Whether no one else can write in it, or put another in its place. Windows guards a profile itself."""
    if not hasattr(os, "getuid"):
        return True
    folder = folder.resolve()
    for status in (parent.stat() for parent in folder.parents):
        # A sticky folder lets no one move another's files, and a user's own group is the user.
        writers = stat.S_IWOTH | (0 if status.st_gid == os.getgid() == os.getuid() else stat.S_IWGRP)
        if status.st_uid not in (0, os.getuid()) or (
            status.st_mode & writers and not status.st_mode & stat.S_ISVTX
        ):
            return False
    return disk_cache.is_ours(folder.stat())


def _opened() -> disk_cache.DiskCache | None:
    import platformdirs

    folder = platformdirs.user_cache_path("frechet-jax")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not is_private(folder):
            logging.getLogger("frechet_jax").warning(
                f"The cache {folder} is not used, because others can write to it or to a folder above it."
            )
        elif os.access(folder, os.W_OK):
            return disk_cache.DiskCache(folder, MAX_BYTES)
    return None


def enable_cache() -> Path | None:
    """Keep compiled programs on disk from now on, so that a later process neither traces nor compiles them.

    The store is the one that the `frechet` command uses, in your cache folder, and is safe to delete. It
    serves calls on concrete arrays, and not those inside your own `jit`, `grad` or mesh. Your own families
    are stored by what they compute; your other functions never are. No setting of JAX changes.

    Returns:
        The folder; or None if it is not used, because FRECHET_NO_CACHE is set, or you cannot write to it, or
        others can.

    >>> import frechet_jax as fj
    >>> folder = fj.enable_cache()  # once, before the first fit
    """
    declined = os.environ.get("FRECHET_NO_CACHE", "").strip().lower() in ("1", "true", "t", "yes", "y", "on")
    disk_cache.in_use = None if declined else _opened()
    return disk_cache.in_use.folder if disk_cache.in_use else None


@contextlib.contextmanager
def jax_cache_settings(**settings: object) -> Iterator[None]:
    """For all threads. JAX reads them once, so its cache is reset on the way in and out."""
    from jax.experimental.compilation_cache import compilation_cache

    def apply(values: dict[str, object]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    before = {name: jax.config.values[name] for name in settings}
    try:
        apply(settings)
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def command_cache(enabled: bool) -> Iterator[None]:
    """For a command, which owns its process. JAX's cache is off: it would store a user's functions too."""
    share_the_card()
    with (
        disk_cache.using(_opened() if enabled else None),
        jax_cache_settings(jax_enable_compilation_cache=False),
    ):
        yield
