"""`fit_gev`."""

from frechet_jax.data.censored import Censored
from frechet_jax.data.covariates import covariate_columns
from frechet_jax.distributions.gev import GEV
from frechet_jax.fitting.fit import fit_model
from frechet_jax.fitting.result import Fit
from frechet_jax.models.table import choose_gev
from frechet_jax.numerics.inputs import Numbers


def fit_gev(
    data: Numbers | Censored,
    method: str = "mle",
    *,
    xi: Numbers | None = None,
    covariates: Numbers | None = None,
    trend: str = "shift",
    weights: Numbers | None = None,
    where: Numbers | None = None,
    axis: int | None = None,
) -> Fit[GEV]:
    """Fit the generalised extreme-value law, a `GEV`, to each sample of a batch. It works as `fit` does.

    Args:
        data: an array (..., n) whose last axis is one sample, or a `Censored`. Values may have any sign.
        method: "mle" finds the likelihood's interior maximum, with xi > -1. "lmoments" matches the first
            three L-moments of complete data; its law's support may leave out a value.
        xi: None to estimate it, or a value, which broadcasts over the batch. 0 fits the Gumbel law.
        covariates: Z, of shape (..., n, p) or (n,), with no column of ones. Raw years will do, and a date
            counts in years.
        trend: "shift" adds Z @ fit.coef to mu. "scale" multiplies mu and sigma by exp(Z @ fit.coef).
        weights, where, axis: as for `fit`.

    Returns:
        A `Fit`, whose `mu`, `sigma`, `xi` and `status` have the batch's shape.

    >>> import frechet_jax as fj
    >>> fit = fj.fit_gev([612, 655, 701, 748, 790, 842, 905, 980, 1075, 1210, 1430, 2050])
    >>> print(f"{fit.mu:.1f} {fit.sigma:.1f} {fit.xi:.3f}")
    785.2 186.0 0.458
    """
    columns = covariate_columns(covariates)
    model, known = choose_gev(xi, len(columns), trend)
    return fit_model(
        model, data, method, known=known, weights=weights, where=where, axis=axis, covariates=columns
    )
