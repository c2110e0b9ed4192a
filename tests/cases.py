"""A call for each estimator, for the tables of tests that cover them all; and the manual's own law."""

import re

import jax.numpy as jnp
from helpers import ROOT

import frechet_jax as fj
from frechet_jax.estimators.table import METHODS


def own_loss(dist, x):
    return jnp.sum((dist.cdf(x) - (jnp.arange(len(x), dtype=x.dtype) + 0.7) / (len(x) + 0.4)) ** 2)


CASES = {name: {"method": name} for name, method in METHODS.items() if not method.needs_shape} | {
    "bayes": {"method": fj.Bayes(a=1.5, b=2.0), "shape": 3.0},
    "bayes of both": {"method": "bayes"},
    "own loss": {"method": fj.MinimumLoss(own_loss)},
}


MANUAL_CODE = re.search(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S)[1]
exec(MANUAL_CODE, _names := {"__name__": __name__})
GALTON = _names["galton"]
