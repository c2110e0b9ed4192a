"""Time frechet_jax beside its peers on the same data, and check that the answers agree.

JAX runs on its default device, so the same command measures a GPU or a TPU.
"""

import argparse
import importlib.metadata
import itertools
import json
import os
import platform
import warnings
from pathlib import Path

import chart
import cold
import jax
import pandas as pd
import peers
import warm


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument("--quick", action="store_true", help="only the warm ratios at n = 100")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")  # the peers' own, and median_mode's samples without a root
    names, rows = peers.available(), 200_000
    built = {name: peers.CONTESTANTS[name][0]() for name in names}
    machine = {
        "device": jax.devices()[0].device_kind,
        "cores": os.cpu_count(),
        "processor": platform.machine(),
    }
    machine |= {"python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in ("jax", "numpy", "scipy")
    }
    results = {"machine": machine, "not installed": [name for name in peers.CONTESTANTS if name not in names]}
    print(results, flush=True)

    def record(name, value, table):
        results[name] = value
        print(f"\n{name}\n{table(value).to_string(float_format='{:,.4g}'.format)}", flush=True)
        (arguments.out / "bench.json").write_text(json.dumps(results, indent=1))

    record("headline", warm.contest(built, rows, 100, 7), pd.DataFrame)
    record("workloads", warm.workloads(built, rows, 7), lambda value: pd.Series(value["ratios"]))
    if arguments.quick:
        return
    record("growth", warm.growth(rows, 5), pd.Series)
    sizes = [
        size
        for size in itertools.product((1, 100, 10_000, 10**6), (10, 100, 1000, 10_000))
        if size[0] * size[1] <= 10**8
    ]
    sweep = [row for size in sizes for row in warm.contest(built, *size, 2)]
    record(
        "sweep",
        sweep,
        lambda rows: pd.DataFrame(rows).pivot(index=["n", "rows"], columns="name", values="fits/s"),
    )
    chart.draw(results, arguments.out / "bench.png")
    record("first calls", cold.first_calls(names, rows), lambda value: pd.DataFrame(value).T)
    record("processes", cold.imports() | cold.abbas2019() | cold.cached_reproduction(), pd.Series)


if __name__ == "__main__":
    main()
