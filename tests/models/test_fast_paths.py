"""Every fast path gives what the general search gives on the model's definition."""

import numpy as np
from cases import own_loss
from helpers import close, draw, draw_gev, failures_expected, tiers

import frechet_jax as fj
from frechet_jax.estimators.base import Criterion
from frechet_jax.estimators.table import METHODS
from frechet_jax.fitting.fit import fit_model
from frechet_jax.models.model import Model
from frechet_jax.models.table import choose_model, models

ROWS, N, WINDOW = 40, 30, (0.9, 9.0)
X, CUT, Z = draw((ROWS, N), 2.5), draw((ROWS, N), window=WINDOW), np.cos(np.arange(N))
Y = 10 + 2 * draw_gev((ROWS, N), 0.2)
CRITERIA = {name: {"method": name} for name, method in METHODS.items() if isinstance(method, Criterion)}
CRITERIA["own loss"] = {"method": fj.MinimumLoss(own_loss)}
BOUNDS = fj.Censored(np.floor(4 * X) / 4, np.where(X > 4, np.inf, np.floor(4 * X + 1) / 4))

CASES = {
    **{name: {"data": X, **options} for name, options in CRITERIA.items()},
    **{
        f"truncated {name}": {"data": CUT, "truncation": WINDOW, **options}
        for name, options in CRITERIA.items()
    },
    "known shape": {"data": X, "known": {"shape": 2.5}},
    "known scale lse": {"data": X, "method": "lse", "known": {"scale": 1.5}},
    "known shape percentile": {"data": X, "method": "percentile", "known": {"shape": 2.5}},
    "weighted wlse": {"data": X, "method": "wlse", "weights": np.arange(N) % 3},
    "tied mps": {"data": X.round(1), "method": "mps"},
    "type1": {"data": fj.Censored.type1(X, 2.5)},
    "right": {"data": fj.Censored.right(X, Z > 0.6)},
    "right mps": {"data": fj.Censored.right(X, Z > 0.6), "method": "mps"},
    "bounds": {"data": BOUNDS},
    "free location": {"data": X, "known": {"loc": None}},
    "covariate": {"data": X * np.exp(Z / 2)[None], "covariates": (Z,)},
    "late entry": {"data": X, "entry": 0.8 * X * (Z > 0)[None]},
    "gev": {"data": Y, "law": "gev"},
    "gumbel": {"data": Y, "law": "gumbel"},
    "gev bounds": {"data": BOUNDS, "law": "gev"},
    "gev shift": {"data": Y + Z[None], "law": "gev", "covariates": (Z,)},
    "gev scale": {"data": Y * np.exp(Z / 9)[None], "law": "gev", "covariates": (Z,), "trend": "scale"},
    "gev truncated": {"data": Y, "law": "gev", "truncation": (2.0, 1e3)},
    "gev mps": {"data": Y, "law": "gev", "method": "mps"},
}
SLOW = ["lse", "gev"]


def setting(law="frechet", known=None, truncation=None, trend=None, **rest):
    model, held = choose_model(
        law, known, truncation, len(rest.get("covariates", ())), trend, "entry" in rest
    )
    return model, held, rest


@tiers("case", CASES, slow=SLOW, exhaustive=CASES.keys() - {"mle", *SLOW})
def test_a_fast_path_agrees_with_the_definition(case):
    model, known, options = setting(**CASES[case])
    definition = type(models()[model.name])(**vars(model))
    assert type(definition) is not type(model)
    with failures_expected():
        fast, general = (fit_model(one, known, **options) for one in (model, definition))
    ok = np.asarray(fast.ok)
    assert ok.mean() > 0.5
    assert np.asarray(general.ok).tolist() == ok.tolist()
    for name, value in fast.params.items():
        close(np.asarray(general.params[name])[ok], np.asarray(value)[ok], 1e-6, atol=1e-8)
    if model.slopes:
        close(np.asarray(general.coef)[ok], np.asarray(fast.coef)[ok], 1e-6, atol=1e-8)


def test_every_tuned_model_has_a_case():
    def with_subclasses(kind):
        return {kind}.union(*map(with_subclasses, kind.__subclasses__()))

    covered = {type(setting(**options)[0]) for options in CASES.values()}
    assert covered == {kind for kind in with_subclasses(Model) if "serves" in vars(kind)} - {Model}
