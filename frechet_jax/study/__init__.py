"""Simulation studies: specify, simulate, summarise, store, schedule."""

from frechet_jax.study.old_names import keep_old_names

keep_old_names()
