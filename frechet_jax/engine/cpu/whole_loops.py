"""Have XLA compile a short row's loops as one kernel each: launching a step's parts costs more than they do.

JAX 0.12 does that unasked. In 0.10 only a flag for the whole process would, so the loops are moved into calls
that bear the mark which XLA's own pass gives.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func as func_dialect
from jax.extend.mlir.dialects import stablehlo

func: Any = func_dialect  # its stubs lack the builders that MLIR adds
_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
# Such a kernel can call no library. So XLA must sum by itself, and loops with these are left alone.
NO_LIBRARY_SUMS = {"xla_cpu_experimental_ynn_fusion_type": ""}
_LIBRARY_CALLS = ("custom_call", "sort", "top_k", "scatter", "dot", "convolution", "fft", "cholesky", "solve")


def loops_can_move() -> bool:
    """Under this setting a loop reads constants of the function that it stands in."""
    return not jax.config.values.get("jax_use_simplified_jaxpr_constants")


def _walk(operation: Any, enters: Callable[[Any], bool]) -> None:
    def visit(inner: Any) -> Any:
        return ir.WalkResult.ADVANCE if enters(inner) else ir.WalkResult.SKIP

    operation.operation.walk(visit, ir.WalkOrder.PRE_ORDER)


def _move_into_call(loop: Any, module: Any, name: str) -> None:
    """The call takes one tuple, as those of XLA's own pass do. XLA aborts on an argument that goes unused."""
    with ir.InsertionPoint(loop):
        packed = stablehlo.tuple(list(loop.operands))
        types = [packed.type], [value.type for value in loop.results]
        function = func.FuncOp(name, types, visibility="private", ip=ir.InsertionPoint(module.body))
        call = func.CallOp(function, [packed])
    marks: dict = {key: ir.StringAttr.get(value) for key, value in _MARKS.items()}
    call.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get(marks)
    for old, new in zip(loop.results, call.results, strict=True):
        old.replace_all_uses_with(new)
    with ir.InsertionPoint(body := function.add_entry_block()):
        for place in range(len(loop.operands)):
            loop.operands[place] = stablehlo.get_tuple_element(body.arguments[0], place)
        body.append(loop)
        func.ReturnOp(loop.results)


def keep_loops_whole(module: Any) -> None:
    """Change a lowered StableHLO module in place. Of nested loops, it takes the outermost that it can."""
    functions = {function.attributes["sym_name"].value: function for function in module.body.operations}
    loops: list = []

    def callee(call: Any) -> Any:
        return functions[call.attributes["callee"].value]

    @functools.cache
    def calls_library(operation: Any) -> bool:
        found = False

        def look(inner: Any) -> bool:
            nonlocal found
            found |= any(word in inner.name for word in _LIBRARY_CALLS)
            found |= inner.name == "func.call" and calls_library(callee(inner))
            return not found

        _walk(operation, look)
        return found

    @functools.cache
    def collect(function: Any) -> None:
        def look(inner: Any) -> bool:
            if inner.name == "stablehlo.while" and not calls_library(inner):
                loops.append(inner)
                return False
            if inner.name == "func.call":
                collect(callee(inner))
            return True

        _walk(function, look)

    collect(functions["main"])
    for number, loop in enumerate(loops):
        with module.context, loop.location:
            _move_into_call(loop, module, f"whole_loop_{number}")
