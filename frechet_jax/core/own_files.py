"""Import a researcher's own code by its path, afresh whenever its files have changed."""

import contextlib
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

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
