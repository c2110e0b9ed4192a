"""Maxima and profile limits of simulated batches of small samples, against a search by brute force."""

import functools

import numpy as np
import pytest
from brute_force import frechet_loglik, gev_loglik, highest, log_survival
from helpers import close, draw, draw_gev, failures_expected, tiers

import frechet_jax as fj

ROWS, N, CUT = 40, 18, 1.920729
WINDOW, Z, LEVEL = (0.9, 6.0), np.linspace(-1, 1, N), -np.log(-np.log(0.99))
GROUP = 1.0 * (np.arange(N) % 2)


def late_units(z, rows=ROWS):
    """Ages, flags of censoring and entry ages. Every unit is late, and many far into the tail."""
    rng, size = np.random.default_rng(1), (rows, N)
    shape, scale = rng.uniform(1.5, 7, (rows, 1)), np.exp(z / 2)
    p = rng.uniform(size=size) ** rng.uniform(0.15, 1, (rows, 1))
    entry, x = (scale * (-np.log(q)) ** (-1 / shape) for q in (p, p + (1 - p) * rng.uniform(size=size)))
    limit = entry * np.exp(rng.exponential(3, size) / shape)
    return np.minimum(x, limit), x > limit, entry


def each(*arrays):
    return [array[:, None, None] for array in arrays]


def by_unit(z, late):
    x, censored, entry = late_units(z)
    fit = fj.fit(
        fj.Censored.right(x, censored), entry=entry if late else None, covariates=z if z.any() else None
    )
    return fit, lambda a, b: frechet_loglik(a, b, *each(x, censored, entry * late))


def slope(z, late=True):
    fit, loglik = by_unit(z, late)

    def at(t, log_a, top):  # `top` is the b of the unit that the slope favours most
        return loglik(np.exp(log_a), top + np.exp(log_a) * (t * z - (t * z).max(-1, keepdims=True)))

    return fit, fj.Coefficient(0), np.asarray, at, [(-2, 4), (-12, 14)]


def late_level():
    fit, loglik = by_unit(0 * Z, True)
    return fit, fj.ReturnLevel(100), np.log, lambda t, u: loglik(np.exp(u), np.exp(u) * t - LEVEL), [(-3, 4)]


def late_level_with_trend():
    fit, loglik = by_unit(Z, True)

    def at(t, u, slope):
        return loglik(np.exp(u), np.exp(u) * (t + np.sinh(slope) * Z) - LEVEL)

    return fit, fj.ReturnLevel(100), np.log, at, [(-3, 4), (-6, 6)], [(2, 4), (-1, 1)]


def plain(of, window=None, cutoff=np.inf):
    x = draw((ROWS, N), window=window or (0, np.inf))
    x, censored = np.minimum(x, cutoff), x > cutoff
    fit = fj.fit(fj.Censored.right(x, censored) if censored.any() else x, truncation=window)
    loglik = functools.partial(
        frechet_loglik, x=x[:, None, None], censored=censored[:, None, None], window=window
    )
    if of == "shape":
        return fit, of, np.log, lambda t, b: loglik(np.exp(t), b), [(-40, 30)]
    return fit, of, np.log, lambda t, u: loglik(np.exp(u), np.exp(u) * t), [(-8, 4)]


def free_location():
    def at(t, mu, log_sigma):
        return gev_loglik(mu, np.exp(log_sigma), np.exp(-np.maximum(t, -1)), *each(x))

    x = draw((ROWS, 25), 3.0)
    return fj.fit(x, loc=None), "shape", np.log, at, [(0, 3), (-4, 2)]


def gev(of):
    x = draw_gev((ROWS, N), np.linspace(-0.3, 0.4, ROWS)[:, None]) + Z * (of == "slope")
    fit, [x] = fj.fit_gev(x, covariates=Z if of == "slope" else None), each(x)
    mu, log_sigma, xi = (-2, 2), (-3, 2), (-0.999, 2.5)
    target, at, box = {
        "xi": ("xi", lambda t, m, s: gev_loglik(m, np.exp(s), np.clip(t, *xi), x), [mu, log_sigma]),
        "level": (
            fj.ReturnLevel(100),
            lambda t, m, k: gev_loglik(m, (t - m) * k / np.expm1(k * LEVEL), k, x),
            [mu, xi],
        ),
        "slope": (
            fj.Coefficient(0),
            lambda t, m, s, k: gev_loglik(m + t * Z, np.exp(s), k, x),
            [mu, log_sigma, xi],
        ),
    }[of]
    return fit, target, np.asarray, at, box


def cut_gev(of):
    """Cut at 0, where t = -log F. As t falls, the law tends to a generalised Pareto law of scale s."""
    shapes, u = np.linspace(-0.2, 0.4, ROWS)[:, None], np.random.default_rng(0).uniform(0.1, 1, (ROWS, 50))
    x = ((np.log(u) / np.log(0.1)) ** -shapes - 1) / shapes

    def loglik(s, xi, log_t):
        y = np.log1p(xi * x[:, None, None] / s) / xi
        return (log_t - np.log(s) - (1 + xi) * y - np.exp(log_t - y) - log_survival(log_t)).sum(-1)

    def at_level(level, xi, log_t):
        y = log_t - np.log(-np.log1p(0.01 * np.expm1(-np.exp(log_t))))
        return loglik(np.exp(level) * xi / np.expm1(xi * y), xi, log_t)

    far, xi, log_t = np.sinh, (-0.999, 2.5), (-30, 4)
    target, scale, at, box = {
        "xi": ("xi", np.asarray, lambda k, u, t: loglik(np.exp(u), np.clip(k, *xi), t), [(-3, 3), log_t]),
        "sigma": (
            "sigma",
            np.log,
            lambda u, k, v: loglik(np.exp(u - k * far(v)), k, far(v)),
            [xi, (-6, 2.5)],
        ),
        "mu": (
            "mu",
            np.asarray,
            lambda m, k, v: loglik(m * k / np.expm1(k * far(v)), k, far(v)),
            [xi, (-6, 2.5)],
        ),
        "level": (fj.ReturnLevel(100), np.log, at_level, [xi, log_t]),
    }[of]
    return fj.fit(x, law="gev", truncation=(0, None)), target, scale, at, box


# Each gives a fit, a target, the scale t of its search, the log-likelihood at t, and boxes for the rest.
CASES = {
    "plain": lambda: plain("scale"),
    "truncated shape": lambda: plain("shape", WINDOW),
    "truncated scale": lambda: plain("scale", WINDOW),
    "truncated and censored": lambda: plain("scale", WINDOW, 2.6),
    "free location": free_location,
    "covariate": lambda: slope(Z, late=False),
    "late entry": late_level,
    "late level": late_level_with_trend,
    "late groups": lambda: slope(GROUP),
    "late years": lambda: slope(Z),
    **{f"cut gev {of}": functools.partial(cut_gev, of) for of in ("xi", "sigma", "mu", "level")},
    **{f"gev {of}": functools.partial(gev, of) for of in ("xi", "level", "slope")},
}
SLOW, HAVE_BOUNDS = (
    ("truncated scale", "late groups"),
    ("truncated", "free", "late", "gev xi", "cut gev xi", "cut gev sigma", "cut gev mu"),
)


@tiers("case", CASES, slow=SLOW, exhaustive=CASES.keys() - {"plain", *SLOW})
def test_a_limit_is_where_the_profile_ends_or_is_the_bound(case):
    with failures_expected():
        fit, target, scale, loglik, *boxes = CASES[case]()
    ok, cut = np.asarray(fit.ok), np.asarray(fit.loglik)[:, None] - CUT
    at = [0.0] if case == "late level" else None
    found = (fj.estimate(fit, target, at=at), *fj.interval(fit, target, kind="profile", at=at))
    with np.errstate(divide="ignore"):
        estimate, *ends = (scale(np.asarray(value)) for value in found)
    assert not np.isnan(ends)[:, ok].any()
    assert np.isinf(ends)[:, ok].any() == case.startswith(HAVE_BOUNDS)
    effort = (40, 250) if case.startswith(("cut", "late level")) else (24, 150)
    for side, end in zip((-1, 1), ends, strict=True):
        finite = np.isfinite(end)
        beyond = np.where(finite, end - estimate, 0)[:, None] * [1, 1.2, 2, 5]
        t = np.nan_to_num(
            estimate[:, None] + np.where(finite[:, None], beyond, side * np.array([2, 4, 6, 9]))
        )
        at_t = functools.partial(loglik, t[..., None, None])
        above = np.max([highest(at_t, box, t.shape, 0, *effort)[0] for box in boxes], 0) - cut
        close(above[ok & finite, 0], 0, 0, atol=0.01)
        assert (above[ok & finite] < 0.01).all()
        assert (above[ok & ~finite].max(-1) > 0).all()


@tiers("case", ["years", "years and groups"], slow=["years"], exhaustive=["years and groups"])
def test_no_late_entry_fit_is_beaten(case):
    z = np.c_[Z, GROUP][:, : len(case.split(" and "))]
    x, censored, entry = late_units(z.sum(1), 80)
    with failures_expected():
        fit = fj.fit(fj.Censored.right(x, censored), entry=entry, covariates=z)

    def loglik(log_a, b, *slopes):
        b = b + sum(slope * column for slope, column in zip(slopes, z.T, strict=True))
        return frechet_loglik(np.exp(log_a), b, x[:, None], censored[:, None], entry[:, None])

    boxes = ([(-2, 4), *[(-width, width)] * (1 + z.shape[1])] for width in (8, 60))
    best, ok = np.max([highest(loglik, box, (80,))[0] for box in boxes], 0), np.asarray(fit.ok)
    assert ok.sum() > 30
    assert set(np.asarray(fit.status)[~ok]) == {fj.Status.NO_SOLUTION}
    assert (best[ok] < np.asarray(fit.loglik)[ok] + 1e-6).all()


@pytest.mark.slow
def test_a_group_whose_law_tends_to_a_power_law_has_no_limit_on_that_side():
    start = np.array([41, 45, 48, 52, 55, 58, 60, 63, 66, 70, 44, 50, 54, 57, 61, 65.0])
    years = np.array([8.5, 12, 5.2, 12, 6.4, 12, 6.8, 12, 3.1, 8.3, 12, 12, 9.5, 12, 11.2, 12])
    fit = fj.fit(fj.Censored.right(start + years, years == 12), entry=start, covariates=np.arange(16) > 9)
    lower, upper = fj.interval(fit, fj.Coefficient(0), kind="profile")
    close(fit.loglik - CUT, -31.719121, 1e-6)
    assert lower < fit.coef[0] < upper == np.inf


# Age, censored, entry, year and group.
TWO_PEAKS = [
    (350.478, 0, 203.866, 2017.254, 0), (111.122, 0, 106.082, 2009.797, 1),
    (47.481, 0, 28.846, 1977.745, 0), (13.233, 0, 12.737, 1966.679, 1),
    (68.319, 0, 64.366, 1989.621, 0), (125.391, 0, 110.615, 2010.613, 1),
    (83.917, 1, 76.986, 1995.276, 0), (60.631, 0, 58.843, 1997.823, 1),
    (150.311, 0, 140.268, 2006.083, 0), (40.843, 1, 38.396, 1991.148, 1),
    (104.987, 0, 102.052, 2002.129, 0), (108.095, 0, 91.569, 2007.921, 1),
    (182.102, 0, 137.601, 2004.670, 0), (81.223, 0, 77.908, 2003.959, 1),
    (82.081, 1, 73.970, 1993.980, 0), (92.931, 0, 77.788, 2005.143, 1),
    (82.716, 0, 64.657, 1995.724, 0), (178.395, 0, 116.332, 2013.049, 1),
    (358.036, 1, 357.620, 2025.701, 0), (50.000, 1, 41.830, 1992.601, 1),
]  # fmt: skip


@pytest.mark.exhaustive
def test_the_higher_of_two_peaks_under_late_entry():
    age, censored, entry, *z = np.array(TWO_PEAKS).T
    fit = fj.fit(fj.Censored.right(age, censored), entry=entry, covariates=np.transpose(z))
    close([fit.shape, fit.loglik], [6.7221, -56.71637], 0, atol=2e-3)
