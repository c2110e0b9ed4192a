"""Mergeable moments of a series, by Pébay's (2008) updates."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.numerics.sums import sums

# A mean's error is unreliable when its variance rests on fewer effective replications than this.
_LEAST_EFFECTIVE = 10


class Moments(NamedTuple):
    """Of the finite values, their count, mean and central sums; and how many were infinite. NaN is absent.

    Each field is a number, or an array with an entry for each of several series.
    """

    finite: np.ndarray
    mean: np.ndarray
    m2: np.ndarray
    m3: np.ndarray
    m4: np.ndarray
    above: np.ndarray
    below: np.ndarray

    @staticmethod
    def measure(values: Array) -> list[Array]:
        """The fields, for series along the last axis."""
        finite = jnp.isfinite(values)
        kinds = [flag.astype(values.dtype) for flag in (finite, values == jnp.inf, values == -jnp.inf)]
        count, above, below, total = sums([*kinds, jnp.where(finite, values, 0)])
        mean = total / jnp.maximum(count, 1)
        deviation = jnp.where(finite, values - mean[..., None], 0)
        square = deviation * deviation
        return [count, mean, *sums([square, square * deviation, square * square]), above, below]

    def merge(self, other: "Moments") -> "Moments":
        n = self.finite + other.finite
        p, q = self.finite / np.maximum(n, 1), other.finite / np.maximum(n, 1)
        both = (p > 0) & (q > 0)
        d, cross = np.where(both, other.mean - self.mean, 0), n * p * q
        m2 = self.m2 + other.m2 + cross * d**2
        m3 = self.m3 + other.m3 + cross * (p - q) * d**3 + 3 * d * (p * other.m2 - q * self.m2)
        m4 = self.m4 + other.m4 + cross * (p * p - p * q + q * q) * d**4
        m4 = m4 + 6 * d**2 * (p * p * other.m2 + q * q * self.m2) + 4 * d * (p * other.m3 - q * self.m3)
        mean = p * self.mean + q * other.mean
        return Moments(n, mean, m2, m3, m4, self.above + other.above, self.below + other.below)

    @property
    def used(self) -> int:
        return int(self.finite + self.above + self.below)

    @property
    def value(self) -> float:
        if self.above or self.below:
            return (np.inf if self.above else 0.0) - (np.inf if self.below else 0.0)
        return float(self.mean) if self.finite else np.nan

    @property
    def sd(self) -> float:
        usable = self.finite > 1 and self.finite == self.used
        return float(np.sqrt(self.m2 / (self.finite - 1))) if usable else np.nan

    @property
    def mcse(self) -> float:
        return self.sd / np.sqrt(max(1, self.used))

    @property
    def sd_mcse(self) -> float:
        """From the fourth moment: the normal-theory formula is too small for skewed estimates."""
        if not self.sd > 0:
            return self.sd
        n = self.finite
        return float(self.sd / 2 * np.sqrt(max(0, n * self.m4 / self.m2 / self.m2 - (n - 3) / (n - 1)) / n))

    @property
    def unreliable(self) -> bool:
        return (
            self.used > 0
            and self.sd != 0
            and not (self.sd > 0 and self.m2 / self.m4 * self.m2 >= _LEAST_EFFECTIVE)
        )
