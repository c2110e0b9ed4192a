"""The judge's laws. Each is written twice: in NumPy with care for its tails, and as a paper prints it.

A NumPy law gives the logs of its distribution function, its survival function and its density.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy import exp, expm1, log, log1p, logaddexp
from scipy import special

POSITIVE, LINE, UNIT, FROM_ZERO = (0, np.inf), (-np.inf, np.inf), (0, 1), "[0, inf)"


class Law(NamedTuple):
    logs: Callable
    truth: dict  # to draw from
    lever: dict  # a direction, in the parameters' coordinates, along which F(x) rises at every x
    printed: Callable | None = None  # its cdf, if it is not built in
    ranges: dict = {}  # noqa: RUF012  (those that are not positive)
    support: tuple | Callable = POSITIVE
    rescales: bool = True  # a change of units stays within the family
    limit: str | None = None  # a law that it nears too slowly for any search to get there
    remote: str | None = None  # one that it nears only where no float can hold its parameters
    neck: tuple | None = None  # a parameter and a value, past which the likelihood rises to a pole
    moves: tuple = ()  # the parameters that a covariate moves. Their slopes end the `truth`


def log_one_less(y):
    """log(1 - exp(y))."""
    return np.where(y < -0.7, log1p(-exp(y)), log(-expm1(y)))


def log_one_less_exp(y):
    """log(1 - exp(-exp(y)))."""
    return np.where(y < -36, y, log_one_less(-exp(y)))


def log_expm1(y):
    return y + log_one_less(-y)


def of_hazard(log_total, log_rate):
    return log_one_less_exp(log_total), -exp(log_total), log_rate - exp(log_total)


def flipped(logs):
    return logs[1], logs[0], logs[2]


def power_of(logs, power):
    """F ** power."""
    below, above, density = logs
    size = log(power) + np.where(above < -36, above, log(-below))
    return -exp(size), log_one_less_exp(size), log(power) + (power - 1) * below + density


def power_of_survival(logs, power):
    return flipped(power_of(flipped(logs), power))


def weibull(x, shape, scale):
    y = shape * log(x / scale)
    return of_hazard(y, y + log(shape / x))


def frechet(x, shape, scale):
    y = -shape * log(x / scale)
    return flipped(of_hazard(y, y + log(shape / x)))


def logistic(y, log_slope):
    below, above = -logaddexp(0, -y), -logaddexp(0, y)
    return below, above, below + above + log_slope


def normal(y, log_slope):
    return special.log_ndtr(y), special.log_ndtr(-y), log_slope - y * y / 2 - log(2 * np.pi) / 2


def loglogistic(x, shape, scale):
    return logistic(shape * log(x / scale), log(shape / x))


def variate(u, xi):
    """Infinite past the support's end, and NaN where the likelihood has no bound."""
    y = np.where(1 + xi * u > 0, log1p(xi * u) / xi, np.sign(u) * np.inf)
    return np.where(xi > -1, y, np.nan)


def gev(x, mu, sigma, xi):
    y = variate((x - mu) / sigma, xi)
    return flipped(of_hazard(-y, -(1 + xi) * y - log(sigma)))


def gpd(x, scale, xi):
    y = variate(x / scale, xi)
    return log_one_less(-y), -y, -(1 + xi) * y - log(scale)


def gamma(x, shape, scale):
    z = x / scale
    density = shape * log(z) - z - special.gammaln(shape) - log(x)
    return log(special.gammainc(shape, z)), log(special.gammaincc(shape, z)), density


def marshall_olkin(logs, tilt):
    return logistic(logs[0] - logs[1] - log(tilt), logs[2] - logs[0] - logs[1])


def transmuted(logs, lam):
    below, above, density = logs
    up, down = log1p(lam) + above, log1p(-lam) + below
    return below + logaddexp(up, below), above + logaddexp(down, above), density + logaddexp(up, down)


def alpha_power(logs, base):
    rate, (p, q) = log(base), exp(logs[:2])
    below = logs[0] + log(special.exprel(rate * p) / special.exprel(rate))
    above = logs[1] + log(special.exprel(-rate * q) / special.exprel(-rate))
    return below, above, logs[2] + rate * p - log(special.exprel(rate))


def weibull_g_frechet(x, shape, scale, rate, power):
    y = -shape * log(x / scale)
    total = log(rate) - power * (exp(y) + log_one_less_exp(y))
    return of_hazard(total, total + log(power * shape / x) + (y - log_one_less_exp(y)))


def sine(logs):
    p, q = exp(logs[:2])
    below, above = logs[0] + log(np.pi / 2 * np.sinc(p / 2)), 2 * (logs[1] + log(np.sinc(q / 4)))
    return below, above + log(np.pi**2 / 8), logs[2] + logs[1] + log(np.pi**2 / 4 * np.sinc(q / 2))


def lindley(x, theta):
    above = log1p(theta * x / (1 + theta)) - theta * x
    return log_one_less(above), above, log(theta**2 / (1 + theta) * (1 + x)) - theta * x


def unit_law(x, alpha, gamma, lam):
    total = log(alpha) + gamma * log(-log(x)) - lam * log(x)
    return flipped(of_hazard(total, total + log((lam - gamma / log(x)) / x)))


def weibull3(x, shape, scale, start):
    logs = weibull(x - start, shape, scale)
    return [np.where(x > start, *pair) for pair in zip(logs, (-np.inf, 0, -np.inf), strict=True)]


def log_gamma(w, q, log_slope):
    """Of log(q² G) / q, where G is gamma with shape 1 / q²."""
    k = q**-2.0
    log_z = log(k) + q * w
    small = k * log_z - special.gammaln(k + 1)
    below = np.where(log_z < -36, small, log(special.gammainc(k, exp(log_z))))
    above = np.where(log_z < -36, log_one_less(small), log(special.gammaincc(k, exp(log_z))))
    stirling = np.where(
        k > 1e3, 1 / (12 * k), special.gammaln(k) - (k - 0.5) * log(k) + k - log(2 * np.pi) / 2
    )
    density = log_slope - log(2 * np.pi) / 2 - stirling - k * (expm1(q * w) - q * w)
    return (
        np.where(q > 0, below, above),
        np.where(q > 0, above, below),
        np.where(np.isinf(w), -np.inf, density),
    )


def pearson3(x, mu, sigma, skew):
    w = np.where(skew < 2, variate((x - mu) / sigma, skew / 2), np.nan)
    return log_gamma(w, skew / 2, -skew / 2 * w - log(sigma))


def log_pearson3(x, mu, sigma, skew):
    below, above, density = pearson3(np.log10(x), mu, sigma, skew)
    return below, above, density - log(x * log(10))


def genlogistic(x, mu, sigma, xi):
    y = np.where(xi < 1, variate((x - mu) / sigma, xi), np.nan)
    return logistic(y, np.where(np.isinf(y), 0, -xi * y - log(sigma)))


def mixture(x, share, small, large):
    pairs = zip(weibull(x, 1.0, small), weibull(x, 1.0, large), strict=True)
    return [logaddexp(log(share) + first, log1p(-share) + second) for first, second in pairs]


def birnbaum_saunders(x, alpha, beta):
    root = np.sqrt(x / beta)
    return normal((root - 1 / root) / alpha, log((root + 1 / root) / (2 * alpha * x)))


def nadarajah_haghighi(x, alpha, lam):
    growth = log1p(lam * x)
    return of_hazard(log_expm1(alpha * growth), log(alpha * lam) + (alpha - 1) * growth)


def gev_support(mu, sigma, xi):
    return jnp.where(xi > 0, mu - sigma / xi, -jnp.inf), jnp.where(xi < 0, mu - sigma / xi, jnp.inf)


def of_frechet(transform, ranges=None, **added):
    def logs(x, shape, scale, *rest):
        return transform(frechet(x, shape, scale), *rest)

    return Law(logs, {"shape": 2.0, "scale": 1.5, **added}, SCALE, ranges=ranges or {})


SCALE, MU = {"scale": -1}, {"mu": -1}
TWO, PLACED = {"shape": 2.0, "scale": 1.5}, {"mu": 1.0, "sigma": 2.0}
BUILT_IN = {
    "frechet": Law(frechet, TWO, SCALE),
    "gev": Law(gev, PLACED | {"xi": 0.1}, MU, None, {"mu": LINE, "xi": (-1, np.inf)}, LINE, neck=("xi", 4.0)),
    "gumbel": Law(lambda x, mu, sigma: gev(x, mu, sigma, 1e-30), PLACED, MU, None, {"mu": LINE}, LINE),
    "normal": Law(lambda x, m, s: normal((x - m) / s, -log(s)), PLACED, MU, None, {"mu": LINE}, LINE),
    "weibull": Law(weibull, TWO, SCALE),
    "lognormal": Law(
        lambda x, m, s: normal(log(x / m) / s, -log(s * x)), {"median": 1.5, "sigma": 0.7}, {"median": -1}
    ),
    "loglogistic": Law(loglogistic, TWO, SCALE),
    "exponential": Law(lambda x, scale: weibull(x, 1.0, scale), {"scale": 1.5}, SCALE),
    "gamma": Law(gamma, TWO, SCALE),
    "burr12": Law(lambda x, c, s, k: power_of_survival(loglogistic(x, c, s), k), TWO | {"power": 2.0}, SCALE),
    "gpd": Law(gpd, {"scale": 1.5, "xi": 0.2}, SCALE, ranges={"xi": (-1, np.inf)}),
    "weibull3": Law(
        weibull3, TWO | {"loc": 3.0}, {"loc": -1}, None, {"loc": LINE}, LINE, neck=("shape", 1.01)
    ),
    "gompertz": Law(
        lambda x, c, s: of_hazard(log(c) + log_expm1(x / s), log(c / s) + x / s),
        {"shape": 0.3, "scale": 1.5},
        SCALE,
    ),
    "lomax": Law(lambda x, shape, scale: gpd(x, scale / shape, 1 / shape), TWO, SCALE),
    "gengamma": Law(
        lambda x, scale, sigma, q: log_gamma(log(x / scale) / sigma, q, -log(sigma * x)),
        {"scale": 1.5, "sigma": 0.6, "q": 0.5},
        SCALE,
        ranges={"q": LINE},
    ),
    "genlogistic": Law(genlogistic, PLACED | {"xi": 0.2}, MU, None, {"mu": LINE, "xi": (-1, 1)}, LINE),
    "pearson3": Law(pearson3, PLACED | {"skew": 0.6}, MU, None, {"mu": LINE, "skew": (-2, 2)}, LINE),
    "log_pearson3": Law(
        log_pearson3, {"mu": 0.5, "sigma": 0.3, "skew": -0.3}, MU, None, {"mu": LINE, "skew": (-2, 2)}
    ),
    "exponentiated_frechet": of_frechet(power_of_survival, power=2.0)._replace(limit="weibull"),
    "marshall_olkin_frechet": of_frechet(marshall_olkin, tilt=3.0),
    "transmuted_frechet": of_frechet(transmuted, {"lam": "[-1, 1]"}, lam=0.5),
    "kumaraswamy_frechet": of_frechet(lambda g, a, b: power_of_survival(power_of(g, a), b), inner=2, power=2),
    "alpha_power_frechet": of_frechet(alpha_power, base=0.3)._replace(remote="weibull"),
    "topp_leone_frechet": of_frechet(lambda g, b: power_of(power_of_survival(g, 2), b), power=1.5),
    "weibull_g_frechet": Law(
        weibull_g_frechet, TWO | {"rate": 0.7, "power": 0.8}, SCALE, neck=("shape", 30.0)
    ),
}
PRINTED = {
    "Gompertz": Law(
        lambda x, a, b: of_hazard(log(a / b) + log_expm1(b * x), log(a) + b * x),
        {"a": 1.0, "b": 1.0},
        {"a": 1},
        lambda x, a, b: 1 - jnp.exp(-a / b * (jnp.exp(b * x) - 1)),
    ),
    "linear failure rate": Law(
        lambda x, a, b: of_hazard(log(a * x + b * x * x / 2), log(a + b * x)),
        {"a": 1.0, "b": 1.0},
        {"a": 1, "b": 2},
        lambda x, a, b: 1 - jnp.exp(-a * x - b * x**2 / 2),
    ),
    "Lomax": Law(
        lambda x, shape, scale: gpd(x, scale / shape, 1 / shape),
        TWO,
        SCALE,
        lambda x, shape, scale: 1 - (1 + x / scale) ** -shape,
    ),
    "Lindley": Law(
        lindley,
        {"theta": 1.5},
        {"theta": 1},
        lambda x, theta: 1 - (1 + theta + theta * x) / (1 + theta) * jnp.exp(-theta * x),
        rescales=False,
    ),
    "Chen": Law(
        lambda x, lam, b: of_hazard(log(lam) + log_expm1(x**b), log(lam * b) + (b - 1) * log(x) + x**b),
        {"lam": 0.5, "beta": 0.7},
        {"lam": 1},
        lambda x, lam, beta: 1 - jnp.exp(lam * (1 - jnp.exp(x**beta))),
        rescales=False,
    ),
    "Nadarajah-Haghighi": Law(
        nadarajah_haghighi,
        {"alpha": 0.7, "lam": 2.0},
        {"lam": 1},
        lambda x, alpha, lam: 1 - jnp.exp(1 - (1 + lam * x) ** alpha),
    ),
    "Birnbaum-Saunders": Law(
        birnbaum_saunders,
        {"alpha": 0.6, "beta": 1.5},
        {"beta": -1},
        lambda x, alpha, beta: jax.scipy.stats.norm.cdf((jnp.sqrt(x / beta) - jnp.sqrt(beta / x)) / alpha),
    ),
    "sine Fréchet": Law(
        lambda x, shape, scale: sine(frechet(x, shape, scale)),
        TWO,
        SCALE,
        lambda x, shape, scale: jnp.sin(jnp.pi / 2 * jnp.exp(-((scale / x) ** shape))),
    ),
    "alpha-power exponential": Law(
        lambda x, alpha, lam: alpha_power(weibull(x, 1.0, 1 / lam), alpha),
        {"alpha": 3.0, "lam": 1.0},
        {"lam": 1},
        lambda x, alpha, lam: (alpha ** (1 - jnp.exp(-lam * x)) - 1) / (alpha - 1),
    ),
    "Kumaraswamy": Law(
        lambda x, a, b: power_of_survival(power_of((log(x), log1p(-x), 0 * x), a), b),
        {"a": 2.0, "b": 3.0},
        {"b": 1},
        lambda x, a, b: 1 - (1 - x**a) ** b,
        support=UNIT,
        rescales=False,
    ),
    "unit Weibull with a power": Law(
        unit_law,
        {"alpha": 0.5, "gamma": 1.5, "lam": 0.7},
        {"alpha": -1},
        lambda x, alpha, gamma, lam: jnp.exp(-alpha * (-jnp.log(x)) ** gamma * x**-lam),
        {"lam": FROM_ZERO},
        UNIT,
        rescales=False,
    ),
    "modified Weibull": Law(
        lambda x, a, b, lam: of_hazard(y := log(a) + b * log(x) + lam * x, y + log(b / x + lam)),
        {"a": 0.5, "b": 0.7, "lam": 0.5},
        {"a": 1},
        lambda x, a, b, lam: 1 - jnp.exp(-a * x**b * jnp.exp(lam * x)),
        {"lam": FROM_ZERO},
    ),
    "exponentiated Weibull": Law(
        lambda x, shape, scale, power: power_of(weibull(x, shape, scale), power),
        TWO | {"power": 1.5},
        SCALE,
        lambda x, shape, scale, power: (1 - jnp.exp(-((x / scale) ** shape))) ** power,
        limit="frechet",
    ),
    "Weibull with a threshold": Law(
        weibull3,
        TWO | {"start": 3.0},
        {"start": -1},
        lambda x, shape, scale, start: 1 - jnp.exp(-(((x - start) / scale) ** shape)),
        {"start": LINE},
        lambda start, **_: (start, np.inf),
        neck=("shape", 1.01),
    ),
    "printed GEV": Law(
        gev,
        PLACED | {"xi": 0.2},
        MU,
        lambda x, mu, sigma, xi: jnp.exp(-((1 + xi * (x - mu) / sigma) ** (-1 / xi))),
        {"mu": LINE, "xi": (-1, np.inf)},
        gev_support,
        neck=("xi", 4.0),
    ),
    "two exponentials": Law(
        mixture,
        {"share": 0.6, "small": 0.3, "large": 5.0},
        {"small": -1, "large": -1},
        lambda x, share, small, large: 1 - share * jnp.exp(-x / small) - (1 - share) * jnp.exp(-x / large),
        {"share": UNIT},
    ),
    "Kumaraswamy-Weibull": Law(
        lambda x, shape, scale, a, b: power_of_survival(power_of(weibull(x, shape, scale), a), b),
        TWO | {"a": 2.0, "b": 0.5},
        SCALE,
        lambda x, shape, scale, a, b: 1 - (1 - (1 - jnp.exp(-((x / scale) ** shape))) ** a) ** b,
        limit="exponentiated_frechet",
    ),
    "Weibull-Fréchet": Law(
        weibull_g_frechet,
        {"beta": 1.5, "alpha": 1.0, "a": 0.5, "b": 1.3},
        {"alpha": -1},
        lambda x, beta, alpha, a, b: 1 - jnp.exp(-a * (jnp.exp((alpha / x) ** beta) - 1) ** -b),
        neck=("beta", 30.0),
    ),
}


def with_trend(name, **slopes):
    law, names = (BUILT_IN | PRINTED)[name], [f"coef[{j}]" for j in range(len(slopes))]
    return f"{name}: trend in {' and '.join(slopes)}", law._replace(
        truth=law.truth | dict(zip(names, slopes.values(), strict=True)),
        ranges=law.ranges | dict.fromkeys(names, LINE),
        rescales=law.rescales and "mu" not in slopes,
        moves=tuple(slopes),
    )


REGRESSIONS = dict(
    [
        with_trend("weibull", scale=-1.0),
        with_trend("lognormal", median=0.7),
        with_trend("gamma", scale=0.7),
        with_trend("Gompertz", a=1.0),
        with_trend("weibull", shape=0.3, scale=-1.0),
        with_trend("gev", mu=1.5, sigma=0.3),
    ]
)
LAWS = BUILT_IN | PRINTED | REGRESSIONS
