"""A paper on a new law: define it, simulate its estimators, and rank it against rivals on real data."""

import tempfile
from pathlib import Path

import jax.numpy as jnp
import pandas as pd

import frechet_jax as fj


def cdf(x, shape, scale, power):
    frechet = jnp.exp(-((scale / x) ** shape))
    return frechet**power / (frechet**power + (1 - frechet) ** power)


ranges = dict.fromkeys(["shape", "scale", "power"], (0, jnp.inf))
law = fj.Family("odd log-logistic Fréchet", cdf, parameters=ranges)

if __name__ == "__main__":
    grid = {"shape": 2, "scale": 1.5, "power": 0.6, "n": [60, 120]}
    result = fj.Study(law=law, grid=grid, methods=["mle", "lse"], replications=300).run()
    with tempfile.TemporaryDirectory() as folder:
        fj.write_report(result, folder)  # summary.tex has the same tables, for the paper
        print(Path(folder, "summary.md").read_text("utf-8"))
    medians = result.summary.query("measure == 'median' and target == 'power'")["value"]
    assert medians.between(0.5, 0.7).all()

    days = pd.read_csv(Path(__file__).with_name("leukemia.csv"), comment="#")
    data = fj.Censored.right(days["days"], days["event"] == 0)
    table = fj.compare(data, [law, "frechet", "weibull"], draws=0).set_index("law")
    print(table.dropna(axis=1, how="all").T.to_string())
    assert table["loglik"][law.name] >= table["loglik"]["frechet"]  # which it has at a power of 1
