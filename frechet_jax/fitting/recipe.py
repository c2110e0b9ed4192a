"""Check that a model, a method and a solver go together."""

from frechet_jax.data.schemes import ON_THE_RIGHT
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.table import methods_that
from frechet_jax.models.fitted import Recipe
from frechet_jax.models.model import L, Model
from frechet_jax.numerics.solvers import QUASI_NEWTON, Solver


def make_recipe(model: Model[L], estimator: Estimator, scheme: str, solver: Solver = None) -> Recipe[L]:
    """Refuse what the method cannot do, naming what would work."""
    if scheme != "complete" and not estimator.takes_censoring:
        able = methods_that("takes_censoring" if scheme in ON_THE_RIGHT else "takes_any_censoring")
        raise ValueError(f"method {estimator.name!r} needs complete data; for censored data use {able}")
    if scheme not in ON_THE_RIGHT and not estimator.takes_any_censoring:
        able = methods_that("takes_any_censoring")
        raise ValueError(
            f"method {estimator.name!r} takes only right censoring, as from Censored.right; "
            f"for other kinds use {able}"
        )
    model.check(estimator, scheme)
    if solver is None or (isinstance(solver, str) and solver == "newton"):
        return Recipe(model, estimator)
    if not model.takes_solvers:
        raise ValueError(f"the {model.family} law is fitted by Newton's method alone: leave the solver out")
    is_optax = callable(getattr(solver, "init", None)) and callable(getattr(solver, "update", None))
    if not (is_optax or (isinstance(solver, str) and solver in QUASI_NEWTON)):
        raise ValueError(
            f'unknown solver {solver!r}: use None (Newton), "bfgs", "lbfgs" or an optax optimiser'
        )
    return Recipe(model, estimator, solver)
