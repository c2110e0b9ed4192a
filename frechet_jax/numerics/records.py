"""Laws and samples that were pickled at commit bfe73d9 name this module."""

from frechet_jax.core.records import build as build
from frechet_jax.core.records import restored as _restored  # noqa: F401
