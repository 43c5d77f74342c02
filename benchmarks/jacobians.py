"""One joint step from one start, by each minimizer: the cost that it reaches, and the CPU time that it takes.

Model 9 also shows what its exact Jacobians gain over lmfit's finite differences. Usage: jacobians.py [MODEL]...
"""

import sys
import time
from collections.abc import Callable

import lmfit
import numpy as np
from common import MEASURED, method, require_data
from lmfit.minimizer import MinimizerResult

from mosverify.cores import one_blas_thread
from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.extract.actions.basic import card_comparison
from mosverify.extract.engine.fitting import Fit
from mosverify.extract.solver.minimizer import Minimizer, positions
from mosverify.extract.solver.objective import Objective
from mosverify.extract.task.samples import card_samples
from mosverify.progress import quiet

FOLDER = "ihp_pmos_hv"
EVALUATIONS, TOLERANCE = 40, 1e-4


def leastsq(fit: Minimizer) -> MinimizerResult:
    """lmfit's default, on the same residuals and Jacobian as `trust_region`.

    It maps bounds away with a sine, and stalls when a parameter starts on one.
    """
    plain = lmfit.Minimizer(fit._short_residuals, fit.params, calc_covar=False)
    return plain.leastsq(Dfun=fit._short_jacobian, col_deriv=False, ftol=TOLERANCE, max_nfev=fit.iterations)


METHODS: dict[str, tuple[Callable[[Minimizer], MinimizerResult], int]] = {
    "active_set": (Minimizer.active_set, EVALUATIONS),
    "lmfit's least_squares": (Minimizer.trust_region, EVALUATIONS),
    "lmfit's leastsq": (leastsq, EVALUATIONS),
}
DIFFERENCES = {"least_squares, by finite differences": (lambda fit: fit.trust_region(finite_differences=True), 10_000)}


def compare(model: str, fit: Fit) -> None:
    """On the first of the steps that fit the most parameters at once."""
    fitted = [record for record in fit.state.records if record.solution]
    record = next(r for r in fitted if len(r.parameters) >= 0.95 * max(len(each.parameters) for each in fitted))
    job, step, variables = fit.job, record.step, record.solution.variables
    start = np.array([v.position(x) for v, x in zip(variables, record.solution.starts, strict=True)])
    for name, (minimise, evaluations) in (METHODS | (DIFFERENCES if model == "mm9" else {})).items():
        comparison = card_comparison(job, step, card_samples(job, step))
        objective = Objective(comparison, record.card_before, variables, job.regularization(step, record.before))
        before, began = objective.cost(start), time.process_time()
        with one_blas_thread(), np.errstate(all="ignore"):
            result = minimise(Minimizer(objective, start, evaluations, TOLERANCE))
        seconds, cost = time.process_time() - began, objective.cost(positions(result.params))
        print(f"| {model} | {len(start)} | {name} | {before:.4f} | {cost:.4f} | {seconds:.1f} |", flush=True)


def main() -> None:
    require_data()
    screening = screen(load([MEASURED / FOLDER]).devices)
    print("| Model | Parameters | Method | Cost before | Cost after | CPU s |\n|---|---|---|---|---|---|")
    for model in sys.argv[1:] or ("mm9", "psp", "bsim4"):
        compare(model, method(model, FOLDER).fit("x", screening, quiet))


if __name__ == "__main__":
    main()
