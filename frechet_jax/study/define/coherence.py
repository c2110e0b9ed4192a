"""Whether a study's parts go together and keep within the limits, checked before any work."""

import itertools

import jax

from frechet_jax.estimators.bayes import no_moments_message
from frechet_jax.inference.intervals import check_kind
from frechet_jax.inference.stress import STRESS_KINDS
from frechet_jax.inference.targets import Level, Parameter, Reliability
from frechet_jax.study.define.checked import CheckedStudy
from frechet_jax.study.define.checks import distinct
from frechet_jax.study.define.methods import STRESS_STRENGTH

MAX_METHODS = 32
MAX_LOSSES = 16
MAX_METHODS_TIMES_TARGETS = 256
MAX_CHUNK_BYTES = 2**30


def check_study(study: CheckedStudy) -> None:
    distinct([repr(method.label) for method in study.methods], "methods (give one a label)")
    distinct([repr(target.label) for target in study.targets], "targets")
    distinct([(interval.kind, interval.level) for interval in study.intervals], "intervals")
    if len(study.methods) > MAX_METHODS:
        raise ValueError(f"the study has {len(study.methods)} methods, past the limit of {MAX_METHODS}")
    if len(study.methods) * len(study.targets) > MAX_METHODS_TIMES_TARGETS:
        raise ValueError(f"methods times targets is past the limit of {MAX_METHODS_TIMES_TARGETS}")
    distinct([loss.label for loss in study.losses], "losses")
    if len(study.losses) > MAX_LOSSES:
        raise ValueError(f"the study has {len(study.losses)} losses, past the limit of {MAX_LOSSES}")
    _check_generators(study)
    _check_law(study)
    for target in study.targets:
        if (target.measure is None) != study.two_sample:
            raise ValueError(
                f"target {target.label!r} does not fit the design: {STRESS_STRENGTH} is the one target "
                "of conditions with stress_shape and strength_shape, and needs them"
            )
        if isinstance(target.measure, Parameter) and target.measure.name in study.known:
            raise ValueError(f"target {target.label!r} is listed under known, so it is not estimated")
    if study.window_from_sample and not any(c.populations[0].window for c in study.conditions):
        raise ValueError('truncation = "sample" needs conditions with lower or upper')
    _check_pairings(study)
    _check_posteriors(study)
    for condition in study.conditions:
        row = 8 * (sum(map(study.width, condition.populations)) + study.values_out)
        size = row * min(study.chunk_rows(condition), study.replications)
        if size > MAX_CHUNK_BYTES:
            raise ValueError(
                f"a chunk would take {size / 2**20:,.0f} MiB, past the memory limit of "
                f"{MAX_CHUNK_BYTES // 2**20:,} MiB a chunk: lower chunk_size"
            )


def _check_law(study: CheckedStudy) -> None:
    populations = study.populations
    if study.law != "frechet" and (study.two_sample or any(p.window for p in populations)):
        raise ValueError(f'law = "{study.law}" takes no truncation and no stress-strength conditions')
    names = [t.measure.name for t in study.targets if isinstance(t.measure, Parameter)]
    if study.law == "frechet" and any(p.is_gev for p in populations) and (names or study.known):
        raise ValueError(
            f'with law = "frechet", conditions with xi have no true {[*study.known, *names][0]}: '
            "leave out known, and list targets such as return_level(100)"
        )
    model = study.model(populations[0])[0]
    for name in (name for name in names if name not in (*model.estimated, *study.known)):
        raise ValueError(f'target {name!r} is not estimated under law = "{study.law}"')


def _check_pairings(study: CheckedStudy) -> None:
    kinds = {
        (c.populations[0].design.kind, c.populations[0].window is None): c for c in study.conditions
    }.values()
    for condition in kinds:
        population = condition.populations[0]
        for method in study.methods:
            if method.estimator.needs_shape and "shape" not in study.known:
                raise ValueError(f'method {method.label!r} needs known = ["shape"]')
            recipe = study.recipe(method, population)
    for interval in study.intervals:
        if not any(study.applies(interval, method, c) for method in study.methods for c in kinds):
            check_kind(interval.kind, recipe, population.design.kind)
            raise ValueError(f"a stress-strength study takes intervals of kind {', '.join(STRESS_KINDS)}")


def _check_generators(study: CheckedStudy) -> None:
    distinct([repr(one.label) for one in {p.generator for p in study.generators if p.generator}], "generator")
    for population in study.generators:
        with jax.enable_x64(study.dtype == "float64"):
            population.generator.prepared(population.n, study.dtype, population.law)  # type: ignore[union-attr]
    if all(population.parameters for population in study.generators):
        return
    lawless = [f"target {t.label!r}" for t in study.targets if not isinstance(t.measure, Level | Reliability)]
    for what in [*["known"] * bool(study.known), *lawless]:
        raise ValueError(
            f"{what} needs a true law, and a condition has only a generator: give it a shape too, "
            "or list targets such as return_level(100) and reliability(2)"
        )
    for target in study.targets:
        if isinstance(target.measure, Level) and not -2.221 < float(target.measure.variate()) < 9.211:
            raise ValueError(
                f"target {target.label!r} is too far in the tail to measure from a generator's draws"
            )


def _check_posteriors(study: CheckedStudy) -> None:
    designs = {(p.n if p.design.kind == "hybrid2" else p.design.failures or p.n) for p in study.populations}
    for method in study.methods:
        if study.two_sample and method.estimator.rule:
            raise ValueError(f"method {method.label!r}: a stress-strength study takes no loss")
        if "shape" not in study.known and (reason := method.estimator.why_improper(min(designs))):
            raise ValueError(f"method {method.label!r}: {reason}")
    for method, target in itertools.product(study.methods, study.targets):
        unused = not any(study.estimates(method, other) for other in study.targets)
        if unused or not any(study.estimates(other, target) for other in study.methods):
            cause = no_moments_message(target.label, study.loss(method))  # type: ignore[arg-type]
            raise ValueError(f"method {method.label!r}: {cause}")
