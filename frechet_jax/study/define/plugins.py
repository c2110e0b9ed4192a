"""A researcher's own code in a study: its import path, its files, and generators of samples."""

import contextlib
import dataclasses
import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import Stream
from frechet_jax.distributions.law import Law
from frechet_jax.engine.fingerprint import fingerprint

LOCAL_PREFIX = "_frechet_local_"


class _Loaded(NamedTuple):
    """A researcher's file, and the modules that it imported from beside it."""

    module: ModuleType
    neighbours: dict[str, ModuleType]
    contents: dict[Path, bytes]

    @property
    def is_current(self) -> bool:
        return all(file.is_file() and file.read_bytes() == content for file, content in self.contents.items())


_loaded: dict[Path, _Loaded] = {}


def load(path: Any, folder: Path | None) -> Any:
    """`module:name`, looked for beside the study file, then in the working folder, then among packages."""
    module_name, _, name = str(path).partition(":")
    if not module_name or not name:
        raise ValueError(f"an import path reads 'module:name', not {path!r}")
    try:
        return getattr(_module(module_name, folder), name)
    except Exception as error:  # whatever the researcher's module raises
        raise ValueError(f"cannot import {path!r}: {type(error).__name__}: {error}") from error


def _module(name: str, folder: Path | None) -> Any:
    for place in (folder, Path.cwd()):
        if place and (file := place.resolve() / f"{name}.py").is_file():
            # Two studies may have files of one name, and a file may have been edited.
            for other in _loaded.values():
                for neighbour, module in other.neighbours.items():
                    if sys.modules.get(neighbour) is module:
                        del sys.modules[neighbour]
            if file not in _loaded or not _loaded[file].is_current:
                _loaded[file] = _run(file)
            found = _loaded[file]
            sys.modules.update(found.neighbours | {found.module.__name__: found.module})
            return found.module
    return importlib.import_module(name)


@contextlib.contextmanager
def _importing_from(place: Path) -> Iterator[None]:
    # Python's bytecode files miss an edit that keeps a file's size and its second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(place))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(place))
        sys.dont_write_bytecode = before


def _run(file: Path) -> _Loaded:
    content, known = file.read_bytes(), set(sys.modules)
    name = LOCAL_PREFIX + hashlib.sha256(content).hexdigest()[:16]
    spec: Any = importlib.util.spec_from_file_location(name, file)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        with _importing_from(file.parent):
            exec(compile(content, file, "exec"), vars(module))
    except BaseException:
        for stale in {name, *_modules_in(file.parent)} - known:
            del sys.modules[stale]
        raise
    neighbours = {key: found for key, found in _modules_in(file.parent).items() if key not in known}
    files = [Path(found.__file__) for found in neighbours.values() if found.__file__]
    return _Loaded(module, neighbours, {file: content} | {path: path.read_bytes() for path in files})


def _modules_in(place: Path) -> dict[str, ModuleType]:
    """The imported modules that were found because they stand in this folder."""

    def is_there(name: str, module: ModuleType) -> bool:
        top, state = place / name.partition(".")[0], getattr(module, "__dict__", {})
        if not (file := state.get("__file__")):
            return top.is_dir() and str(top) in list(state.get("__path__", ()))
        return file == f"{top}.py" or (file.startswith(str(top)) and Path(file).is_relative_to(top))

    ours = __name__.partition(".")[0]
    return {
        name: module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] != ours and is_there(name, module)
    }


def local_modules() -> list[ModuleType]:
    """The researchers' files and their neighbours, which another machine cannot import."""
    found = [m for loaded in _loaded.values() for m in (loaded.module, *loaded.neighbours.values())]
    return found + [m for place in {file.parent for file in _loaded} for m in _modules_in(place).values()]


def name_of(function: Callable) -> str:
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def source_hash(function: Callable) -> str:
    """Of the source, the numbers that it closes over and, if it is local, its file. Folders store this."""
    module = getattr(function, "__module__", None) or ""
    bound = [getattr(function, "args", ()), getattr(function, "keywords", {})]
    function = inspect.unwrap(getattr(function, "func", function))
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        source = (
            repr((code.co_names, [c for c in code.co_consts if np.isscalar(c)]))
            if code
            else type(function).__name__
        )
    if inspect.isfunction(function):
        found = inspect.getclosurevars(function)
        bound += [
            function.__defaults__,
            {k: v for k, v in (*found.nonlocals.items(), *found.globals.items()) if np.isscalar(v)},
        ]
    text = f"{source} {bound} {module if module.startswith(LOCAL_PREFIX) else ''}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Generator:
    label: str
    function: Callable[..., Array]
    n: int = 0
    dtype: str = ""
    code: str = ""  # its fingerprint, so that a change in what it reads compiles again

    @property
    def takes_law(self) -> bool:
        return "law" in inspect.signature(self.function).parameters

    def __call__(self, stream: Stream, law: Law | None) -> Array:
        key = jax.random.wrap_key_data(stream, impl="threefry2x32")
        with jax.threefry_partitionable(True):  # or the draws would depend on a setting
            x = self.function(key, self.n, **({"law": law} if self.takes_law else {}))
        if not isinstance(x, Array) or x.shape != (self.n,) or x.dtype.kind not in "iuf":
            found = f"shape {x.shape}" if isinstance(x, Array) else f"a {type(x).__name__}"
            raise ValueError(f"it must return a JAX array of n = {self.n} numbers, not {found}")
        return jnp.asarray(x, self.dtype)

    def prepared(self, n: int, dtype: str, law: Law | None) -> "Generator":
        """For samples of this size and kind. It is traced here, so a fault shows before any work."""
        ready = dataclasses.replace(self, n=n, dtype=dtype)
        arguments = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), dtype), law)
        try:
            code = fingerprint(ready.__call__, jax.ShapeDtypeStruct((2,), np.uint32), arguments)
        except Exception as error:  # whatever the researcher's function raises
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise ValueError(
                f"generator {self.label!r} must be a JAX function of (key, n), and failed with {cause}"
            ) from error
        return dataclasses.replace(ready, code=code)


def read_generator(given: Any, folder: Path | None) -> Generator:
    if isinstance(given, Generator):
        return given
    is_path = isinstance(given, str) and ":" in given
    if not callable(function := load(given, folder) if is_path else given):
        raise ValueError(
            f"generator must be a function of (key, n), or its path as 'module:name', not {given!r}"
        )
    return Generator(given.partition(":")[2] if is_path else name_of(function), function)
