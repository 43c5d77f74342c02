"""Smoothing functions (appendix A)."""

from mosverify.equations import Expr, hyp1
from mosverify.equations.graph import Operand


def hyp2(x: Operand, x0: Expr, epsilon: Operand) -> Expr:
    """A smooth min(x, x0)."""
    return x - hyp1(x - x0, epsilon)


def hyp3(x: Expr, x0: Expr, epsilon: Operand) -> Expr:
    """A smooth min(x, x0) through the origin."""
    return hyp2(x, x0, epsilon) - hyp2(0, x0, epsilon)


def hyp4(x: Expr, x0: Expr, epsilon: Operand) -> Expr:
    """A smooth max(x - x0, 0) through the origin."""
    return hyp1(x - x0, epsilon) - hyp1(-x0, epsilon)


def hyp5(x: Expr, x0: Expr, epsilon: Operand) -> Expr:
    """A smooth min(x, x0) through the origin, for x0 > 0."""
    return x0 - hyp1(x0 - x - epsilon**2 / x0, epsilon)


def one_plus(x: Expr) -> Expr:
    """1 + x, held above λ9 = 0.1 so that a negative θ3 is safe (10.142, 10.143)."""
    return 0.1 + hyp1(0.9 + x, 1e-3)
