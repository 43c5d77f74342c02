"""A graph as a list of assignments in another language, under the names that the model gave."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from mosverify.equations.graph import Expr, Scope, in_order

_INFIX = {"lt": ("<", 1), "le": ("<=", 1), "add": ("+", 2), "sub": ("-", 2), "mul": ("*", 3), "div": ("/", 3)}
_ATOM = 9


@dataclass(frozen=True)
class Assignment:
    name: str
    node: Expr


def assignments(outputs: Sequence[Expr], scopes: Iterable[Scope], taken: Iterable[str] = ()) -> list[Assignment]:
    """The nodes worth a variable: named ones, and long ones that are used twice.

    Names differ from each other and from `taken` in more than letter case, as SPICE needs.
    """
    given: dict[Expr, str] = {}
    for scope in scopes:
        for name in scope:
            given.setdefault(scope[name], name)
    needed = set(in_order(outputs))
    order = in_order([*(node for node in given if node in needed), *outputs])
    uses = Counter(arg for node in order for arg in node.args)
    used = {name.lower() for name in taken}
    length: dict[Expr, int] = {}
    result: list[Assignment] = []
    for node in order:
        length[node] = 1 + sum(length[arg] for arg in node.args)
        repeated = length[node] > 4 and (uses[node] - 1) * length[node] > 6
        if node.args and node.op not in ("lt", "le") and (node in given or repeated):
            name = given.get(node, f"t{len(result)}")
            while name.lower() in used:
                name += "_"
            used.add(name.lower())
            result.append(Assignment(name, node))
            length[node] = 1
    return result


def expression(node: Expr, names: Mapping[Expr, str], calls: Mapping[str, str]) -> str:
    """The definition of `node`. `names` stand for other nodes; `calls` are formats by operation."""

    def operand(arg: Expr, binding: int) -> str:
        text, precedence = (names[arg], _ATOM) if arg in names else spell(arg)
        return text if precedence >= binding else f"({text})"

    def spell(x: Expr) -> tuple[str, int]:
        if x.op == "symbol":
            return names.get(x, x.value), _ATOM
        if x.op == "number":
            return repr(x.value), _ATOM if x.value >= 0 else 0
        if x.op in calls:
            return calls[x.op].format(*(operand(arg, 0) for arg in x.args)), _ATOM
        if x.op == "neg":
            return "-" + operand(x.args[0], _ATOM), 0
        if x.op == "where":
            return "{} ? {} : {}".format(operand(x.args[0], _ATOM), *(operand(a, 2) for a in x.args[1:])), 0
        mark, binding = _INFIX[x.op]
        return f"{operand(x.args[0], binding)} {mark} {operand(x.args[1], binding + 1)}", binding

    return spell(node)[0]
