import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest

from frechet_jax.numerics import streams


def test_the_cipher_is_threefry():
    key, counters = np.array([17, 4000000000], np.uint32), np.arange(10, dtype=np.uint32)
    ours = np.concatenate(streams.threefry(jnp.asarray(key), counters[:5], counters[5:]))
    np.testing.assert_array_equal(ours, jax.extend.random.threefry_2x32(key, counters))


def test_a_tpu_draws_the_same_numbers():
    stream, row = jnp.array([17, 4000000000], np.uint32), jnp.uint32(3)
    words = streams.threefry(stream, row, jnp.arange(1000, dtype=np.uint32))
    np.testing.assert_array_equal(
        streams.double_without_bits(*words), streams.uniforms(stream, row, 1000, float)
    )


@pytest.mark.parametrize("seed", [0, 1, 2**31 - 1])
def test_a_seed_is_the_default_key(seed):
    np.testing.assert_array_equal(
        streams.stream_of(streams.Seed(seed)), streams.stream_of(jax.random.key(seed))
    )
