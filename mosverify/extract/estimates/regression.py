"""The linear least squares that hand methods are made of."""

from collections.abc import Mapping

import numpy as np

from mosverify.transistor import Array

_SINGULAR = 1e-6


def regress(y: Array, terms: Mapping[str, Array | float], weight: Array | float = 1.0) -> dict[str, float]:
    """The coefficient of each term. One that would make the fit singular, given those before it, is left out."""
    columns: dict[str, Array] = {}
    for name, term in terms.items():
        column = np.ones(len(y)) * term * weight
        if column.any():
            trial = np.column_stack([c / np.linalg.norm(c) for c in (*columns.values(), column)])
            if np.linalg.matrix_rank(trial, _SINGULAR) > len(columns):
                columns[name] = column
    if not columns:
        return {}
    matrix = np.column_stack(list(columns.values()))
    norms = np.linalg.norm(matrix, axis=0)
    return dict(
        zip(columns, (np.linalg.lstsq(matrix / norms, y * weight, rcond=None)[0] / norms).tolist(), strict=True)
    )
