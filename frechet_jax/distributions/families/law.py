"""The laws of a `Family`, as users see them."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.inputs import Numbers, as_array
from frechet_jax.core.records import record, replace, static
from frechet_jax.distributions.families.formulas import BareLaw
from frechet_jax.distributions.families.integrals import Nodes, log_far_tail
from frechet_jax.distributions.integrated import IntegratedLaw
from frechet_jax.distributions.law import Law, elementwise, parameter, per_law
from frechet_jax.engine.meshes import without_varying_axes
from frechet_jax.numerics.implicit import stop_gradient_unless

if TYPE_CHECKING:
    from frechet_jax.distributions.families.family import Family


@record
class FamilyLaw(IntegratedLaw):
    """A law of a `Family`, with every method of a `Frechet`. It is a pytree, whose parameters broadcast.

    They are in the dict `params`. Each is an attribute too, unless a method has its name.
    """

    values: tuple[Array, ...]
    family: "Family" = static()

    @property
    def params(self) -> dict[str, Array]:
        return dict(zip(self.family.parameters, self.values, strict=True))

    def __getattr__(self, name: str) -> Array:
        if "family" not in vars(self) or name not in self.family.parameters:
            raise AttributeError(f"this law has no attribute {name!r}")
        return self.params[name]

    def __repr__(self) -> str:
        return f"{self.family.name}({', '.join(f'{name}={value!r}' for name, value in self.params.items())})"

    def _parameter(self, name: str) -> Array:
        return self.params[name]

    def _with(self, values: Mapping[str, Array | None]) -> Law:
        return replace(self, values=tuple((self.params | dict(values)).values()))

    def _valid(self) -> Array:
        pairs = zip(self.family._definition.ranges.values(), self.values, strict=True)
        return functools.reduce(jnp.logical_and, [limits.holds(value) for limits, value in pairs])

    def _each(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """`function(bare law, *scalars)`, broadcast."""

        def one(*scalars: Array) -> Array:
            count = len(self.values)
            return function(BareLaw(scalars[:count], (None,) * count, None, self.family), *scalars[count:])

        with jax.numpy_rank_promotion("allow"):
            return without_varying_axes(jnp.vectorize(one), *self.values, *arrays)

    def _support(self) -> tuple[Array, Array]:
        return self._each(lambda law: law._support()[0]), self._each(lambda law: law._support()[1])

    def _inner_point(self) -> Array:
        """Any will do, since the methods guard their own derivatives."""
        return jax.lax.stop_gradient(self._each(lambda law: law.on_axis(0 * law.values[0])[0]))

    def _from_logs(self, log_p: Array, log_q: Array) -> Array:
        return self._each(BareLaw._from_logs, log_p, log_q)

    def _log_of(self, name: str, x: Array) -> Array:
        def guarded(law: BareLaw, x: Array) -> Array:
            lower, upper = law._support()
            finite = (x > lower) & (x < upper) & jnp.isfinite(jax.lax.stop_gradient(law.within(name, x)))
            law, x = stop_gradient_unless(finite, (law, x))
            return stop_gradient_unless(finite, law.within(name, x))

        return self._each(guarded, x)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        return self._log_of("logpdf", x)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        return self._log_of("logcdf", x)

    @elementwise
    def logsf(self, x: Array) -> Array:
        found = self._log_of("logsf", x)
        if self.family.built_in or not self.family._survey.loses_its_tail:
            return found

        def mended(law: BareLaw, x: Array, found: Array) -> Array:
            far = ~(found > -6) & jnp.isfinite(jax.lax.stop_gradient(law.logpdf(x)))
            return jnp.where(far, log_far_tail(*stop_gradient_unless(far, (law, x)), found), found)

        return self._each(mended, x, found)

    def _nodes(self) -> Nodes:
        return Nodes(bare(self))

    @per_law
    def mean(self) -> Array:
        return self._nodes().mean()

    @per_law
    def moment(self, r: Array) -> Array:
        nodes = self._nodes()
        unit = jnp.abs(nodes.median) + nodes.unit
        value, exists = nodes.power(r, 0.0, unit)
        return jnp.where(exists, unit**r * jnp.where(exists, value, 1.0), nodes.divergent(r))

    @per_law
    def std(self) -> Array:
        nodes = self._nodes()
        value, exists = nodes.central(2)
        return jnp.where(exists, nodes.unit * jnp.sqrt(value), jnp.inf)

    def _standardised(self, order: int) -> Array:
        nodes = self._nodes()
        value, exists = nodes.central(order)
        return jnp.where(exists, value / nodes.central(2)[0] ** (order / 2), jnp.nan)

    @per_law
    def mode(self) -> Array:
        return self._nodes().mode()

    @per_law
    def entropy(self) -> Array:
        return self._nodes().entropy()

    @per_law
    def cf(self, t: Array) -> Array:
        return self._nodes().characteristic(t)


def bare(law: FamilyLaw, inside: Array | None = None) -> BareLaw:
    return BareLaw(law.values, (None,) * len(law.values), inside, law.family)


def undressed(law: Any, inside: Array) -> Any:
    """With a `BareLaw`, which is quicker, for the `FamilyLaw` that it is or holds."""
    return jax.tree.map(
        lambda part: bare(part, inside) if isinstance(part, FamilyLaw) else part,
        law,
        is_leaf=lambda part: isinstance(part, FamilyLaw),
    )


def dressed(law: Any) -> Any:
    """A search's law as a user's function expects it, with every method."""
    return jax.tree.map(
        lambda part: FamilyLaw(part.values, part.family) if isinstance(part, BareLaw) else part,
        law,
        is_leaf=lambda part: isinstance(part, BareLaw),
    )


def make_law(family: "Family", given: Mapping[str, Numbers]) -> FamilyLaw:
    for name, limits in family._definition.ranges.items():
        array = as_array(given[name], name)
        if isinstance(array, np.ndarray) and np.any(~limits.holds(array) & ~np.isnan(array)):
            raise ValueError(f"{name} must lie in {limits}, not {given[name]!s}")
    law = FamilyLaw(tuple(parameter(given[name], name) for name in family.parameters), family)
    try:
        law.batch_shape  # noqa: B018
    except ValueError:
        shapes = {name: value.shape for name, value in law.params.items()}
        raise ValueError(f"the parameters' array shapes do not broadcast: {shapes}") from None
    return law
