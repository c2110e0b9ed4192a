"""Make XLA compile a lone row's loops whole, since it takes longer to launch each step's parts than to run them.

XLA does this itself for a loop over a few bytes, and from JAX 0.11 for larger ones. The limit can be raised only
for a whole process, so the calls are given the mark that XLA would give them.
"""

import functools, os
from typing import Any

from jax.interpreters.mlir import ir

_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_NEED_THE_RUNTIME = {
    f"stablehlo.{name}"
    for name in (
        "custom_call",
        "sort",
        "scatter",
        "fft",
        "dot_general",
        "cholesky",
        "triangular_solve",
        "convolution",
    )
} | {"chlo.top_k"}


def mark_loops(module: Any) -> None:
    functions = {
        function.name.value: function
        for function in module.body.operations
        if function.operation.name == "func.func"
    }

    @functools.cache
    def own(name: str) -> tuple[set[str], list[tuple[str, Any]]]:
        kinds, calls = set(), []

        def note(operation: Any) -> Any:
            kinds.add(kind := operation.name)
            if kind == "func.call":
                calls.append((operation.attributes["callee"].value, operation))
            return ir.WalkResult.ADVANCE

        functions[name].operation.walk(note)
        return kinds, calls

    @functools.cache
    def within(name: str) -> set[str]:
        return own(name)[0].union(*(within(callee) for callee, _ in own(name)[1]))

    def mark(name: str) -> None:
        for callee, call in own(name)[1]:
            if within(callee) & _NEED_THE_RUNTIME or (
                os.environ.get("LOOPS") and not callee.startswith("_repeat")
            ):
                mark(callee)
            elif "stablehlo.while" in within(callee) or os.environ.get("ALL"):
                call.attributes["mhlo.frontend_attributes"] = marks

    with module.context:
        marks = ir.DictAttr.get({name: ir.StringAttr.get(value) for name, value in _MARKS.items()})
        mark("main")
