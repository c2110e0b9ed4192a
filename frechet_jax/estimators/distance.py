"""Minimum distance between the fitted and the empirical distribution function."""

from frechet_jax.core.arrays import Scalar, Values
from frechet_jax.data.observations import Observations, weighted_sum
from frechet_jax.data.ranks import Ranked, ranked
from frechet_jax.distributions.in_z import LawOfZ
from frechet_jax.distributions.law import Law
from frechet_jax.estimators.base import Criterion


class Distance(Criterion):
    """A sum over the order statistics, which needs only the law's distribution function."""

    equivariant = True
    each_repeat = False  # True where the terms are not linear in the rank

    def distance(self, law: Law | LawOfZ, sample: Ranked) -> Scalar:
        raise NotImplementedError

    def criterion(self, law: Law, data: Observations) -> Scalar:
        return self.distance(law, ranked(data, each_repeat=self.each_repeat))


class LeastSquares(Distance):
    name = "lse"

    def positions(self, sample: Ranked) -> Values:
        return sample.p

    def weights(self, sample: Ranked) -> Values | None:
        return sample.weights

    def distance(self, law: Law | LawOfZ, sample: Ranked) -> Scalar:
        return weighted_sum(self.weights(sample), (law.cdf(sample.x) - self.positions(sample)) ** 2)


class WeightedLeastSquares(LeastSquares):
    """Each term is divided by the variance of its order statistic."""

    name = "wlse"
    each_repeat = True

    def weights(self, sample: Ranked) -> Values:
        return (0.25 if sample.weights is None else 0.25 * sample.weights) / (sample.p * (1 - sample.p))


class CramerVonMises(LeastSquares):
    name = "cramer_von_mises"

    def positions(self, sample: Ranked) -> Values:
        return sample.q


class AndersonDarling(Distance):
    """The squared distance, weighted by 1 / (F (1 - F))."""

    name = "anderson_darling"
    takes_window_ends, needs_support = False, True

    def distance(self, law: Law | LawOfZ, sample: Ranked) -> Scalar:
        return -sample.total(sample.q * law.logcdf(sample.x) + (1 - sample.q) * law.logsf(sample.x))


class RightAndersonDarling(Distance):
    """The squared distance, weighted by 1 / (1 - F)."""

    name = "anderson_darling_right"
    takes_window_ends = False

    def distance(self, law: Law | LawOfZ, sample: Ranked) -> Scalar:
        return -sample.total(law.cdf(sample.x) + (1 - sample.q) * law.logsf(sample.x))


class LeftAndersonDarling(Distance):
    """The squared distance, weighted by 1 / F."""

    name = "anderson_darling_left"
    takes_window_ends = False

    def distance(self, law: Law | LawOfZ, sample: Ranked) -> Scalar:
        return sample.total(law.cdf(sample.x) - sample.q * law.logcdf(sample.x))
