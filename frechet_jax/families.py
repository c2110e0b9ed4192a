"""The built-in families, and generators that make a new one from any base."""

from frechet_jax.distributions.families.catalogue import *  # noqa: F403
