"""The worked example of abbas2019, with the censored patients and without."""

from typing import Any

import jax
import numpy as np

from frechet_jax.data.censored import Censored
from frechet_jax.fitting.fit import fit
from frechet_jax.inference.information import stderr
from frechet_jax.papers.catalogue import PAPERS

NOTE = (
    "Leukemia remission times, in hundreds of days. Ours is the censored likelihood of all 40 patients. "
    "As published fits the 22 observed times alone, "
    "with the first read as 47 where the paper's table prints 45. "
    "The published interval for the shape implies a variance of 0.102, not the printed 0.118."
)
_PUBLISHED = {"shape": 2.0397, "scale": 0.9659, "variance of shape": 0.118, "variance of scale": 0.0115}


def leukemia_rows() -> list[dict[str, Any]]:
    days, event = np.loadtxt(
        PAPERS["abbas2019"].folder / "leukemia.csv", delimiter=",", comments=("#", "days")
    ).T
    both = np.stack([days, np.where(days == 45, 47, days)]) / 100
    with jax.enable_x64(True):
        fits = fit(Censored.type1(both, 2.1), where=np.stack([event >= 0, event == 1]))
        columns = np.column_stack([fits.shape, fits.scale, np.asarray(stderr(fits)) ** 2]).T
    return [
        {"quantity": name, "published": value, "ours": ours, "as_published": dropped}
        for (name, value), (ours, dropped) in zip(_PUBLISHED.items(), columns, strict=True)
    ]
