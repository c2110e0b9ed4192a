"""How a fit ended."""

import enum

import jax.numpy as jnp
from jax import Array

FLOAT32_TOLERANCE = 1e-3  # the relative error past which an estimate `NEEDS_FLOAT64`


class Status(enum.IntEnum):
    """The outcome for one sample. Anything but `OK` comes with NaN estimates.

    Attributes:
        OK: the answer was checked.
        INVALID_DATA: a value is NaN, infinite or outside the support, or a weight or bound is impossible.
        DEGENERATE: too few distinct values, or covariates that are constant, collinear or fit exactly.
        NO_SOLUTION: no finite optimum or root, or an improper posterior.
        GUMBEL_LIMIT: with a free location, the data show no Fréchet tail.
        NOT_CONVERGED: the solver stopped elsewhere, or a quadrature did not resolve the posterior.
        NEEDS_FLOAT64: float32 could be off by more than a thousandth.
        NOT_IDENTIFIED: many values of the parameters fit equally well.

    >>> import frechet_jax as fj
    >>> fj.Status(int(fj.fit([1.0, 2.0]).status)).name
    'OK'
    """

    OK = 0
    INVALID_DATA = 1
    DEGENERATE = 2
    NO_SOLUTION = 3
    GUMBEL_LIMIT = 4
    NOT_CONVERGED = 5
    NEEDS_FLOAT64 = 6
    NOT_IDENTIFIED = 7

    @property
    def message(self) -> str:
        """The cause, and what to do about it.

        >>> from frechet_jax import Status
        >>> Status.OK.message
        'The estimate passed its checks.'
        """
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The estimate passed its checks.",
    Status.INVALID_DATA: (
        "A value is NaN, infinite, not above the location or outside the truncation window, or a weight, "
        "bound, entry age, covariate or fixed parameter is impossible. "
        "Correct it, or leave it out with where=. "
        "Values past the range of float32 need jax_enable_x64."
    ),
    Status.DEGENERATE: (
        "There are too few distinct values. Add data, or hold the shape fixed. "
        "With covariates, one may be constant or follow from the others, or they may fit the values exactly. "
        "Values that agree in their first seven digits need float64."
    ),
    Status.NO_SOLUTION: (
        "This method has no finite estimate for these data. "
        "Add data, hold a parameter fixed or use another method."
    ),
    Status.GUMBEL_LIMIT: (
        "The likelihood is highest in the Gumbel limit: the data show no Fréchet tail. "
        "Fit the whole extreme-value family, with fit_gev or --law gev, or hold the location fixed."
    ),
    Status.NOT_CONVERGED: (
        "The solver stopped at a point that is not a verified solution. "
        "Use float64, the default solver or another method; or, for a Bayes fit, a firmer prior."
    ),
    Status.NEEDS_FLOAT64: (
        "Rounding to float32 could move this estimate by more than a thousandth. "
        'Use float64: call jax.config.update("jax_enable_x64", True), and pass float64 data.'
    ),
    Status.NOT_IDENTIFIED: (
        "Many values of the parameters fit equally well, so the data cannot tell them apart. "
        "Hold one of them fixed."
    ),
}


def first_failure(*checks: tuple[Array, Status], otherwise: Array | Status = Status.OK) -> Array:
    """The status of the first check whose condition is true."""
    status = jnp.asarray(int(otherwise) if isinstance(otherwise, Status) else otherwise, jnp.int32)
    for failed, cause in reversed(checks):
        status = jnp.where(failed, int(cause), status)
    return status


def unless_rounding(in_doubt: Array, status: Array) -> Array:
    """The status, unless it is `OK` and float32 has left the answer in doubt."""
    return first_failure(((status == 0) & in_doubt, Status.NEEDS_FLOAT64), otherwise=status)
