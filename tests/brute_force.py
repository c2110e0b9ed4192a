"""Likelihoods in NumPy, and their highest points by differential evolution, which needs no start."""

import numpy as np


def highest(function, box, batch, seed=0, members=40, rounds=250):
    """The maximum of `function(*parameters)` in a box, and where. Each has shape (*batch, members, 1)."""
    rng, (low, high) = np.random.default_rng(seed), np.array(box, float).T

    def value(points):
        with np.errstate(all="ignore"):
            return np.nan_to_num(function(*np.moveaxis(points, -1, 0)[..., None]), nan=-1e300)

    points = rng.uniform(low, high, (*batch, members, len(box)))
    values = value(points)
    for _ in range(rounds):
        base, first, second = (points[..., rng.permutation(members), :] for _ in range(3))
        trial = np.clip(base + rng.uniform(0.3, 0.9, (members, 1)) * (first - second), low, high)
        trial = np.where(rng.uniform(size=points.shape) < 0.9, trial, points)
        found = value(trial)
        points, values = np.where((found > values)[..., None], trial, points), np.maximum(found, values)
    return values.max(-1), np.take_along_axis(points, values.argmax(-1)[..., None, None], -2)[..., 0, :]


def log_survival(y):
    return np.where(y < -30, y, np.log(-np.expm1(-np.exp(y))))


def frechet_loglik(shape, b, x, censored=False, entry=None, window=None):
    """With F = exp(-exp(b) x ** -shape). It stays finite as the law tends to a power law."""
    y = b - shape * np.log(x)
    terms = np.where(censored, log_survival(y), np.log(shape / x) + y - np.exp(y))
    if entry is not None:
        terms = terms - np.where(entry > 0, log_survival(b - shape * np.log(entry)), 0)
    if window is not None:

        def log_fall(start):  # of exp(y), from there to the window's top
            return b - shape * np.log(start) + np.log(-np.expm1(-shape * np.log(window[1] / start)))

        exact = np.log(shape / x) + y - np.exp(log_fall(x))
        terms = np.where(censored, log_survival(log_fall(x)), exact) - log_survival(log_fall(window[0]))
    return terms.sum(-1)


def gev_loglik(mu, sigma, xi, x):
    y = np.log1p(xi * (x - mu) / sigma) / xi
    return (-np.log(sigma) - (1 + xi) * y - np.exp(-y)).sum(-1)
