"""A measured structure is the typical device plus its own scatter. The card gets only the trend.

During a fit each structure has offsets of its own, shared by its temperatures, with a prior after Pelgrom's law. They
act linearly on the residuals, so they are solved for at each trial point, and the minimizer sees only the card.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mosverify.extract.solver.objective import Barrier, Objective, Problem, Variable
from mosverify.models.base import Values
from mosverify.transistor import Array, Indices

# A model's misfit is no noise: however many points a structure has, they count as this many independent errors.
# With many more, the offsets take up the misfit, and the card stops following the trend.
_INDEPENDENT_ERRORS = 4
_LEAST_MISFIT = 0.6  # of that without offsets: they act only to first order, so a smaller one is not to be trusted
_LEAST_SIGNIFICANCE = 0.45  # standard errors by which a size term must differ from its start
_WORST_SETBACK = 1.25  # of the cost, right after size terms are dropped
_ROUNDS = 12


@dataclass(frozen=True)
class Offsets:
    """What the offsets of the structures do to a problem."""

    slopes: Array
    """d residual / d offset, shape (kinds, residuals)."""
    structure: Indices
    """The structure that each group of residuals was measured on."""
    sigmas: Array
    """Shape (structures, kinds)."""

    def padded(self, problem: Problem) -> "Offsets":
        """Extended to a problem with further residuals, on which the offsets have no effect."""
        slopes = np.pad(self.slopes, [(0, 0), (0, len(problem.group) - self.slopes.shape[1])])
        return Offsets(slopes, np.pad(self.structure, (0, len(problem.weight) - len(self.structure))), self.sigmas)


class ScatterObjective(Objective):
    def __init__(
        self,
        problem: Problem,
        values: Values,
        variables: Sequence[Variable],
        regularization: float,
        offsets: Offsets,
        size_terms: Collection[str] = (),
        barrier: Barrier | None = None,
    ) -> None:
        """`size_terms` names the variables that go back to their anchors unless the data carries them."""
        super().__init__(problem, values, variables, regularization, barrier)
        self.offsets, self.size_terms = offsets.padded(problem), size_terms
        offsets = self.offsets
        structures, kinds = offsets.sigmas.shape
        self._starts = np.cumsum(self.counts) - self.counts
        self._squares = np.array([self._by_group(row * offsets.slopes) for row in offsets.slopes]).transpose(1, 0, 2)
        self._of_structure = np.eye(structures)[offsets.structure].T
        columns = offsets.structure[problem.group][:, None] * kinds + np.arange(kinds)
        self._matrix = scipy.sparse.csr_array(
            (offsets.slopes.T.ravel(), columns.ravel(), np.arange(0, columns.size + 1, kinds)),
            shape=(len(problem.group), structures * kinds),
        )
        self.fitted_offsets = np.zeros((structures, kinds))
        """The offsets at the last trial point."""
        self._corrected: tuple[bytes, Array] = b"", np.zeros(0)
        self._noise = 1e-3
        """The cost of a move by one standard error."""

    def _by_group(self, rows: Array) -> Array:
        return np.add.reduceat(rows, self._starts, axis=-1).T

    @property
    def _offset_prior(self) -> Array:
        return self._noise / self.offsets.sigmas**2

    def residuals(self, x: Array) -> Array:
        if self._corrected[0] != x.tobytes():
            self._corrected = x.tobytes(), self._with_best_offsets(super().residuals(x))
        return self._corrected[1]

    def _with_best_offsets(self, bare: Array) -> Array:
        """The model's residuals with the offsets that cost least, by iteratively reweighted least squares."""
        if not np.isfinite(bare).all():
            return bare
        squares, cross = self._by_group(bare**2), self._by_group(bare * self.offsets.slopes)
        prior = self._offset_prior[:, :, None] * np.eye(self.fitted_offsets.shape[1])
        self.fitted_offsets = np.zeros_like(self.fitted_offsets)
        for _ in range(_ROUNDS):
            by_group = self.fitted_offsets[self.offsets.structure]
            total = squares + np.sum(by_group * (2 * cross + np.einsum("gkl,gl->gk", self._squares, by_group)), axis=1)
            rms = np.sqrt(np.maximum(total, 0) / self.counts + self.problem.softness**2)
            weights = self._of_structure * (self.problem.weight / (2 * self.counts * rms))
            normal = np.tensordot(weights, self._squares, 1) + prior
            self.fitted_offsets = -np.linalg.solve(normal, (weights @ cross)[..., None])[..., 0]
        return bare + self._matrix @ self.fitted_offsets.ravel()

    def cost(self, x: Array) -> float:
        return super().cost(x) + float(np.sum(self._offset_prior * self.fitted_offsets**2))

    def chi_square(self, x: Array) -> float:
        """The offsets have a prior, so this is never a plain least-squares fit."""
        return math.nan

    def quadratic(self, x: Array) -> tuple[Array, Array]:
        """The offsets follow the parameters, which takes their part out of the curvature."""
        hessian, gradient = super().quadratic(x)
        weighted = self._matrix.multiply(self.residual_weights(x)[:, None]).tocsr()
        of_offsets, cross = (self._matrix.T @ weighted).toarray(), self.jacobian(x) @ weighted
        taken = cross @ np.linalg.solve(of_offsets + np.diag(self._offset_prior.ravel()), cross.T)
        self.normal = self.normal - taken
        return hessian - taken, gradient

    def prepared(self, x: Array) -> Array:
        bare = float(self.problem.weight @ np.sqrt(self._by_group(super().residuals(x) ** 2) / self.counts))
        for _ in range(2):
            misfit = max(self.misfit(x), _LEAST_MISFIT * bare) + self.problem.softness
            self._noise = misfit / (2 * _INDEPENDENT_ERRORS * len(self.fitted_offsets))
            self._corrected = b"", np.zeros(0)  # the best offsets depend on the noise
        if not any(v.name in self.size_terms for v in self.variables):
            return x
        limit, choices = _WORST_SETBACK * self.cost(x), self._eliminations(x)
        while choices and self.cost(choices[-1][1]) > limit:  # the model is not linear that far
            del choices[len(choices) * 2 // 3 :]
        if not choices:
            return x
        dropped, x = [i for i, _ in choices], choices[-1][1]
        self.dropped = {self.variables[i].name: self.variables[i].anchor for i in dropped}
        self.fixed = {**self.fixed, **self.dropped}
        self.keep(kept := [i for i in range(len(x)) if i not in dropped])
        return x[kept]

    def _eliminations(self, x: Array) -> list[tuple[int, Array]]:
        """Backward elimination: the least significant size term, where the others then stand, and so on."""
        hessian, (low, high), choices = self.quadratic(x)[0], self.bounds(), list[tuple[int, Array]]()
        bound = np.minimum(x - low, high - x) < 1e-3
        covariance = np.linalg.inv(hessian + np.diag(bound * np.trace(hessian) + 1e-12 * np.diag(hessian)))
        left = [i for i, v in enumerate(self.variables) if v.name in self.size_terms and not bound[i]]
        while left and len(choices) < len(x) - 1:
            significance = abs(x[left] - 1) / np.sqrt(self._noise * abs(np.diag(covariance)[left]))
            if significance.min() > _LEAST_SIGNIFICANCE:
                break
            i = left.pop(int(significance.argmin()))
            following = covariance[i] / covariance[i, i]
            x, covariance = x - following * (x[i] - 1), covariance - np.outer(following, covariance[i])
            choices.append((i, np.clip(x, low, high)))
        return choices
