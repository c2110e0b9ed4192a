"""A user's JAX function, as it was when it was given, to be evaluated on `Real`s."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frechet_jax.core.arrays import is_traced
from frechet_jax.distributions.families.reals import Real, applied, choice, exp, logistic, number
from frechet_jax.distributions.families.special import beta_cdf, gamma_cdf, normal_cdf, quarter_wave
from frechet_jax.engine.fingerprint import fingerprint

_RULES: dict[str, Callable[..., Real]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "exp": exp,
    "expm1": lambda a: exp(a) - 1,
    "log": lambda a: a.log,
    "log1p": lambda a: (1 + a).log,
    "logistic": logistic,
    "sqrt": lambda a: a**0.5,
    "rsqrt": lambda a: a**-0.5,
    "square": lambda a: a**2,
    "sin": lambda a: quarter_wave(a) or applied(jnp.sin, a),
    "cos": lambda a: quarter_wave(a, cosine=True) or applied(jnp.cos, a),
    "erfc": lambda a: 2 * normal_cdf(a * -(2**0.5)),
    "igamma": gamma_cdf,
    "igammac": lambda a, z: 1 - gamma_cdf(a, z),
    "regularized_incomplete_beta": beta_cdf,
}


@contextlib.contextmanager
def _as_users_trace(dtype: np.dtype) -> Iterator[None]:
    with (
        jax.enable_x64(dtype == np.float64),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
    ):
        yield


class Traced:
    """Traced once in each precision, so a later change in what the function reads changes nothing."""

    def __init__(
        self, what: str, function: Callable, names: Sequence[str], size: tuple[int, ...] = ()
    ) -> None:
        """It takes one array of this size, and then scalars by these names."""
        if not callable(function):
            raise ValueError(f"{what} must be a function, not {function!r}")
        self.names, self.programs, self.code = names, {}, ""

        def call(first: Array, *values: Array) -> Array:
            found = jnp.asarray(function(first, **dict(zip(names, values, strict=True))), first.dtype)
            if found.shape:
                raise ValueError(f"it must give one number for one value, not shape {found.shape}")
            return found

        for dtype in map(np.dtype, (np.float32, np.float64)):
            types = [jax.ShapeDtypeStruct(shape, dtype) for shape in (size, *[()] * len(names))]
            with _as_users_trace(dtype), blamed(what, names):
                self.programs[dtype] = jax.make_jaxpr(call)(*types)
                if is_traced(self.programs[dtype].consts):
                    raise ValueError("it closes over a traced value, which must be a parameter instead")
                self.code += fingerprint(call, *types)

    def __call__(self, first: Real, **parameters: Real) -> Real:
        inputs = [first, *(parameters[name] for name in self.names)]
        return _evaluate(self.programs[inputs[-1].value.dtype], inputs)[0]


@contextlib.contextmanager
def blamed(what: str, names: Sequence[str]) -> Iterator[None]:
    """An error in a user's function is theirs to mend."""
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"{what} is compiled, so it must use jax.numpy, not NumPy, SciPy or math, and jnp.where in place "
            "of an if"
        ) from error
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        arguments = f", called with {', '.join(names)} by name," * bool(names)
        raise ValueError(f"{what}{arguments} failed with {cause}") from error


def _constant(value: Any) -> Real:
    scalar = np.ndim(value) == 0 and jnp.issubdtype(jnp.result_type(value), np.floating)
    return number(float(value)) if scalar else Real(lambda: value)


def _evaluate(program: Any, inputs: Sequence[Real]) -> list[Real]:
    jaxpr = program.jaxpr
    known = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*map(_constant, program.consts), *inputs], strict=True)
    )
    seen: dict[tuple, list[Real]] = {}  # what is written twice is one number, which a quotient may notice

    def read(variable: Any) -> Real:
        return _constant(variable.val) if hasattr(variable, "val") else known[variable]

    for step in jaxpr.eqns:
        operands = list(map(read, step.invars))
        key = (step.primitive.name, *(one if one.constant is None else one.constant for one in operands))
        if key not in seen or step.primitive.name not in _RULES:
            seen[key] = _step(jaxpr, step, operands)
        known.update(zip(step.outvars, seen[key], strict=True))
    return list(map(read, jaxpr.outvars))


def _step(jaxpr: Any, step: Any, operands: list[Real]) -> list[Real]:
    name, types = step.primitive.name, [variable.aval for variable in (*step.invars, *step.outvars)]
    floats = [jnp.issubdtype(kind.dtype, np.floating) and not kind.shape for kind in types]
    if name in ("jit", "pjit"):
        return _evaluate(step.params["jaxpr"], operands)
    if name == "convert_element_type" and floats[-1]:
        if floats[0] and (operands[0].constant is not None or types[0].dtype == types[1].dtype):
            return operands
        if hasattr(step.invars[0], "val") or isinstance(operands[0]._value(), int | np.ndarray):
            return [number(float(operands[0].value))]
    if name == "select_n" and types[0].dtype == bool and all(floats[1:]):
        return [choice(lambda: operands[0].value, operands[2], operands[1])]
    if name == "integer_pow" and all(floats):
        return [operands[0] ** step.params["y"]]
    if name in _RULES and all(floats) and any(one.constant is None for one in operands):
        return [_RULES[name](*operands)]
    return _as_written(jaxpr, step, operands)


def _as_written(jaxpr: Any, step: Any, operands: list[Real]) -> list[Real]:
    inputs = {v: one for v, one in zip(step.invars, operands, strict=True) if not hasattr(v, "val")}
    alone = jaxpr.replace(constvars=[], invars=list(inputs), outvars=step.outvars, eqns=[step])

    def output(index: int, *values: Array) -> Array:
        typed = [jnp.asarray(value, v.aval.dtype) for v, value in zip(inputs, values, strict=True)]
        return jax.core.eval_jaxpr(alone, [], *typed)[index]

    return [applied(functools.partial(output, i), *inputs.values()) for i in range(len(step.outvars))]
