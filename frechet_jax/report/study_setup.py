"""What a reader needs to repeat a study: its true values, its removals in numbers, and its priors."""

from collections.abc import Iterator

from frechet_jax.estimators.bayes import Bayes
from frechet_jax.report.tables import Table, number
from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.define.conditions import Condition
from frechet_jax.study.define.designs import checked_removals
from frechet_jax.study.result import StudyResult, study_of, truths_of


def _cells(condition: Condition, keys: list[str]) -> list[str]:
    return [number(condition.values.get(key), 10) for key in keys]


def _priors(study: CheckedStudy) -> Iterator[list[str]]:
    for method in study.methods:
        if isinstance(prior := method.estimator, Bayes):
            loss = study.loss(method)
            on_scale, on_shape = prior.priors_in_words()
            on_shape = "known" if "shape" in study.known else on_shape
            yield [method.label, on_scale, on_shape, loss.label if loss else "squared, of the scale"]


def setup_tables(result: StudyResult) -> Iterator[Table]:
    study = study_of(result)
    keys, conditions = study.keys, study.conditions
    true = [
        [*_cells(condition, keys), *(number(float(value), 6) for value in values)]
        for condition, values in zip(conditions, truths_of(result), strict=False)
    ]
    yield Table("Conditions and true values", [*keys, *(f"true {t.label}" for t in study.targets)], true)
    removals = [
        [*_cells(condition, keys), checked_removals(counts).replace("*", " x ").replace(",", ", ")]
        for condition in conditions
        if (counts := list(condition.populations[0].design.removals))
    ]
    if removals:
        title = "Units planned for removal at each failure, where 0 x 9 is nine zeros"
        yield Table(title, [*keys, "in numbers"], removals)
    if priors := list(_priors(study)):
        title = "Priors and losses, where Gamma(a, b) has shape a and rate b, and the rate is scale^shape"
        yield Table(title, ["method", "prior on the scale", "prior on the shape", "loss"], priors)
