"""Compiled code in the user's cache folder: private, bounded in size, and mended when damaged.

One CPU uses the engine's disk cache, which also spares the tracing. Other devices use JAX's own cache.
"""

import contextlib
import logging
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_BYTES = 2**29
_ENTRY, _LAST_USE = "-cache", "-atime"  # the two files of each entry
_TROUBLE = "Error (reading|writing) persistent compilation cache entry for '(.*?)'"


def _folder() -> Path | None:
    import platformdirs

    from frechet_jax.engine.cpu.disk_cache import is_private

    folder = platformdirs.user_cache_path("frechet-jax")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not is_private(folder):
            logging.getLogger("frechet_jax").warning(
                f"The cache {folder} is not used, because others can write to it or to a folder above it."
            )
        elif os.access(folder, os.W_OK):
            return folder
    return None


def _date_entries(folder: Path) -> None:
    """JAX writes nothing more while any entry lacks its time of last use."""
    names = set(os.listdir(folder))
    for key in (name.removesuffix(_ENTRY) for name in names if name.endswith(_ENTRY)):
        if key + _LAST_USE not in names:
            (folder / (key + _LAST_USE)).write_bytes(bytes(8))


def _drop_damaged(folder: Path, kernel: str) -> None:
    """JAX never writes over an entry. It names only the kernel, but has just stamped the entry as used."""
    with contextlib.suppress(OSError, ValueError):
        stamps = [path for path in folder.glob(f"*{_LAST_USE}") if path.name.startswith(f"{kernel}-")]
        latest = max(stamps, key=lambda path: int.from_bytes(path.read_bytes(), "little"))
        latest.with_name(latest.name.removesuffix(_LAST_USE) + _ENTRY).unlink()
        latest.unlink()


@contextlib.contextmanager
def _mending(folder: Path | None) -> Iterator[None]:
    """An entry that cannot be read or written is compiled again, without a word."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def intercept(message: Any, *details: Any, **more: Any) -> None:
            if not (trouble := re.match(_TROUBLE, str(message))):
                show(message, *details, **more)
            elif folder and trouble[1] == "reading":
                _drop_damaged(folder, trouble[2])

        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = intercept
        yield


@contextlib.contextmanager
def jax_cache(enabled: bool) -> Iterator[None]:
    """A cache that the user has set up for JAX is used as it is."""
    import jax

    from frechet_jax.engine.cpu.disk_cache import jax_cache_settings

    settings: dict[str, object] = {} if enabled else {"jax_enable_compilation_cache": False}
    folder = _folder() if enabled and not jax.config.values["jax_compilation_cache_dir"] else None
    if folder:
        with contextlib.suppress(OSError):
            _date_entries(folder)
        settings = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0}
        if jax.config.values["jax_compilation_cache_max_size"] < 0:
            settings["jax_compilation_cache_max_size"] = MAX_BYTES
    with jax_cache_settings(**settings), _mending(folder):
        yield


def compiled_code(enabled: bool, has_own_code: bool = False) -> contextlib.AbstractContextManager:
    """JAX's cache cannot leave a user's functions out, so it is off where there are some."""
    from frechet_jax.engine import blocks
    from frechet_jax.engine.cpu import disk_cache

    if not enabled or not blocks.on_one_cpu():
        return jax_cache(enabled and not has_own_code)
    folder = _folder()
    return disk_cache.using(disk_cache.DiskCache(folder, MAX_BYTES)) if folder else contextlib.nullcontext()
