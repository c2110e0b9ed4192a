"""Solvers, implicit derivatives, quadrature and stable primitives."""
