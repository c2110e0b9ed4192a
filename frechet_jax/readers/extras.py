"""The libraries for grids, which are installed only on request."""

import importlib
from types import ModuleType


class MissingExtra(ImportError):
    pass


def needed(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtra(
            f"grids need the package {name.partition('.')[0]}, which did not import ({error}): "
            'pip install "frechet-jax[grid]"',
            name=name,
        ) from None
