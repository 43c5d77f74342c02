"""A traced model's equations as Verilog-A, and as SPICE behavioural sources."""

from functools import cache

from mosverify.cards.templating import fill
from mosverify.equations import Expr, symbol
from mosverify.equations.graph import in_order
from mosverify.equations.printing import assignments, expression
from mosverify.models.traced import TracedModel
from mosverify.transistor import TERMINALS

_VERILOG_CALLS = {
    "sqrt": "sqrt({})",
    "exp": "exp({})",
    "log": "ln({})",
    "pow": "pow({}, {})",
    "max": "max({}, {})",
    "min": "min({}, {})",
    "hyp1": "hyp1({}, {})",
}
# Between Newton iterations a node may hold any value, so each function is kept inside its domain.
_SPICE_CALLS = _VERILOG_CALLS | {
    "sqrt": "sqrt(max({}, 1e-60))",
    "exp": "exp(min({}, 80))",
    "log": "ln(max({}, 1e-60))",
    "pow": "pow(max({}, 1e-60), {})",
    "hyp1": "(0.5 * (({0}) + sqrt(({0}) * ({0}) + 4 * ({1}) * ({1}) + 1e-60)))",
}
_BRANCHES = ("i_ds", "i_db", "i_sb")


@cache
def verilog_a(model: TracedModel) -> str:
    trace = model.trace(model.trace_miniset(), frequency=1.0)
    outputs = {name: trace.out[name] for name in (*_BRANCHES, "qd", "qs", "qb") if name in trace.out}
    outputs |= {name: trace.q[name] for name in ("sth", "sfl") if name in trace.q}
    outputs |= {"LE": trace.e.LE, "WE": trace.e.WE}
    taken = [
        *model.own_parameters,
        *TERMINALS,
        *(f"v{t}" for t in TERMINALS),
        "w",
        "l",
        "m",
        "parallel",
        "temp",
        "TYPE",
        "V",
        "I",
    ]
    steps = assignments(list(outputs.values()), [trace.e, trace.q, trace.out], taken)
    names = {step.node: step.name for step in steps} | {symbol("m"): "parallel"}
    biased = _depending_on({f"v{t}" for t in TERMINALS}, list(outputs.values()))
    lines = [(step.name, expression(step.node, names, _VERILOG_CALLS), step.node in biased) for step in steps]
    results = {key: names.get(node) or expression(node, names, _VERILOG_CALLS) for key, node in outputs.items()}
    return fill("model.va.j2", model=model, lines=lines, results=results)


@cache
def behavioural(model: TracedModel) -> dict[str, list[tuple[str, str]]]:
    """DC equations for the portable subcircuit: constants, one node a variable, and the branches."""
    trace = model.trace(model.trace_miniset(), frequency=1.0)
    outputs = [trace.out[name] for name in _BRANCHES]
    steps = assignments(outputs, [trace.e, trace.q], [*model.own_parameters, "type"])
    live = _depending_on({"temp", *(f"v{t}" for t in TERMINALS)}, outputs)
    constants = {symbol(name): f"k_{name}" for name in (*model.own_parameters, "TYPE")}
    constants |= {step.node: f"k_{step.name}" for step in steps if step.node not in live}
    constants |= {symbol(name): f"device_{name}" for name in "wlm"}
    names = {node: f"({{{name}}})" for node, name in constants.items()} | {symbol("temp"): "temper"}
    names |= {symbol(f"v{t}"): f"v({t})" for t in TERMINALS}
    names |= {step.node: f"v(n_{step.name})" for step in steps if step.node in live}
    return {
        "constants": [(s.name, expression(s.node, constants, _SPICE_CALLS)) for s in steps if s.node not in live],
        "nodes": [(s.name, expression(s.node, names, _SPICE_CALLS)) for s in steps if s.node in live],
        "branches": [(n[2:], expression(o, names, _SPICE_CALLS)) for n, o in zip(_BRANCHES, outputs, strict=True)],
    }


def _depending_on(symbols: set[str], outputs: list[Expr]) -> set[Expr]:
    dependent = set(map(symbol, symbols))
    for node in in_order(outputs):
        if any(arg in dependent for arg in node.args):
            dependent.add(node)
    return dependent
