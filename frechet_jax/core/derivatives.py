"""Derivative rules that hold everywhere. Use this in place of `jax.custom_jvp`.

JAX drops a `custom_jvp` rule when it differentiates a `scan` twice, and then differentiates the code under
it, which is wrong for bit tricks and for searches. It never drops a primitive's rule. So the value is
computed with its gradient stopped, and passed through a primitive that does nothing but carry the rule.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")
Tangents: TypeAlias = Sequence[Array | None]  # one for each leaf of a pytree; None is zero
# The first `count` operands are the outputs, and the rest their inputs.
_attach = Primitive("frechet_derivative")
_attach.multiple_results = True


def with_derivative(
    function: Callable[[Inputs], Outputs],
    rule: Callable[[Inputs, Outputs, Tangents], Tangents],
    inputs: Inputs,
) -> Outputs:
    """`function(inputs)`, differentiated by `rule(inputs, outputs, tangents)` in any mode and order.

    The rule gives the tangents of the outputs' leaves. It may stop short, and those that remain are zero.
    """
    leaves, structure = jax.tree.flatten(inputs)
    places = [i for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)]
    if not places:
        return function(inputs)
    # The rule may run after this trace has ended, so it must not hold the tracers.
    traced, concrete = [leaves[i] for i in places], [None if i in places else v for i, v in enumerate(leaves)]

    def placed(own: Sequence, others: Sequence) -> list:
        found = dict(zip(places, own, strict=True))
        return [found.get(i, other) for i, other in enumerate(others)]

    outputs, layout = jax.tree.flatten(
        function(jax.tree.unflatten(structure, placed(lax.stop_gradient(traced), concrete)))
    )

    def flat_rule(outputs: Sequence, traced: Sequence, tangents: Tangents) -> Tangents:
        given = jax.tree.unflatten(structure, placed(traced, concrete))
        return rule(given, jax.tree.unflatten(layout, outputs), placed(tangents, [None] * len(concrete)))

    return jax.tree.unflatten(layout, _attach.bind(*outputs, *traced, count=len(outputs), rule=flat_rule))


def with_slope(function: Callable[[Array], Array], slope: Callable[[Array, Array], Array], x: Array) -> Array:
    """An elementwise function, whose derivative is `slope(x, value)`."""

    def rule(x: Array, value: Array, tangents: Any) -> Tangents:
        return [slope(x, value) * tangents[0]]

    return with_derivative(function, rule, x)


def _outputs(*operands: Any, count: int, rule: Callable) -> list:
    return list(operands[:count])


def _jvp(primals: Sequence, tangents: Sequence, *, count: int, rule: Callable) -> tuple[list, list]:
    given = [None if type(tangent) is ad.Zero else tangent for tangent in tangents]
    if any(tangent is not None for tangent in given[:count]):
        raise ValueError("a loss or a formula of your own must not close over a value that you differentiate")
    outputs = _attach.bind(*primals, count=count, rule=rule)
    return outputs, [
        ad.Zero(jax.typeof(output).to_tangent_aval()) if tangent is None else tangent
        for output, tangent in itertools.zip_longest(outputs, rule(outputs, primals[count:], given[count:]))
    ]


def define_vmap(primitive: Primitive, rule: Callable[..., tuple[Sequence, Sequence]]) -> None:
    """For a primitive with several results. `rule(operands, axes, **params)` sees some mapped axis."""

    def batched(_: Any, operands: Sequence, axes: Sequence, **params: Any) -> tuple[Sequence, Sequence]:
        if any(axis is not None for axis in axes):
            return rule(operands, axes, **params)
        outputs = primitive.bind(*operands, **params)
        return outputs, [None] * len(outputs)

    batching.fancy_primitive_batchers[primitive] = batched


def _batch(operands: Sequence, axes: Sequence, *, count: int, rule: Callable) -> tuple[list, list]:
    # Every output gets the new axis, since its tangent may need it.
    outputs = jax.vmap(lambda *every: every[:count], tuple(axes))(*operands)
    inner = tuple(axes[count:])

    def batched(outputs: Sequence, inputs: Sequence, tangents: Tangents) -> Tangents:
        return jax.vmap(rule, (0, inner, inner))(outputs, tuple(inputs), tuple(tangents))

    return _attach.bind(*outputs, *operands[count:], count=count, rule=batched), [0] * count


_attach.def_impl(_outputs)
_attach.def_abstract_eval(_outputs)
mlir.register_lowering(_attach, lambda _, *operands, **rest: _outputs(*operands, **rest), cacheable=False)
ad.primitive_jvps[_attach] = _jvp
define_vmap(_attach, _batch)
