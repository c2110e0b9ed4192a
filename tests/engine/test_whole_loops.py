"""A row-by-row program's loops are compiled whole, and give the same answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close
from jax import lax

from frechet_jax.engine import compiler
from frechet_jax.engine.batching import map_rows
from frechet_jax.engine.cpu.steering import OLDER_EMITTER, compiler_options

STEPS = {  # each with its twin in NumPy, and whether a kernel can hold it
    "plain": (lambda x: jnp.exp(-x) / x.sum(), lambda x: np.exp(-x) / x.sum(), True),
    "sort": (lambda x: jnp.sort(1 / (1 + x)), lambda x: np.sort(1 / (1 + x)), False),
    "matrix": (lambda x: x / (x @ x), lambda x: x / (x @ x), False),
    "callback": (
        lambda x: jax.pure_callback(np.cos, x, x, vmap_method="sequential"),
        np.cos,
        False,
    ),
    "linear algebra": (
        lambda x: x + jnp.linalg.det(x[:16].reshape(4, 4)) / 100,
        lambda x: x + np.linalg.det(x[:16].reshape(4, 4)) / 100,
        False,
    ),
}


def repeated(name, x):
    """With a carried value that XLA finds to be unused, and a step behind a call."""
    step = jax.jit(STEPS[name][0])
    return lax.fori_loop(0, (3 + 0 * x[0]).astype(int), lambda _, s: (step(s[0]), s[1] + 1), (x, x * 2))[0]


@pytest.mark.parametrize(("name", "width"), [*((name, 512) for name in STEPS), ("plain", 8192)])
def test_loops_are_whole_unless_they_call_a_library(name, width):
    x, (_, step, whole) = np.random.default_rng(0).uniform(0.5, 1, (3, width)), STEPS[name]
    compiler.forget_executables()
    found = map_rows(repeated, name, x, (3,), width, one_program="whole loops")
    close(found, [step(step(step(row))) for row in x], 1e-12)
    (program,) = compiler._kept.values()
    assert ("%whole_loop" in program.run.as_text()) == (whole and OLDER_EMITTER in compiler_options)
