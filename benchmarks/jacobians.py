"""Model 9's scaled fit with exact Jacobians, and with lmfit's finite differences, from one start."""

import time

from common import MEASURED, method, require_data
from threadpoolctl import threadpool_limits

from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.extract.actions import card_comparison
from mosverify.extract.samples import card_samples
from mosverify.extract.solver import solve
from mosverify.progress import quiet

FOLDER, STEP = "ihp_pmos_hv", "Currents, gm and gds"


def main() -> None:
    require_data()
    fit = method("mm9", FOLDER).fit("x", screen(load([MEASURED / FOLDER]).devices), quiet)
    job, (record,) = fit.job, [r for r in fit.state.records if r.title == STEP]
    step = record.step
    comparison = card_comparison(job, step, card_samples(job, step))
    variables, pull = [job.variable(name, fit.state) for name in step.parameters], job.pull(step, record.before)
    print(f"{len(variables)} parameters, {len(comparison.group)} residuals\n")
    print("| Jacobian | Time s | Cost | id % |\n|---|---|---|---|")
    seconds = []
    for word, differences, evaluations in (("exact", False, 100), ("finite differences", True, 10_000)):
        with threadpool_limits(1):
            start = time.process_time()
            found = solve(comparison, record.card_before, variables, pull, evaluations, step.tolerance, differences)
            seconds.append(time.process_time() - start)
        error = comparison.errors(record.card_before | found.values)["id"]
        print(f"| {word} | {seconds[-1]:.2f} | {found.cost:.5f} | {error:.3f} |", flush=True)
    print(f"\nExact Jacobians are {seconds[1] / seconds[0]:.0f} times faster.")


if __name__ == "__main__":
    main()
