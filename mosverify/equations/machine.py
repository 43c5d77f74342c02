"""A graph as machine code, for what a fit calls thousands of times. numpy spends most of such a call on overhead."""

import ctypes
import struct
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mosverify.equations.graph import Expr, in_order, maximum, sqrt, where
from mosverify.equations.numeric import Function, to_function

_LANES = 8  # points at a time
_V, _BITS = f"<{_LANES} x double>", f"<{_LANES} x i1>"
_ARGUMENTS = {"sqrt": 1, "exp": 1, "log": 1, "pow": 2}
_LOOP = """define void @run({v}* %inputs, {v}* %outputs, i64 %blocks) {{
start:
  br label %loop
loop:
  %block = phi i64 [0, %start], [%next, %loop]
{body}
  %next = add i64 %block, 1
  %more = icmp slt i64 %next, %blocks
  br i1 %more, label %loop, label %end
end:
  ret void
}}
"""


def to_machine_code(outputs: Sequence[Expr]) -> Function:
    """As `to_function`, for numbers and flat arrays of one length. It falls back on that where code cannot be run."""
    if not (llvm := _llvm()):
        return to_function(outputs)
    names, text = _assembly(outputs)
    # Optimizing takes longer than all the calls of a fit would gain by it.
    target = llvm.Target.from_default_triple().create_target_machine(*_processor(), opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), target)
    engine.finalize_object()
    run: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)(
        engine.get_function_address("run")
    )
    run.engine = engine  # it owns the code

    def function(given: Mapping[str, Any]) -> list[Any]:
        columns = [given[name] for name in names]
        count = next((len(x) for x in columns if getattr(x, "ndim", 0) and len(x) != 1), 1)
        blocks = count // _LANES + 1
        inputs, results = np.empty((len(names), blocks * _LANES)), np.empty((len(outputs), blocks * _LANES))
        inputs[:, count:] = 1.0
        for i, column in enumerate(columns):
            inputs[i, :count] = column
        run(inputs.ctypes.data, results.ctypes.data, blocks)
        return list(results[:, :count])

    return function


@cache
def _llvm() -> Any:
    """None where the system forbids making code, and on Windows, where this has not been tried."""
    if sys.platform == "win32":
        return None
    from llvmlite import binding

    try:
        binding.check_jit_execution()
    except OSError:
        return None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor() -> tuple[str, str]:
    try:
        return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def _assembly(outputs: Sequence[Expr]) -> tuple[list[str], str]:
    """The names of the inputs, and LLVM's text for a loop over tables that have a row for each input and output."""
    names: list[str] = []
    lines: list[str] = []
    values: dict[Expr, str] = {}

    def emit(instruction: str) -> str:
        lines.append(f"  %x{len(lines)} = {instruction}")
        return f"%x{len(lines) - 1}"

    def address(table: str, row: int) -> str:
        start = emit(f"mul i64 %blocks, {row}")
        return emit(f"getelementptr {_V}, {_V}* {table}, i64 {emit(f'add i64 {start}, %block')}")

    def choose(condition: str, a: str, b: str) -> str:
        return emit(f"select {_BITS} {condition}, {_V} {a}, {_V} {b}")

    def value(node: Expr) -> str:
        args = [values[arg] for arg in node.args]
        match node.op:
            case "number":
                return _constant(node.value)
            case "symbol":
                names.append(node.value)
                return emit(f"load {_V}, {_V}* {address('%inputs', len(names) - 1)}, align 8")
            case "add" | "sub" | "mul" | "div" | "neg":
                return emit(f"f{node.op} {_V} {', '.join(args)}")
            case "lt" | "le":
                return choose(emit(f"fcmp o{node.op} {_V} {', '.join(args)}"), _constant(1), _constant(0))
            case "where":
                return choose(emit(f"fcmp une {_V} {args[0]}, {_constant(0)}"), *args[1:])
            case "max" | "min":  # NaN on either side gives NaN
                better = choose(emit(f"fcmp {'ogt' if node.op == 'max' else 'olt'} {_V} {', '.join(args)}"), *args)
                return choose(emit(f"fcmp uno {_V} {args[0]}, {args[0]}"), args[0], better)
            case "hyp1":
                x, twice_squared = node.args[0], 2 * node.args[1] * node.args[1]
                return computed(maximum(x, 0) + twice_squared / (sqrt(x * x + 2 * twice_squared) + where(x < 0, -x, x)))
        return emit(f"call {_V} @llvm.{node.op}.v{_LANES}f64({', '.join(f'{_V} {arg}' for arg in args)})")

    def computed(output: Expr) -> str:
        for node in in_order([output], stop=values):
            if node not in values:
                values[node] = value(node)
        return values[output]

    for row, output in enumerate(outputs):
        result = computed(output)
        lines.append(f"  store {_V} {result}, {_V}* {address('%outputs', row)}, align 8")
    calls = [f"declare {_V} @llvm.{op}.v{_LANES}f64({', '.join([_V] * n)})\n" for op, n in _ARGUMENTS.items()]
    return names, "".join(calls) + _LOOP.format(v=_V, body="\n".join(lines))


def _constant(number: float) -> str:
    return f"<{', '.join(['double 0x' + struct.pack('>d', number).hex()] * _LANES)}>"
