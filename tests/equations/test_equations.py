import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosverify.equations import Scope, exp, gradient, hyp1, log, maximum, minimum, sqrt, symbol, where
from mosverify.equations.numeric import to_function
from mosverify.equations.printing import assignments, expression

X, Y = symbol("x"), symbol("y")

# Each operation as a graph and in plain Python, with its arguments kept inside its domain.
OPERATIONS = [
    (lambda a, b: a + b,) * 2,
    (lambda a, b: a - b,) * 2,
    (lambda a, b: a * b,) * 2,
    (lambda a, b: -a - -b,) * 2,
    (lambda a, b: a / (1 + b**2),) * 2,
    (lambda a, b: 2 / (3 + a**2) - (1 - b),) * 2,
    (lambda a, b: (1 + a**2) ** (1 / (1 + b**2)),) * 2,
    (lambda a, b: sqrt(1 + a * a) * b, lambda a, b: math.sqrt(1 + a * a) * b),
    (lambda a, b: exp(-(a**2)) + log(2 + b**2), lambda a, b: math.exp(-(a**2)) + math.log(2 + b**2)),
    (lambda a, b: hyp1(a, 1 + b**2), lambda a, b: (a + math.sqrt(a**2 + 4 * (1 + b**2) ** 2)) / 2),
    (lambda a, b: maximum(a, b + 0.137), lambda a, b: max(a, b + 0.137)),
    (lambda a, b: minimum(a, b + 0.137), lambda a, b: min(a, b + 0.137)),
]
leaves = st.sampled_from([(X, lambda x, y: x), (Y, lambda x, y: y)])


def combined(operation, left, right):
    return operation[0](left[0], right[0]), lambda x, y: operation[1](left[1](x, y), right[1](x, y))


formulas = st.recursive(leaves, lambda f: st.builds(combined, st.sampled_from(OPERATIONS), f, f), max_leaves=7)
AT = {"x": 0.7131, "y": -1.2894}


@given(formulas)
def test_a_graph_computes_what_python_does(formula):
    graph, plain = formula
    assert to_function([graph])(AT)[0] == pytest.approx(plain(**AT), rel=1e-11, abs=1e-12)


@given(formulas)
def test_derivatives_match_differences(formula):
    graph, plain = formula
    for name, slope in zip(AT, to_function(gradient(graph, [X, Y]))(AT), strict=True):
        above, below = (plain(**AT | {name: AT[name] + step}) for step in (1e-6, -1e-6))
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-7)


@given(formulas)
def test_printed_text_computes_the_same(formula):
    graph, plain = formula
    calls = {op: f"{op}({{}})" for op in ("sqrt", "exp", "log")} | {
        op: f"{op}({{}}, {{}})" for op in ("pow", "max", "min")
    }
    calls["hyp1"] = "((({0}) + sqrt(({0}) ** 2 + 4 * ({1}) ** 2)) / 2)"
    steps, known = assignments([graph], []), vars(math) | AT
    names = {step.node: step.name for step in steps}
    for step in steps:
        known[step.name] = eval(expression(step.node, names, calls), known)
    assert eval(expression(graph, names, calls), known) == pytest.approx(plain(**AT), rel=1e-11, abs=1e-12)


def test_where_takes_value_and_slope_from_one_branch():
    y = where(X > 1, X * X, 3 * X)
    value, slope = to_function([y, *gradient(y, [X])])({"x": np.array([0.5, 1, 2])})
    assert (value.tolist(), slope.tolist()) == ([1.5, 3, 4], [3, 3, 4])
    assert expression(y + 1, {}, {}) == "((1.0 < x) ? x * x : 3.0 * x) + 1.0"


def test_a_derivative_by_an_intermediate_holds_what_lies_behind_it():
    inner = X + Y
    assert to_function(gradient(inner * inner * X, [inner]))({"x": 2, "y": 3})[0] == 2 * 5 * 2


@pytest.mark.parametrize("x", [-(10**6), -30, 0, 30])
def test_hyp1_keeps_its_digits(x):
    with localcontext(prec=50):
        exact = (x + (Decimal(x) ** 2 + 4 * Decimal("1e-4") ** 2).sqrt()) / 2
    assert to_function([hyp1(X, 1e-4)])({"x": x})[0] == pytest.approx(float(exact), rel=1e-14, abs=0)


def test_printed_names_differ_in_more_than_case():
    q = Scope(K=X + 1, k=X + 2, m=X + 3)
    assert [step.name for step in assignments([q.K * q.k * q.m], [q], taken=["M"])] == ["K", "k_", "m_"]


def test_mistakes_in_a_model_are_named():
    with pytest.raises(TypeError, match="where"):
        _ = 1 if X > 0 else 2
    with pytest.raises(AttributeError, match="vgt is used before"):
        _ = Scope().vgt
