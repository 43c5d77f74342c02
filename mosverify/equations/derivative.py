"""Exact derivatives by the chain rule, taken backwards so that one pass serves all inputs."""

from collections.abc import Sequence

from mosverify.equations.graph import ONE, ZERO, Expr, in_order, log, where


def gradient(output: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    """d output / d input for each input, with the other inputs held. Inputs may be intermediates."""
    order = in_order([output], stop=inputs)
    independent = set(inputs)
    varying = set(inputs)
    for node in order:
        if node.op not in ("lt", "le") and any(arg in varying for arg in node.args):
            varying.add(node)

    slopes = {output: ONE}
    for node in reversed(order):
        if node in slopes and node not in independent:
            for position, arg in enumerate(node.args):
                if arg in varying:
                    slopes[arg] = slopes.get(arg, ZERO) + _chain(node, position, slopes[node])
    return [slopes.get(x, ZERO) for x in inputs]


def _chain(y: Expr, position: int, slope: Expr) -> Expr:
    """`slope` times the derivative of y by its argument at `position`."""
    a, b, first = y.args[0], y.args[-1], position == 0
    match y.op:
        case "add":
            return slope
        case "sub":
            return slope if first else -slope
        case "neg":
            return -slope
        case "mul":
            return slope * (b if first else a)
        case "div":
            return slope / b if first else -(slope / b * y)
        case "pow":
            return slope * y * (b / a if first else log(a))
        case "sqrt":
            return 0.5 * slope / y
        case "exp":
            return slope * y
        case "log":
            return slope / a
        case "hyp1":
            return slope / (2 * y - a) * (y if first else 2 * b)
        case "max" | "min":
            takes_first = a >= b if y.op == "max" else a <= b
            return where(takes_first, slope, 0) if first else where(takes_first, 0, slope)
        case "where":
            return where(a, slope, 0) if position == 1 else where(a, 0, slope)
    raise ValueError(f"no derivative rule for {y.op}")
