"""Daily rain, its peaks by pandas, and their likelihood in NumPy."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

DAYS = pd.date_range("1981", "2004-12-31")


def rain(*cells, seed=0, xi=0.15, days=DAYS.size):
    """The excess over any threshold is generalised Pareto, and 0.4 of the days are wet."""
    hazard = np.random.default_rng(seed).standard_exponential((days, *cells)) + np.log(0.4)
    return 6 * np.expm1(xi * np.maximum(hazard, 0)) / xi


def peaks_of(series, threshold, days=0):
    over = series[series > threshold]
    return over.groupby((over.index.to_series().diff() > pd.Timedelta(days=days)).cumsum()).max().to_numpy()


def pareto_fit(excess, prior=(1, 1)):
    """sigma and xi."""

    def loss(p):
        of_prior = 0 if prior == (1, 1) else stats.beta(*prior).logpdf(p[1] + 0.5)
        return -stats.genpareto(p[1], 0, p[0]).logpdf(excess).sum() - of_prior

    return optimize.minimize(loss, [excess.mean(), 0.1], method="Nelder-Mead", tol=1e-10).x


def peaks_loglik(sigma, xi, rate, excess, years):
    """Of excesses on the last axis, with NaN for none, and of their number."""
    terms = -np.log(sigma) - (1 + 1 / xi) * np.log1p(xi * np.nan_to_num(excess) / sigma)
    counted = ~np.isnan(excess)
    of_count = counted.sum(-1, keepdims=True) * np.log(rate) - rate * years
    return np.where(counted, terms, 0).sum(-1) + of_count[..., 0]
