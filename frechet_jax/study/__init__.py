"""Simulation studies: specify, simulate, summarise, store, schedule."""
