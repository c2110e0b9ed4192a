"""The five papers: their citations, study files and published figures."""

from pathlib import Path
from typing import NamedTuple


class Paper(NamedTuple):
    key: str
    citation: str
    notes: tuple[str, ...]
    tables: dict[str, tuple[str, ...]]  # each file of published figures, and the study files that rerun it

    @property
    def folder(self) -> Path:
        return Path(__file__).parent / "data" / self.key


PAPERS = {
    paper.key: paper
    for paper in (
        Paper(
            "abid2014",
            "S. H. Abid (2014). The Fréchet stress-strength model. "
            "International Journal of Applied Mathematical Research 3(3), 207-213.",
            (
                "Every true shape is at most 1.2, where the moment estimator (EMME) is inconsistent, "
                "as is the L-moment estimator (LME) up to shape 1.",
                "The paper defines no sample mode; AMME uses the half-sample mode.",
            ),
            {"parameters.csv": ("parameters.toml",), "stress-strength.csv": ("stress-strength.toml",)},
        ),
        Paper(
            "hamza2015",
            "Z. F. Hamza (2015). Comparing estimators of scale and reliability function of "
            "Frechet two parameters distribution.",
            (
                "As published: Bayes takes the prior exponent (c - 1) / 2 for c, "
                "and L-Mom takes b1 of unsorted data.",
            ),
            {"published.csv": ("c2.toml", "c1.toml")},
        ),
        Paper(
            "abbas2019",
            "K. Abbas, B. Gilani, S. Sabir, M. Altaf and F. Shahzad (2019). Analysis of Frechet distribution "
            "based on Type-I censored data. Technical Journal, UET Taxila 24(1).",
            ("As published: the censored units are dropped, and the rest fitted as a complete sample.",),
            {"published.csv": ("type1.toml",)},
        ),
        Paper(
            "bayes-scale",
            "A comparison of moment, likelihood and Bayes estimates of the scale. "
            "Our copy has no title, authors or formulas.",
            (
                "The prior, Gamma(1.5, 2) on scale ** shape, is inferred from the tables; "
                "the paper's own is lost.",
            ),
            {"published.csv": ("scale.toml",)},
        ),
        Paper(
            "abid2016",
            "S. H. Abid (2016). Properties of doubly-truncated Fréchet distribution. "
            "American Journal of Applied Mathematics and Statistics 4(1), 9-15.",
            ("The window, the 5% and 95% quantiles taken as known, is our choice; the paper gives none.",),
            {"published.csv": ("truncated.toml",)},
        ),
    )
}
