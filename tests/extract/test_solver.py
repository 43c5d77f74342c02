"""The minimizer, against answers in closed form."""

import lmfit
import numpy as np
import pytest

from mosverify.extract.solver.objective import Variable
from mosverify.extract.solver.scatter import Offsets, ScatterObjective
from mosverify.extract.solver.solution import Solution, minimise, solve
from mosverify.extract.task.state import StepRecord
from mosverify.report.steps import _ending

X = np.linspace(0, 1, 40)
METHODS = ["lmfit", "active_set"]


class Linear:
    """`columns` holds each parameter's effect. The residuals fall into `groups` equal parts."""

    softness = 1e-6

    def __init__(self, columns, measured, groups=1):
        self.columns, self.measured = columns, measured
        self.group, self.weight = np.arange(len(measured)) * groups // len(measured), np.full(groups, 1 / groups)

    def residuals(self, values):
        return sum(values[name] * column for name, column in self.columns.items()) - self.measured

    def jacobian(self, values, steps):
        return np.array([self.columns[name] for name in steps])


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_lmfits_with_the_names_units_and_errors_of_a_regression(method):
    measured = 2 + 3 * X + np.random.default_rng(1).normal(0, 0.05, len(X))
    problem = Linear({"lambda": np.ones(len(X)), "UB": 1e18 * X}, measured)
    variables = [Variable("lambda", 1, 0), Variable("UB", 1e-18, 0, low=0)]
    result = solve(problem, {"lambda": 0, "UB": 0}, variables, 0, 100, 1e-12, method).result()
    (slope, offset), covariance = np.polyfit(X, measured, 1, cov=True)
    assert isinstance(result, lmfit.minimizer.MinimizerResult) and result.success
    assert result.params.valuesdict() == pytest.approx({"lambda_": offset, "UB": slope * 1e-18}, rel=1e-5, abs=0)
    assert result.params["UB"].stderr == pytest.approx(1e-18 * covariance[0, 0] ** 0.5, rel=1e-3, abs=0)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert result.params["UB"].min == 0 and result.params["UB"].correl["lambda_"] == pytest.approx(correlation)
    assert "UB:" in lmfit.fit_report(result)


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_holds_and_the_others_make_up_for_it(method):
    problem = Linear({"a": np.ones(len(X)), "b": X}, 2 + 3 * X)
    found = solve(problem, {"a": 0, "b": 0}, [Variable("a", 1, 0), Variable("b", 1, 0, high=1)], 0, 200, 1e-12, method)
    assert found.values == pytest.approx({"a": 3, "b": 1}, rel=1e-4) and found.on_bound == ("b",)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_says_when_it_ran_out_of_iterations(method):
    problem, variables = Linear({"a": X}, 1e3 * X + np.sin(40 * X)), [Variable("a", 0.01, 0)]
    assert [solve(problem, {"a": 0}, variables, 0, n, 1e-6, method).converged for n in (2, 200)] == [False, True]


def test_a_size_term_stays_only_if_it_stands_out_of_the_scatter():
    """Twenty structures, in pairs of equal and opposite scatter, so that the data holds nothing of `idle`."""
    size, shape = np.repeat(np.linspace(-1, 1, 10), 20), np.tile([1.0, -1.0], 100)
    scatter = np.tile(np.repeat([0.05, -0.05], 10), 10)
    problem = Linear({"mean": np.ones(200), "real": size, "idle": size**2}, 1 + 0.3 * size + scatter + 0.01 * shape, 20)
    offsets = Offsets(np.ones((1, 200)), np.arange(20), np.full((20, 1), 0.05))
    variables, start = [Variable(name, 1, 0) for name in problem.columns], {"mean": 1, "real": 0.3, "idle": 0.002}
    objective = ScatterObjective(problem, start, variables, 1e-9, offsets, ["real", "idle"])
    found = minimise(objective, 50, 1e-9, "active_set")
    assert found.dropped == ("idle",) and found.values == pytest.approx({"mean": 1, "real": 0.3, "idle": 0}, abs=1e-3)
    assert objective.fitted_offsets[:, 0] == pytest.approx(scatter[::10], rel=0.15)  # the prior draws them toward 0


class WrongSlopes(Linear):
    """Each step that its Jacobian suggests goes uphill."""

    def jacobian(self, values, steps):
        return -super().jacobian(values, steps)


class Walled(Linear):
    """The model rejects every value but the start."""

    def residuals(self, values):
        return super().residuals(values) * (np.nan if values["a"] else 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("iterations", [3, 200])
@pytest.mark.parametrize("problem", [WrongSlopes, Walled])
def test_a_fit_whose_every_step_is_rejected_has_stalled(problem, iterations, method):
    solution = solve(problem({"a": X}, 3 * X), {"a": 0}, [Variable("a", 1, 0)], 0, iterations, 1e-6, method)
    assert (solution.values, solution.converged, solution.stalled) == ({"a": 0}, False, True)
    assert not solution.result().success and solution.result().message.startswith("Could not move")
    assert StepRecord("", "", solution=solution).stalled


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("iterations", [1, 200])
@pytest.mark.parametrize(("noise", "high"), [(0, np.inf), (1e-15, np.inf), (0.1, np.inf), (0.1, 2)])
def test_a_fit_that_starts_at_its_minimum_has_converged(noise, high, iterations, method):
    measured = 3 * X + noise * np.sin(40 * X)
    best = min(X @ measured / (X @ X), high)
    variables = [Variable("a", 1, best, high=high)]
    solution = solve(Linear({"a": X}, measured), {"a": best}, variables, 0, iterations, 1e-12, method)
    assert (solution.converged, solution.stalled, solution.result().message) == (True, False, "Converged.")


def test_a_fit_that_was_allowed_no_step_ran_out_of_iterations():
    solution = solve(Linear({"a": X}, 3 * X), {"a": 0}, [Variable("a", 1, 0)], 0, 1, 1e-6, "lmfit")
    assert (solution.stalled, solution.result().message) == (False, "Ran out of iterations.")


def test_the_report_tells_the_three_endings_apart():
    converged, short, stalled = Solution({}), Solution({}, converged=False), Solution({}, converged=False, stalled=True)
    records = [StepRecord("", "", solution=s, converged=s.converged) for s in (converged, short, stalled)]
    devices = {"a": converged, "b": short, "c": stalled, "d": stalled}
    records += [StepRecord("", "", each_device=True, converged=False, device_solutions=devices), StepRecord("", "")]
    assert [_ending(record) for record in records] == [
        "converged",
        "ran out of iterations",
        "could not move",
        "ran out of iterations on 1 of 4 devices; could not move on 2 of 4 devices",
        "",
    ]
    assert [record.stalled for record in records] == [False, False, True, False, False]


STATISTICS = ("chisqr", "redchi", "aic", "bic")


@pytest.mark.parametrize("method", METHODS)
def test_a_least_squares_fit_has_the_statistics_that_lmfit_gives_it(method):
    problem = Linear({"a": X}, 3 * X + 0.1 * np.sin(40 * X))
    ours = solve(problem, {"a": 0}, [Variable("a", 1, 0)], 0, 100, 1e-12, method).result()
    theirs = lmfit.minimize(lambda p: problem.residuals(p.valuesdict()), lmfit.create_params(a=1.0))
    for name in STATISTICS:
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-9)


@pytest.mark.parametrize(("groups", "regularization"), [(2, 0), (1, 1e-3)])
def test_any_other_fit_has_a_cost_and_no_chi_square(groups, regularization):
    problem = Linear({"a": X}, 3 * X + 0.1 * np.sin(40 * X), groups)
    result = solve(problem, {"a": 0}, [Variable("a", 1, 0)], regularization, 100, 1e-12).result()
    assert np.isnan([getattr(result, name) for name in STATISTICS]).all()
    a = result.params["a"].value
    rms = np.sqrt(np.mean(problem.residuals({"a": a}).reshape(groups, -1) ** 2, axis=1))
    assert result.cost == pytest.approx(rms.mean() + regularization * a**2, abs=1.1 * problem.softness)
    assert "chi-square         = nan" in lmfit.fit_report(result) and "nan" in result._repr_html_()


def test_preparing_the_offsets_evaluates_the_model_once():
    calls = []

    class Counted(Linear):
        def residuals(self, values):
            calls.append(values)
            return super().residuals(values)

    offsets = Offsets(np.ones((1, len(X))), np.arange(4), np.full((4, 1), 0.05))
    objective = ScatterObjective(Counted({"a": X}, 3 * X, 4), {"a": 0}, [Variable("a", 1, 0)], 0, offsets)
    objective.cost(objective.prepared(np.ones(1)))
    assert len(calls) == 1
