"""What the models share whose units may each have a law of their own."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from frechet_jax.data.observations import Observations
from frechet_jax.distributions.law import dtype_of
from frechet_jax.distributions.trend import Trend, centred, with_parameters
from frechet_jax.estimators.base import Estimator
from frechet_jax.estimators.basis import Basis, basis_of, combined
from frechet_jax.models.model import KnownValues, L, Model
from frechet_jax.numerics.implicit import Solved
from frechet_jax.numerics.linalg import Point, apply, gradient_of
from frechet_jax.numerics.records import replace
from frechet_jax.numerics.shapes import Code, Scalar, Values, Vector


class ByUnit(Model[L]):
    """Its unknowns are the free parameters at the covariates' centre, and then the slopes."""

    def trend(self) -> tuple[tuple[str, ...], bool]:
        """The parameters that covariates move, and whether they multiply them."""
        raise NotImplementedError

    def slope_unit(self, law: L) -> Scalar:
        """The offset for a step of one in a slope's coordinate."""
        raise NotImplementedError

    @property
    def estimated(self) -> tuple[str, ...]:
        return (*super().estimated, *(self.trend()[0] if self.slopes else ()))

    @property
    def has_intercept(self) -> bool:
        return self.trend()[0][0] in self.free

    def basis(self, observations: Observations) -> Basis | None:
        return basis_of(observations, self.has_intercept) if self.slopes else None

    def assembled(self, fields: Mapping[str, Scalar], coef: Vector | None, basis: Basis | None) -> Any:
        law = self.make_law(fields)
        return (
            law
            if basis is None or coef is None
            else Trend(law, coef, basis.centre, basis.axes, *self.trend())
        )

    def solved(self, law: L, status: Code, iterations: Code) -> Solved[L]:
        slopes = law.coef if isinstance(law, Trend) else ()
        x = jnp.array([*(getattr(centred(law), name) for name in self.free), *slopes], dtype_of(law))
        return Solved(x, law, status, iterations)

    def system(
        self, estimator: Estimator, x: Vector, observations: Observations, known: KnownValues
    ) -> tuple[Vector, L]:
        fields = {**known, **dict(zip(self.free, x, strict=False))}
        law = self.assembled(fields, x[len(self.free) :], self.basis(observations))
        return gradient_of(self.local_loglik(law, observations), 0 * x) if len(x) else x, law

    def nearby(self, law: L, step: Point) -> L:
        count, plain = len(self.free), centred(law)
        moved = with_parameters(law, vars(super().nearby(plain, step[:count])))
        if not isinstance(law, Trend):
            return moved
        return replace(
            moved, coef=law.coef + self.slope_unit(plain) * apply(law.axes, jnp.stack(step[count:]))
        )

    def contains(self, other: Model) -> bool:
        same_trend = not other.slopes or (isinstance(other, ByUnit) and other.trend() == self.trend())
        return super().contains(other) and same_trend


def offsets_and_columns(law: object, observations: Observations) -> tuple[Values | None, Array | None]:
    """Each unit's offset under a trend, and the orthonormal columns that its steps move them along."""
    if not isinstance(law, Trend) or observations.covariates is None:
        return None, None
    apart = observations.covariates - law.centre[:, None]
    if (units := observations.units) is not None:
        apart = jnp.where(lax.stop_gradient(units)[None] > 0, apart, 0)
    return combined(law.coef, apart), jnp.sum(law.axes[:, :, None] * apart[:, None, :], axis=0)
