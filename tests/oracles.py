"""The criteria as a textbook writes them, in NumPy and SciPy alone."""

import numpy as np
from scipy import optimize


def cdf(x, shape, scale, window=None):
    plain = np.exp(-((x / scale) ** -shape))
    if window is None:
        return plain
    below, depth = (
        -np.expm1((end / scale) ** -shape - (window[0] / scale) ** -shape) for end in (x, window[1])
    )
    return np.exp((window[1] / scale) ** -shape - (x / scale) ** -shape) * below / depth


def criterion(method, x, shape, scale, window=None):
    x, n = np.sort(x), len(x)
    i, t = np.arange(1, n + 1), (x / scale) ** -shape
    p, u = i / (n + 1), cdf(x, shape, scale, window)
    top, span = (
        (0, np.inf) if window is None else ((window[1] / scale) ** -shape, (window[0] / scale) ** -shape)
    )
    if method == "mle":
        return -np.sum(np.log(shape * t / x) - (t - top) - np.log(-np.expm1(top - span)))
    if method == "percentile":
        depth = -np.log(p) if window is None else -np.log1p((1 - p) * np.expm1(top - span))
        return np.sum((x - scale * (top + depth) ** (-1 / shape)) ** 2)
    if method == "mps":
        return -np.sum(np.log(np.diff(np.r_[0, u]))) - np.log(-np.expm1(-t[-1]))
    if method == "anderson_darling":
        return -n - np.mean((2 * i - 1) * (-t + np.log(-np.expm1(-t))[::-1]))
    return distance(method, u)


def distance(method, u):
    """Of the fitted probabilities of sorted samples, which lie on the last axis."""
    n = u.shape[-1]
    i, ends = np.arange(1, n + 1), np.ones_like(u[..., :1])
    terms = {
        "lse": lambda: (u - i / (n + 1)) ** 2,
        "wlse": lambda: (u - i / (n + 1)) ** 2 * (n + 1) ** 2 * (n + 2) / (i * (n - i + 1)),
        "cramer_von_mises": lambda: (u - (i - 0.5) / n) ** 2,
        "anderson_darling": lambda: -1 - (2 * i - 1) / n * np.log(u * (1 - u[..., ::-1])),
        "anderson_darling_right": lambda: 0.5 - 2 * u - (2 * i - 1) / n * np.log1p(-u[..., ::-1]),
        "anderson_darling_left": lambda: -1.5 + 2 * u - (2 * i - 1) / n * np.log(u),
        "mps": lambda: -np.log(np.diff(u, prepend=0 * ends, append=ends)),
    }
    return terms[method]().sum(-1)


def gev_criterion(method, x, mu, sigma, xi, window=(-np.inf, np.inf)):
    """For sorted samples, and inf where it is not defined. The parameters have a last axis of length one."""

    def t(x):
        return np.maximum(1 + xi * (x - mu) / sigma, 0) ** (-1 / xi)

    with np.errstate(all="ignore"):
        low, high = (np.exp(-t(end)) for end in window)
        if method == "mle":
            value = -np.sum((1 + xi) * np.log(t(x)) - t(x) - np.log(sigma * (high - low)), -1)
        elif method == "percentile":
            p = low + (high - low) * np.arange(1, x.shape[-1] + 1) / (x.shape[-1] + 1)
            value = np.sum((x - mu - sigma * ((-np.log(p)) ** -xi - 1) / xi) ** 2, -1)
        else:
            value = distance(method, (np.exp(-t(x)) - low) / (high - low))
        # A window that holds next to nothing leaves only rounding.
        return np.where(np.isfinite(value) & ((high - low)[..., 0] > 1e-7), value, np.inf)


def search(loss, starts):
    """The lowest loss, and its shape and scale, that Nelder-Mead finds from any of the starts."""

    def safe(logs):
        value = loss(*np.exp(logs))
        return value if np.isfinite(value) else 1e300

    with np.errstate(all="ignore"):
        options = {"xatol": 1e-9, "fatol": np.inf, "maxfev": 1500}
        runs = [
            optimize.minimize(safe, np.log(start), method="Nelder-Mead", options=options) for start in starts
        ]
        best = min(runs, key=lambda run: run.fun)
        return best.fun, np.exp(best.x)


def spread_of_starts(x):
    shape = 1.28 / np.std(np.log(x))
    return [(shape * factor, np.quantile(x, q)) for factor in (0.4, 3) for q in (0.15, 0.4, 0.75)]


def censored_loglik(lower, upper, weights, shape, scale):
    with np.errstate(all="ignore"):
        t_low, t_high = (lower / scale) ** -shape, (upper / scale) ** -shape
        exact = np.log(shape * t_low / lower) - t_low
        return np.sum(weights * np.where(lower == upper, exact, -t_high + np.log(-np.expm1(t_high - t_low))))


def half_sample_mode(x):
    while len(x) > 3:
        half = (len(x) + 1) // 2
        x = x[np.argmin(x[half - 1 :] - x[: len(x) - half + 1]) :][:half]
    return x.mean() if len(x) < 3 else x[:2].mean() if x[1] - x[0] < x[2] - x[1] else x[1:].mean()
