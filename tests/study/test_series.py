"""A study's summary against NumPy, on the replications that it wrote out."""

import numpy as np
import pandas as pd
from helpers import close

import frechet_jax as fj
from frechet_jax.study.execute.tally import Tally


def test_measures_are_those_of_the_raw_results(tmp_path):
    methods = ["mle", "lse", {"name": "mle", "label": "twin"}]
    study = fj.Study(
        grid={"shape": 2, "n": 3},
        methods=methods,
        targets=["shape"],
        intervals=["wald"],
        losses=["entropy(1)"],
        replications=1000,
        chunk_size=300,
        raw=True,
    )
    result, raw = study.run(tmp_path), pd.read_parquet(tmp_path / "estimates")
    for method, rows in raw.groupby("method"):
        found = result.summary[result.summary["method"] == method].set_index("measure")
        x = rows["shape_estimate"].dropna()
        series = {"bias": x - 2, "mse": (x - 2) ** 2, "entropy(1)": x / 2 - np.log(x / 2) - 1}
        if method != "lse":
            lower, upper = rows["shape_wald_0.95_lower"], rows["shape_wald_0.95_upper"]
            series |= {"coverage": (lower <= 2) & (upper >= 2)}
        close(found["value"][[*series]], [values.mean() for values in series.values()], 1e-12)
        close(found["mcse"][["bias", "mse"]], [series[name].sem() for name in ("bias", "mse")], 1e-12)
    with np.load(next(tmp_path.rglob("*.npz"))) as chunk:
        ties = [
            i for i, name in enumerate(chunk["names"]) if name.startswith("2/") and name.endswith("sign/0")
        ]
        assert chunk["moments"][:3, ties].T.tolist() == [[len(chunk["first_errors"][0, 0]), 0, 0]] * 2


def test_chunks_merge_by_name():
    def tally(**means):
        moments = np.zeros((7, 3))
        moments[0], moments[1] = 1, [*means.values()]
        return Tally(np.ones(1), np.zeros((1, 1)), np.array([*means]), moments, np.zeros((1, 1, 0)))

    merged = tally(b=10, c=100, a=1).merge(tally(c=300, a=3, b=30))
    assert dict(zip(merged.names, merged.moments[1], strict=True)) == {"a": 2, "b": 20, "c": 200}
