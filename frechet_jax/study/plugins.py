"""A researcher's own code in a study: finding it by import path, and telling when it has changed."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

LOCAL_PREFIX = "_frechet_local_"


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
        file = place and place / f"{name}.py"
        if file and file.is_file():
            # Named by content, so that two studies' files of one name cannot be confused.
            unique = LOCAL_PREFIX + hashlib.sha256(file.read_bytes()).hexdigest()[:16]
            if unique not in sys.modules:
                spec: Any = importlib.util.spec_from_file_location(unique, file)
                sys.modules[unique] = importlib.util.module_from_spec(spec)
                sys.path.insert(0, str(place))
                try:
                    spec.loader.exec_module(sys.modules[unique])
                except BaseException:
                    del sys.modules[unique]
                    raise
                finally:
                    sys.path.remove(str(place))
            return sys.modules[unique]
    return importlib.import_module(name)


def fingerprint(function: Callable) -> str:
    """Changes with the function's source, the numbers it closes over and, if it is local, its file."""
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


def name_of(function: Callable) -> str:
    return getattr(function, "__name__", type(function).__name__).strip("<>")
