"""Machine code against numpy, which evaluates the same graphs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosverify.equations import gradient, graph, symbol
from mosverify.equations.machine import to_machine_code
from mosverify.equations.numeric import to_function

X, Y, K = map(symbol, "xyk")
OPERATIONS = [
    X + Y, X - K, X * Y, X / Y, -X, X**Y, graph.sqrt(X), graph.exp(X), graph.log(X), graph.maximum(X, Y),
    graph.minimum(X, Y), graph.where(X < Y, K, 2.5), graph.where(X >= Y, X, K), graph.hyp1(X, K),
    graph.hyp1(X, 1e-3), X, graph.ONE,
]  # fmt: skip
OUTPUTS = [*OPERATIONS, *gradient(graph.hyp1(X * Y, 0.01) / graph.maximum(X, K), [X, Y, K])]
COMPILED, PLAIN = to_machine_code(OUTPUTS), to_function(OUTPUTS)
numbers = st.floats(-50, 50, allow_subnormal=False) | st.sampled_from([0.0, np.nan, np.inf])


@given(st.lists(st.tuples(numbers, numbers), max_size=20), numbers)
def test_every_operation_gives_what_numpy_gives_at_any_length(pairs, k):
    x, y = np.reshape(pairs, (-1, 2)).T
    for found, expected in zip(COMPILED({"x": x, "y": y, "k": k}), PLAIN({"x": x, "y": y, "k": k}), strict=True):
        np.testing.assert_allclose(found, np.broadcast_to(expected, x.shape), rtol=1e-14, atol=1e-300)


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="broadcast"):
        COMPILED({"x": np.ones(3), "y": np.ones(30), "k": 1.0})
