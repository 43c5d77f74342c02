"""Which steps of a finite-difference Jacobian need evaluating, judged by what each does to the instance's memory.

`instances` holds the instance at the present values, and then the instance after each step.
"""

import numpy as np
from scipy.linalg import lapack

from mosverify.osdi.module import Memory
from mosverify.transistor import Array, Indices, Mask

_ROUNDING = 1e-13
_NEW_DIRECTION = 1e-4


def independent_steps(instances: Memory, unstored: Mask) -> tuple[Indices, Array]:
    """The steps to evaluate, and the matrix that gives every step's effect from theirs."""
    moves, other = _moves(instances[:, (instances != instances[0]).any(axis=0)])
    unstored = unstored | other
    moves[unstored] = 0
    moves = moves[:, moves.any(axis=0)]
    moves /= abs(moves).max(axis=0, initial=0)
    lengths = np.linalg.norm(moves, axis=1)
    moving, alone = np.flatnonzero(lengths), np.flatnonzero(unstored)
    # Long moves are taken first, since rounding spoils them least.
    weights = lengths[moving] ** -0.75
    order, shares = _basis((moves[moving] * weights[:, None]).T)
    rank = len(shares)
    mixture = np.zeros((len(moves), rank + len(alone)))
    mixture[moving[order], :rank] = shares.T * weights[order[:rank]] / weights[order, None]
    mixture[alone, rank + np.arange(len(alone))] = 1
    return np.concatenate([moving[order[:rank]], alone]), mixture


def moved_together(instances: Memory, steps: Indices) -> Memory | None:
    """The instance after all these steps, at different lengths so that no two cancel. None if one sets a flag."""
    changed = (instances[1 + steps] != instances[0]).any(axis=0)
    moves, other = _moves(instances[np.append(0, 1 + steps)][:, changed])
    if other.any():
        return None
    together = instances[0].copy()
    together.view(float)[changed] += np.sqrt(2 + np.arange(len(steps))) @ moves
    return together


def _moves(words: Memory) -> tuple[Array, Mask]:
    """How far each step moves each number, and the steps that change anything but a number."""
    with np.errstate(all="ignore"):
        numbers = words.view(float)
        moves = numbers[1:] - numbers[0]
        size = abs(moves)
        rounding = size < _ROUNDING * abs(numbers[0])
    # Flags and whole numbers read as tiny or invalid floats.
    real = (size > 1e-290) & (size < np.inf)
    other = ((words[1:] != words[0]) & ~(real | rounding | (size == 0))).any(axis=1)
    return np.where(real & ~rounding, moves, 0.0), other


def _basis(columns: Array) -> tuple[Indices, Array]:
    """The columns in an order that starts with the independent ones, and each column in terms of those."""
    if not columns.size:
        return np.zeros(0, int), np.zeros((0, 0))
    r, pivots = lapack.dgeqp3(columns, overwrite_a=True)[:2]
    rank = int(np.sum(abs(r.diagonal()) > _NEW_DIRECTION))
    rest = lapack.dtrtrs(r[:rank, :rank], r[:rank, rank:])[0] if 0 < rank < len(pivots) else r[:rank, rank:]
    return pivots - 1, np.hstack([np.eye(rank), rest])
