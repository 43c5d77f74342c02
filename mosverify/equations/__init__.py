"""Equations written once in plain Python, then traced, differentiated and printed."""

from mosverify.equations.derivative import gradient
from mosverify.equations.graph import Expr, Scope, exp, hyp1, log, maximum, minimum, sqrt, symbol, where

__all__ = ["Expr", "Scope", "exp", "gradient", "hyp1", "log", "maximum", "minimum", "sqrt", "symbol", "where"]
