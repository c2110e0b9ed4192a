"""How time and peak memory grow with the replications of a study, and with the groups of a file."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import process, samples

STUDY = 'intervals = ["wald"]\n[grid]\nshape = 2\nscale = 1.5\nn = 100\n'


def report(label, *arguments):
    seconds, peak, _ = process("-m", "frechet_jax", *arguments, "--no-cache")
    print(f"{label:45} {seconds:7.1f} s {peak:7.0f} MiB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--largest", type=int, default=8, help="the largest study has 10 ** this replications"
    )
    largest = parser.parse_args().largest
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY)
        for power in range(6, largest + 1):
            report(
                f"{10**power:,} replications",
                "study",
                folder / "study.toml",
                "--out",
                folder / str(power),
                "--replications",
                10**power,
            )
        for rows in (200_000, 2_000_000):
            years = 1900 + np.arange(rows) % 120
            pd.DataFrame({"year": years, "flow": samples(1, rows)[0].round(5)}).to_csv(
                folder / "one.csv", index=False
            )
            report(f"one series of {rows:,} rows", "fit", folder / "one.csv", "--test", "none")
        for groups, huge in ((1000, 0), (10_000, 0), (10_000, 500_000)):
            sizes = np.r_[np.random.default_rng(0).integers(75, 126, groups), huge]
            table = {
                "site": np.repeat(np.arange(groups + 1), sizes),
                "flow": samples(1, sizes.sum())[0].round(5),
            }
            pd.DataFrame(table).to_csv(folder / "flows.csv", index=False)
            report(
                f"{groups + bool(huge):,} groups, {sizes.sum():,} rows",
                "fit",
                folder / "flows.csv",
                "--by",
                "site",
                "--return-period",
                100,
            )


if __name__ == "__main__":
    main()
