"""A measured structure is the typical device plus its own scatter. The card gets only the trend.

During a fit each structure has offsets of its own, shared by its temperatures. They act linearly on the residuals, so
they are solved for at each trial point, and the minimizer sees the card's parameters alone. How far the structures
scatter, and how far each size term may move, are both found from the data, as the priors that make it most probable
(MacKay, "Bayesian Interpolation", 1992).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from mosverify.extract.objective import Objective, Problem, Variable
from mosverify.models.base import Values
from mosverify.transistor import Array, Indices

_INDEPENDENT_ERRORS = 6.0
_ROUNDS = 12


@dataclass(frozen=True)
class Offsets:
    """What the offsets of the structures do to a problem."""

    slopes: Array
    """d residual / d offset, shape (kinds, residuals)."""
    structure: Indices
    """Of each group."""
    areas: Array
    """Of each structure's gate, in µm²."""
    guesses: Array
    """For each kind, a usual sigma of a device of 1 µm², and one between large devices."""


class ScatterObjective(Objective):
    def __init__(
        self,
        problem: Problem,
        values: Values,
        variables: Sequence[Variable],
        regularization: float,
        offsets: Offsets,
        size_terms: Sequence[str],
    ) -> None:
        super().__init__(problem, values, variables, regularization)
        self.offsets, self.size_terms = offsets, size_terms
        kinds, structures = len(offsets.slopes), len(offsets.areas)
        self._starts = np.cumsum(self.counts) - self.counts
        self._squares = np.array([np.add.reduceat(row * offsets.slopes, self._starts, 1) for row in offsets.slopes]).T
        self._of_structure = np.eye(structures)[offsets.structure].T
        columns = offsets.structure[problem.group][:, None] * kinds + np.arange(kinds)
        self._matrix = scipy.sparse.csr_array(
            (offsets.slopes.T.ravel(), columns.ravel(), np.arange(0, columns.size + 1, kinds)),
            shape=(len(problem.group), structures * kinds),
        )
        self.found = np.zeros((structures, kinds))
        """The offsets at the last trial point."""
        self.variances = offsets.guesses**2
        self.carried: dict[str, float] = {}
        """For each size term, the fraction of it that the data determines."""
        misfit = problem.weight @ np.sqrt(np.bincount(problem.group, problem.residuals(values) ** 2) / self.counts)
        self._noise = self._noise_of(misfit)

    def _noise_of(self, misfit: float) -> float:
        return max(misfit, 1e-9) / (2 * _INDEPENDENT_ERRORS * len(self.found))

    @property
    def _offset_prior(self) -> Array:
        return self._noise / (self._laws @ self.variances.T)

    @property
    def _laws(self) -> Array:
        return np.column_stack([1 / self.offsets.areas, np.ones(len(self.found))])

    def _fresh_residuals(self, x: Array) -> Array:
        bare = super()._fresh_residuals(x)
        if not np.isfinite(bare).all():
            return bare
        squares, cross = (
            np.add.reduceat(bare**2, self._starts),
            np.add.reduceat(bare * self.offsets.slopes, self._starts, 1).T,
        )
        prior = self._offset_prior[:, :, None] * np.eye(self.found.shape[1])
        self.found = np.zeros_like(self.found)
        for _ in range(_ROUNDS):
            own = self.found[self.offsets.structure]
            total = squares + np.einsum("gk,gk->g", own, 2 * cross + np.einsum("gkl,gl->gk", self._squares, own))
            rms = np.sqrt(np.maximum(total, 0) / self.counts + self.problem.softness**2)
            weights = self._of_structure * (self.problem.weight / (2 * self.counts * rms))
            self.found = -np.linalg.solve(
                np.tensordot(weights, self._squares, 1) + prior, (weights @ cross)[..., None]
            )[..., 0]
        return bare + self._matrix @ self.found.ravel()

    def cost(self, x: Array) -> float:
        return super().cost(x) + float(np.sum(self._offset_prior * self.found**2))

    def _offset_equations(self, x: Array) -> tuple[Array, Array]:
        """ZᵀWZ and JᵀWZ, where Z holds the slopes by every offset."""
        weighted = self._matrix.multiply(self.residual_weights(x)[:, None]).tocsr()
        return (self._matrix.T @ weighted).toarray(), self.jacobian(x) @ weighted

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """The offsets follow the parameters, which takes their part out of the curvature."""
        hessian, gradient = super().quadratic(x)
        own, cross = self._offset_equations(x)
        taken = cross @ scipy.linalg.solve(own + np.diag(self._offset_prior.ravel()), cross.T, assume_a="pos")
        self.normal = self.normal - taken
        return hessian - taken, gradient
