"""The posterior on a dense, even grid, in NumPy and SciPy alone."""

import numpy as np
from scipy import integrate, special


def _zoomed(logs, low, high, rounds):
    """The stretch of the last axis outside which the density is negligible."""
    for _ in range(rounds):
        grid = np.linspace(low, high, 101, axis=-1)
        values = np.nan_to_num(logs(grid), nan=-np.inf)
        kept, step = values >= values.max(-1, keepdims=True) - 45, (high - low) / 100
        low, high = np.where(kept, grid, np.inf).min(-1) - step, np.where(kept, grid, -np.inf).max(-1) + step
    return low, high


class DensePosterior:
    """Of log shape and log rate. `censored` has rows of a lower bound, an upper bound and a count."""

    @np.errstate(all="ignore")
    def __init__(self, x, censored=(), a=0.0, b=0.0, c=0.0, d=0.0, lines=1200):
        self.x, self.censored, self.prior = np.log(np.asarray(x, float)), censored, (a, b, c, d)
        ends = _zoomed(lambda u: special.logsumexp(self._lines(u, 101)[1], axis=1), -40.0, 12.0, 3)
        self.u = np.linspace(*ends, lines)
        self.log_rate, logs = self._lines(self.u, 401)
        self.shape, self.mass = np.exp(self.u), np.exp(logs - special.logsumexp(logs))
        self.sums = integrate.cumulative_simpson(self.mass, initial=0)

    def _lines(self, u, points):
        (a, b, c, d), shape, n = self.prior, np.exp(u)[:, None], len(self.x)
        capped = [(-shape * np.log(upper) + np.log(count)) for _, upper, count in self.censored]
        total = np.logaddexp.reduce(np.hstack([-shape * self.x, np.log(b) + 0 * shape, *capped]), 1)[:, None]

        def logs(s):
            log_rate = s - total
            value = (n + c) * u[:, None] - shape * (self.x.sum() + d) + (n + a) * log_rate - np.exp(s)
            for lower, upper, count in self.censored:
                gap = log_rate - shape * np.log(lower) + np.log(-np.expm1(shape * np.log(lower / upper)))
                value += count * np.where(gap < -30, gap, np.log(-np.expm1(-np.exp(gap))))
            return value

        low, high = _zoomed(logs, np.full(len(u), -150.0), np.full(len(u), 20.0), 3)
        s = np.linspace(low, high, points, axis=-1)
        return s - total, np.nan_to_num(logs(s) + np.log(high - low)[:, None], nan=-np.inf)

    @staticmethod
    def _up_to(grid, sums, mass, x):
        """By a cubic between two nodes."""
        place = np.clip((x - grid[:, 0]) / (grid[:, 1] - grid[:, 0]), 0, grid.shape[1] - 1.001)
        rows, i, t = np.arange(len(grid)), place.astype(int), place % 1
        rise, first, second = sums[rows, i + 1] - sums[rows, i], mass[rows, i], mass[rows, i + 1]
        return np.sum(
            sums[rows, i]
            + t * (first + t * (3 * rise - 2 * first - second + t * (first + second - 2 * rise)))
        )

    def shape_below(self, shape):
        mass = self.mass.sum(1)[None]
        return self._up_to(self.u[None], integrate.cumulative_simpson(mass, initial=0), mass, np.log(shape))

    def cdf_above(self, x, p):
        """The probability that F(x) > p: that the p quantile is below x, and the reliability below 1 - p."""
        return self._up_to(self.log_rate, self.sums, self.mass, np.log(-np.log(p)) + self.shape * np.log(x))

    def rate_below(self, rate):
        return self._up_to(self.log_rate, self.sums, self.mass, np.log(rate))

    @np.errstate(all="ignore")
    def mean(self, function):
        """Of a function of the shape and the log of the rate."""
        return np.sum(np.where(self.mass > 0, self.mass * function(self.shape[:, None], self.log_rate), 0))
