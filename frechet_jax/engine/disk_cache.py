"""Compiled programs on disk, so that a new process neither traces nor compiles them.

Loading one runs code. So the folder must be the user's alone, and an entry is checked before it is opened.
"""

import contextlib
import dataclasses
import functools
import hashlib
import io
import os
import pickle
import platform
import stat
import sys
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib.version
import numpy as np
from jax.stages import Compiled

from frechet_jax.core.arrays import Tree
from frechet_jax.engine.fingerprint import OPAQUE

_HEADER = b"frechet-jax program 2\n"
_SUFFIX, _DIGEST_BYTES = ".program", 32
_PROCESSOR_FACTS = ("vendor_id", "cpu family", "model", "model name", "flags", "Features", "CPU part")
_PACKAGE = __name__.partition(".")[0]


class Executable(NamedTuple):
    run: Compiled
    outputs: Tree  # their shapes and types


@functools.cache
def source_digest() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@functools.cache
def processor() -> str:
    """Machine code may use any instruction of the processor that compiled it."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        first = file.read(2**14).partition("\n\n")[0].splitlines()
        if facts := [line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FACTS]:
            return "\n".join(facts)
    return f"{platform.node()} {platform.machine()} {platform.processor()}"


def _environment() -> str:
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    versions = (jax.__version__, jaxlib.version.__version__, np.__version__, sys.version)
    flags = os.environ.get("XLA_FLAGS"), os.environ.get("LIBTPU_INIT_ARGS")
    cards = {(device.device_kind, device.client.platform_version) for device in jax.local_devices()}
    return repr((source_digest(), versions, sorted(settings.items()), flags, processor(), sorted(cards)))


def is_ours(status: os.stat_result) -> bool:
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _fingerprint(thing: Any) -> str | None:
    """A family stands in a key and in an entry as this text, so that a user's code is never stored."""
    return thing.__fingerprint__() if hasattr(type(thing), "__fingerprint__") else None


class _Pickler(pickle.Pickler):
    persistent_id = staticmethod(_fingerprint)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, own: dict[str, object]) -> None:
        super().__init__(io.BytesIO(content))
        self.own = own

    def persistent_load(self, fingerprint: str) -> object:
        return self.own[fingerprint]


class DiskCache:
    """Entries are written whole and then renamed, so processes can share the folder without a lock."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.folder, self.max_bytes = folder, max_bytes

    def _load(self, path: Path, own: dict[str, object]) -> Executable | None:
        from jax.experimental.serialize_executable import deserialize_and_load

        try:
            with path.open("rb") as file:
                if hasattr(os, "getuid") and not is_ours(os.fstat(file.fileno())):
                    return None
                seal, content = file.read(len(_HEADER) + _DIGEST_BYTES), file.read()
            if seal != _seal(path, content):
                return None
            serialised, outputs, backend, ids = _Unpickler(content, own).load()
            devices = {device.id: device for device in jax.local_devices(backend=backend)}
            run = deserialize_and_load(*serialised, backend, [devices[i] for i in ids])  # type: ignore[call-arg]
            found = Executable(run, outputs)
            os.utime(path)
        except Exception:  # whatever is wrong with it, compiling again puts it right
            return None
        return found

    def _store(self, path: Path, executable: Executable) -> None:
        from jax.experimental.serialize_executable import serialize

        partial = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}{_SUFFIX}")
        # A full disk, or a program that JAX cannot serialise (as a sort, once run), costs only time.
        with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            devices = executable.run.runtime_executable().local_devices()  # type: ignore[union-attr]
            place = devices[0].platform, [device.id for device in devices]
            _Pickler(buffer := io.BytesIO()).dump((serialize(executable.run), executable.outputs, *place))
            content = buffer.getvalue()
            try:
                with open(partial, "wb", opener=functools.partial(os.open, mode=0o600)) as file:
                    file.write(_seal(path, content) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            self._trim()

    def _trim(self) -> None:
        """Keep the most recently used."""
        entries, total = [], 0
        for path in self.folder.glob(f"*{_SUFFIX}"):
            with contextlib.suppress(OSError):  # another process may have removed it
                entries.append((path.stat(), path))
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            if (total := total + status.st_size) > self.max_bytes:
                path.unlink(missing_ok=True)

    def get(self, key: tuple, compile_it: Callable[[], Executable]) -> Executable:
        own: dict[str, object] = {}
        try:
            text = _environment() + signature(key, own)
        except NotOurs:
            return compile_it()
        path = self.folder / (hashlib.sha256(text.encode()).hexdigest() + _SUFFIX)
        if (executable := self._load(path, own)) is None:
            self._store(path, executable := compile_it())
        return executable


def _seal(path: Path, content: bytes) -> bytes:
    return _HEADER + hashlib.sha256(path.name.encode() + content).digest()


in_use: DiskCache | None = None  # by all threads


@contextlib.contextmanager
def using(disk_cache: DiskCache | None) -> Iterator[None]:
    global in_use
    before, in_use = in_use, disk_cache
    try:
        yield
    finally:
        in_use = before


def stored(key: tuple, compile_it: Callable[[], Executable]) -> Executable:
    return in_use.get(key, compile_it) if in_use else compile_it()


class NotOurs(Exception):
    """Something that neither our source nor a fingerprint defines, such as a user's estimator."""


def _name(thing: type | types.FunctionType) -> str:
    name = f"{thing.__module__}.{thing.__qualname__}"
    builtin = thing in (tuple, list, dict, type(None))
    if not builtin and (not name.startswith(f"{_PACKAGE}.") or "<" in name):
        raise NotOurs(name)
    return name


def signature(thing: object, own: dict[str, object] | None = None) -> str:
    """`own` gets all that went by its fingerprint."""
    if thing is None or type(thing) in (bool, int, float, str) or isinstance(thing, np.dtype):
        return repr(thing)
    if isinstance(thing, jax.sharding.Mesh):
        return f"{thing!r} of {thing.device_ids.tolist()}"
    if isinstance(thing, jax.sharding.NamedSharding):
        return f"{thing!r} on {signature(thing.mesh)}"
    if isinstance(thing, jax.sharding.Sharding) and thing.num_devices == 1:
        return f"{thing!r} on {thing.device_set}"
    if isinstance(thing, type | types.FunctionType):
        return _name(thing)
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return signature((thing.node_data(), thing.children()), own)
    if isinstance(thing, tuple | list):
        return f"{_name(type(thing))}({','.join(signature(part, own) for part in thing)})"
    if (text := _fingerprint(thing)) and OPAQUE not in text:
        ({} if own is None else own)[text] = thing
        return text
    if dataclasses.is_dataclass(thing):
        return _name(type(thing)) + signature(list(vars(thing).items()), own)
    raise NotOurs(type(thing).__name__)
