"""The families as textbooks write them, and a many-start search in NumPy that shares no code with ours."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

import frechet_jax as fj

POSITIVE = (0, np.inf)


def mine():
    """The exponentiated Fréchet law from a plain cdf, in the form with a rate."""

    def cdf(x, shape, rate, power):
        return 1 - (1 - jnp.exp(-rate * x**-shape)) ** power

    return fj.Family("mine", cdf=cdf, parameters=dict.fromkeys(("shape", "rate", "power"), POSITIVE))


def of_frechet(transform):
    return lambda x, shape, scale, *added: transform(mp.exp(-((scale / x) ** shape)), *added)


# The distribution function in mpmath, and parameters to test it at.
TEXTBOOK = {
    "frechet": (of_frechet(lambda g: g), (4.5, 1.5)),
    "weibull": (lambda x, k, s: 1 - mp.exp(-((x / s) ** k)), (1.7, 2.0)),
    "lognormal": (lambda x, m, s: mp.ncdf(mp.log(x / m) / s), (1.5, 0.4)),
    "loglogistic": (lambda x, k, s: 1 / (1 + (s / x) ** k), (5.0, 1.5)),
    "gamma": (lambda x, k, s: mp.gammainc(k, 0, x / s, regularized=True), (2.5, 0.7)),
    "exponential": (lambda x, s: 1 - mp.exp(-x / s), (1.5,)),
    "burr12": (lambda x, k, s, b: 1 - (1 + (x / s) ** k) ** -b, (2.0, 1.5, 2.5)),
    "gpd": (lambda x, s, xi: 1 - (1 + xi * x / s) ** (-1 / xi), (1.5, 0.2)),
    "exponentiated_frechet": (of_frechet(lambda g, b: 1 - (1 - g) ** b), (2.0, 1.5, 2.5)),
    "marshall_olkin_frechet": (of_frechet(lambda g, p: g / (g + p * (1 - g))), (5.0, 1.5, 3.0)),
    "transmuted_frechet": (of_frechet(lambda g, lam: (1 + lam) * g - lam * g * g), (5.0, 1.5, 0.5)),
    "kumaraswamy_frechet": (of_frechet(lambda g, a, b: 1 - (1 - g**a) ** b), (2.0, 1.5, 0.7, 2.5)),
    "alpha_power_frechet": (of_frechet(lambda g, c: (c**g - 1) / (c - 1)), (5.0, 1.5, 0.2)),
    "topp_leone_frechet": (of_frechet(lambda g, b: (1 - (1 - g) ** 2) ** b), (2.5, 1.5, 0.6)),
    "weibull_g_frechet": (
        of_frechet(lambda g, a, b: 1 - mp.exp(-a * (g / (1 - g)) ** b)),
        (1.0, 1.5, 0.7, 1.3),
    ),
}


def _with_frechet(log_slope):
    def log_density(z, added):
        t = np.exp(-z)
        above = np.where(z > 30, -z, np.where(t < 1, np.log(-np.expm1(-t)), np.log1p(-np.exp(-t))))
        return log_slope(-t, above, added) - z - t

    return log_density


def _log_one_less_square(p, q):
    return np.where(q < -1, np.log1p(-np.exp(2 * q)), p + np.log1p(np.exp(q)))


# The log density of z = shape log(x / scale), given lam or the third parameter's log; and its true value.
IN_Z = {
    "exponentiated_frechet": (_with_frechet(lambda _, q, u: u + np.expm1(u) * q), 2.0),
    "marshall_olkin_frechet": (_with_frechet(lambda p, q, u: u - 2 * np.logaddexp(p, u + q)), 3.0),
    "transmuted_frechet": (
        _with_frechet(lambda p, q, lam: np.logaddexp(np.log1p(lam) + q, np.log1p(-lam) + p)),
        0.5,
    ),
    "alpha_power_frechet": (_with_frechet(lambda p, _, u: u * np.exp(p) + np.log(u / np.expm1(u))), 0.3),
    "topp_leone_frechet": (
        _with_frechet(lambda p, q, u: np.log(2) + u + q + np.expm1(u) * _log_one_less_square(p, q)),
        1.5,
    ),
    "burr12": (lambda z, u: u + z - (np.exp(u) + 1) * np.logaddexp(0, z), 2.0),
}


def _climbed(height, point, widths, steps):
    """Newton's method in two unknowns by differences, keeping the best of three lengths of step."""
    top, (h, k) = height(*point), (1e-3 * width for width in widths)
    for _ in range(steps):
        a, b = point
        east, west, north, south = height(a + h, b), height(a - h, b), height(a, b + k), height(a, b - k)
        aa, bb = 2 * top - east - west, 2 * top - north - south
        ab = east + north - top - height(a + h, b + k)
        ga, gb, aa, bb = (east - west) / 2, (north - south) / 2, np.abs(aa), np.abs(bb)
        ab = np.clip(ab, -0.999 * np.sqrt(aa * bb), 0.999 * np.sqrt(aa * bb))
        move = np.array([bb * ga - ab * gb, aa * gb - ab * ga]) / (aa * bb - ab * ab)
        move /= np.maximum(1, np.abs(move).max(0) / 2000)
        for share in (1, 0.3, 0.03):
            trial = np.array([a + share * h * move[0], b + share * k * move[1]])
            found = height(*trial)
            point, top = np.where(found > top, trial, point), np.where(found > top, found, top)
    return top


def profile_by_many_starts(name, x):
    """The third parameter on a grid, and for each value the log-likelihood of each sample at its best."""
    log_density, logs, n = IN_Z[name][0], np.log(x), x.shape[-1]
    low, span = logs.min(-1, keepdims=True), np.ptp(logs, axis=-1, keepdims=True)
    lowest = -4.5 if name == "marshall_olkin_frechet" else -2.7
    grid = (
        np.linspace(-1, 1, 21) if name == "transmuted_frechet" else 2 * np.sinh(np.arange(lowest, 4.5, 0.105))
    )
    axis, found = np.sinh(np.linspace(-19, 19, 200_001)), []
    with np.errstate(all="ignore"):
        for added in grid:
            below = np.cumsum(np.nan_to_num(np.exp(log_density(axis, added))) * np.gradient(axis))
            first, last = np.interp([0.7 / n, 1 - 0.7 / n], below / below[-1], axis)

            def height(start, log_range, added=added):
                z = start[:, None] + np.exp(log_range)[:, None] * (logs - low) / span
                total = log_density(z, added).sum(-1) + n * (log_range - np.log(span[:, 0])) - logs.sum(-1)
                return np.where(np.isfinite(total), total, -np.inf)

            point = np.array([[first], [np.log(last - first)]]) + np.zeros(len(x))
            point[0] = min(first, 3) if name != "marshall_olkin_frechet" and added < -3 else first
            found.append(_climbed(height, point, (min(1, (last - first) / 5), 0.3), 12))
    return grid, np.array(found)


def rates(name, count, n=30):
    """Shares of simulated samples. Those that are `beaten` or `matched` by the other search are of the OK."""
    x = np.asarray(getattr(fj.families, name)(2.0, 1.5, IN_Z[name][1]).sample(jax.random.key(1), (count, n)))
    fit, (_, heights) = fj.fit(x, law=name), profile_by_many_starts(name, x)
    status, best = np.asarray(fit.status), heights.max(0)
    ok, endless = status == 0, status == fj.Status.NO_SOLUTION
    beaten = best[ok] > np.asarray(fit.loglik)[ok] + 1e-6
    missed = (best > -np.asarray(fit._fitted.notes["least"]) + 0.01)[endless]
    return {
        "OK": ok.mean(),
        "NO_SOLUTION": endless.mean(),
        "NOT_CONVERGED": np.mean(status == fj.Status.NOT_CONVERGED),
        "beaten": beaten.mean(),
        "above the supremum": missed.sum() / count,
        "matched": np.mean(best[ok] > np.asarray(fit.loglik)[ok] - 0.02),
    }
