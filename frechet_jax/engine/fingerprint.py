"""What a user's function computes at this moment, so that compiled code is reused only for the same.

JAX knows a function by its identity, and misses a change in a global, a closure or an imported file.
The traced program shows all of those.
"""

import hashlib
import re
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from frechet_jax.core.arrays import Tree, settings

OPAQUE = "opaque "  # marks the fingerprint of a program that calls back into Python, which may do anything
_ADDRESS = re.compile(r"0x[0-9a-f]+")
_ORDERS = 3  # of the derivatives that are taken: a density's, and then the information's two
_seen: weakref.WeakKeyDictionary[Any, dict[int, str]] = weakref.WeakKeyDictionary()


def _digest(parts: Iterator[str]) -> str:
    text = "\n".join(parts)
    return OPAQUE * (OPAQUE in text) + hashlib.sha256(text.encode()).hexdigest()[:32]


def _described(value: Any, order: int = 0) -> str:
    if isinstance(value, jax.core.Tracer):
        return OPAQUE + uuid.uuid4().hex
    if hasattr(value, "eqns"):
        program = getattr(value, "jaxpr", value)
        digests = _seen.setdefault(program, {})
        if order not in digests:
            digests[order] = _digest(_steps(program, order))
        return digests[order] + _described(list(getattr(value, "consts", ())))
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            value = jax.random.key_data(value)
    if isinstance(value, jax.Array | np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(np.asarray(value).tobytes()).hexdigest()}"
    if isinstance(value, list | tuple):
        return f"({','.join(_described(part, order) for part in value)})"
    return _ADDRESS.sub("", repr(value)) if not callable(value) else ""


def _rule(step: Any, order: int) -> str:
    """A user's own rule for a derivative shows in no value."""
    if "jvp_jaxpr_fun" not in step.params or order >= _ORDERS:
        return ""
    moving = [False] * (len(step.invars) - step.params["num_consts"])
    return _described(step.params["jvp_jaxpr_fun"].call_wrapped(*moving)[:2], order + 1)


def _steps(program: Any, order: int) -> Iterator[str]:
    numbers: dict[Any, int] = {}

    def named(variables: Any) -> list[str]:
        return [
            f"{v.aval} {_described(v.val) if hasattr(v, 'val') else numbers.setdefault(v, len(numbers))}"
            for v in variables
        ]

    yield f"{named(program.constvars)} {named(program.invars)}"
    for step in program.eqns:
        name = step.primitive.name
        options = [(key, _described(value, order)) for key, value in sorted(step.params.items())]
        calls_out = name in ("pure_callback", "io_callback", "buffer_callback", "ffi_call")
        yield f"{OPAQUE * calls_out}{name} {named(step.invars)} {options} {named(step.outvars)}"
        yield _rule(step, order)
    yield str(named(program.outvars))


def fingerprint(function: Callable, *arguments: Tree) -> str:
    """Of the function on arguments like these. Empty without `jit`, where nothing is reused."""
    if settings.jax_disable_jit:
        return ""
    # A new function each time, or JAX would answer from its own cache.
    return _digest(iter([_described(jax.make_jaxpr(lambda *given: function(*given))(*arguments))]))
