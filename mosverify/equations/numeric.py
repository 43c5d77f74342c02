"""A graph as a numpy function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mosverify.equations.graph import Expr, in_order

Function = Callable[[Mapping[str, Any]], list[Any]]


def _hyp1(x: Any, epsilon: Any) -> Any:
    twice_squared = 2 * epsilon * epsilon
    return np.maximum(x, 0.0) + twice_squared / (np.sqrt(x * x + 2 * twice_squared) + abs(x))


_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "lt": "<", "le": "<="}
_CALLS = {
    "neg": np.negative,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "max": np.maximum,
    "min": np.minimum,
    "where": np.where,
    "hyp1": _hyp1,
}


def to_function(outputs: Sequence[Expr]) -> Function:
    """Maps symbol names to numbers or arrays, and returns one value for each output."""
    order, wanted = in_order(outputs), set(outputs)
    last_use = {arg: node for node in order for arg in node.args}
    names: dict[Expr, str] = {}
    spare: list[str] = []  # reusing a variable frees its array, which keeps the work in the cache
    lines = []
    for node in order:
        if node.op == "number":
            names[node] = f"({node.value!r})"
            continue
        args = [names[arg] for arg in node.args]
        if node.op == "symbol":
            text = f"as_float(given[{node.value!r}])"
        elif node.op in _INFIX:
            text = f" {_INFIX[node.op]} ".join(args)
        else:
            text = f"{node.op}({', '.join(args)})"
        for arg in dict.fromkeys(node.args):
            if last_use[arg] is node and arg.op != "number" and arg not in wanted:
                spare.append(names[arg])
        names[node] = spare.pop() if spare else f"x{len(names)}"
        lines.append(f"  {names[node]} = {text}\n")
    result = ", ".join(names[output] for output in outputs)
    source = f"def function(given):\n with quiet(all='ignore'):\n{''.join(lines)}  return [{result}]"
    namespace: dict[str, Any] = {**_CALLS, "quiet": np.errstate, "as_float": np.float64, "nan": np.nan}
    exec(source, namespace)
    return namespace["function"]
