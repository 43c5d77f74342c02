"""Plant one small fault at a time in the quantities, scores, QA rules and statistics, and see whether a test fails.

    python scripts/mutants.py                 all modules; fails if less than 90 % of the mutants die
    python scripts/mutants.py rules/bins merit the modules whose paths hold these words
    python scripts/mutants.py --again         only the mutants that have not died in an earlier run

Each mutant lives in a forked process, so no file changes. That needs Linux or macOS. It meets those of `TESTS` that
reach its line, until one fails. Constants and tables are mutated as well as functions. Strings are not.
"""

import argparse
import ast
import copy
import functools
import gc
import hashlib
import importlib
import json
import os
import resource
import signal
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType, FunctionType, ModuleType
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / ".mutants_cache" / "outcomes.json"
MODULES = """
    quantities/merit quantities/readings quantities/rows quantities/table data/sweeps data/figures data/capacitors
    data/monitors verify/parasitics verify/score verify/verdict
    qa/rules/bins qa/rules/charges qa/rules/currents qa/rules/findings qa/rules/layout qa/rules/table
    qa/rules/simulation qa/rules/statistical qa/rules/survey qa/rules/trends qa/rules/settings
    qa/rules/excuses qa/rules/measures
    qa/regression/drift qa/acceptance/envelope qa/grid qa/figures_of_merit sizes
    statistics/dies statistics/mismatch statistics/offsets statistics/pelgrom statistics/process statistics/sampling
    statistics/size_law statistics/variance
"""
TESTS = ["tests/exact", "tests/statistics/test_estimators.py", "tests/test_sizes.py"]
"""They take milliseconds each, and use no fixture and no simulator."""
SLOW = "cover_as_often or single_devices_on_many_dies or stated_noise"
LEAST_KILLED = 90  # %
CPU_SECONDS, MEMORY = 10, 4 * 2**30  # a mutant that needs more has run away, and counts as killed

_OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.FloorDiv: ast.Mult, ast.Mod: ast.Div,
    ast.Pow: ast.Mult, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip
_OPPOSITES = {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.Eq: ast.NotEq, ast.Is: ast.IsNot, ast.In: ast.NotIn}
_BOUNDARIES = {ast.Lt: ast.LtE, ast.Gt: ast.GtE}
_FUNCTIONS = {
    "min": "max", "minimum": "maximum", "fmin": "fmax", "argmin": "argmax", "any": "all", "log10": "log",
    "mean": "median", "floor": "ceil", "tanh": "atanh", "exp": "expm1",
}  # fmt: skip
for _table in (_OPPOSITES, _BOUNDARIES, _FUNCTIONS):
    _table.update({new: old for old, new in _table.items()})


def faults(node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """Each kind of fault that fits the node, with the node that has it."""

    def having(**fields: object) -> ast.AST:
        changed = copy.copy(node)
        vars(changed).update(fields)
        return changed

    match node:
        case ast.Constant(value=bool(value)):
            yield "True for False", having(value=not value)
        case ast.Constant(value=int(value)):
            yield "whole number plus 1", having(value=value + 1)
        case ast.Constant(value=float(value)):
            yield "real number times 10", having(value=float(f"{10 * value:.12g}") or 1.0)
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in _OPERATORS:
            yield "other operator", having(op=_OPERATORS[type(op)]())
        case ast.Compare(ops=ops):
            for kind, table in (("opposite comparison", _OPPOSITES), ("< for <=", _BOUNDARIES)):
                for i, op in enumerate(ops):
                    if type(op) in table:
                        yield kind, having(ops=[*ops[:i], table[type(op)](), *ops[i + 1 :]])
        case ast.UnaryOp(operand=inner) | ast.Call(func=ast.Name(id="abs") | ast.Attribute(attr="sqrt"), args=[inner]):
            yield "no sign, not, abs or root", inner
        case ast.Call(func=ast.Name(id=name)) if name in _FUNCTIONS:
            yield "other function", having(func=ast.Name(_FUNCTIONS[name], ast.Load()))
        case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in _FUNCTIONS:
            yield "other function", having(func=ast.Attribute(owner, _FUNCTIONS[name], ast.Load()))
        case ast.Continue():
            yield "break for continue", ast.Break()


@dataclass
class Mutant:
    module: ModuleType
    statement: ast.stmt
    """The one at the top level of the module that holds the fault."""
    lines: range
    """Of the statement in a function's body that holds it. Empty outside any."""
    holder: Any
    key: str | int
    kind: str
    faulty: ast.AST
    name: str = ""

    def __str__(self) -> str:
        sound = self.holder[self.key]
        before, after = (ast.unparse(node)[:90] for node in (sound, self.faulty))
        return f"{path_of(self.module)}:{sound.lineno}:{sound.col_offset + 1}: {before}  ->  {after}"


def path_of(module: ModuleType) -> str:
    return module.__name__.replace(".", "/") + ".py"


@functools.cache
def statements(module: ModuleType) -> list[ast.stmt]:
    tree = ast.parse((ROOT / path_of(module)).read_text(encoding="utf-8"))
    return [each for each in tree.body if isinstance(each, ast.FunctionDef | ast.ClassDef | ast.Assign | ast.AnnAssign)]


def following(statement: ast.stmt, module: ModuleType) -> list[ast.stmt]:
    """They may be built from what the statement defines."""
    return [each for each in statements(module) if each.lineno > statement.lineno]


def mutants(module: ModuleType) -> Iterator[Mutant]:
    def within(top: ast.stmt, node: ast.AST, lines: range) -> Iterator[Mutant]:
        for field, value in ast.iter_fields(node):
            places = [(value, i) for i in range(len(value))] if isinstance(value, list) else [(vars(node), field)]
            for holder, key in places if field not in ("annotation", "returns") else ():
                if isinstance(child := holder[key], ast.AST):
                    runs = isinstance(child, ast.stmt) and (lines or isinstance(node, ast.FunctionDef))
                    child_lines = range(child.lineno, child.end_lineno + 1) if runs else lines
                    yield from (Mutant(module, top, child_lines, holder, key, *fault) for fault in faults(child))
                    yield from within(top, child, child_lines)

    for top in statements(module):
        digest = hashlib.sha256(ast.dump(top).encode()).hexdigest()[:12]
        for i, mutant in enumerate(within(top, top, range(0))):
            mutant.name = f"{module.__name__} {digest} {i}"
            yield mutant


def names_of(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    return [n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def importers(module: ModuleType, name: str) -> list[ModuleType]:
    ours = (each for key, each in sys.modules.items() if key.startswith(("mosverify", "tests", "analytic")))
    return [each for each in ours if name in vars(module) and vars(each).get(name) is vars(module)[name]]


def install(module: ModuleType, statement: ast.stmt) -> None:
    """Run the statement again, and give what it defines to all who hold the old one."""
    defined: dict[str, Any] = {}
    code = compile(ast.fix_missing_locations(ast.Module([statement], [])), path_of(module), "exec")
    exec(code, vars(module), defined)
    for name, new in defined.items():
        old = vars(module).get(name)
        if isinstance(statement, ast.FunctionDef) and isinstance(old, FunctionType):
            old.__code__, old.__defaults__, old.__kwdefaults__ = new.__code__, new.__defaults__, new.__kwdefaults__
        elif isinstance(statement, ast.ClassDef):
            for attribute in vars(old).keys() - vars(new).keys():
                delattr(old, attribute)
            for attribute in vars(new).keys() - {"__dict__", "__weakref__"}:
                setattr(old, attribute, vars(new)[attribute])
        else:
            for each in importers(module, name):
                setattr(each, name, new)


class Trials:
    """A pytest plugin that takes the collected tests, and runs them on each mutant."""

    def __init__(self, modules: list[ModuleType], outcomes: dict[str, str]) -> None:
        self.outcomes = outcomes
        self.mutants = [mutant for module in modules for mutant in mutants(module)]
        self.tests: list[Any] = []
        self.reaching: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        """By file and line, the tests that run it."""

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed or not session.items:
            raise session.Failed("The tests cannot be collected.")
        warnings.simplefilter("ignore")
        self.tests = list(session.items)
        seconds = [self._trace(i) for i in range(len(self.tests))]
        gc.freeze()
        killers: dict[ast.stmt, Counter[int]] = defaultdict(Counter)
        controls: dict[tuple[ast.stmt, int], set[int]] = defaultdict(set)  # the tests that pass without the fault
        for mutant in (each for each in self.mutants if each.name not in self.outcomes):
            kills, sound = killers[mutant.statement], mutant.holder[mutant.key]
            order = sorted(self._tests_for(mutant), key=lambda i: seconds[i] / (1 + 10 * kills[i]))
            changed = [mutant.statement, *([] if mutant.lines else following(mutant.statement, mutant.module))]
            if untried := {*order} - controls[mutant.statement, len(changed)]:
                if self._first_failure(mutant.module, changed, sorted(untried)) is not None:
                    raise session.Failed(f"A test fails even without the fault, so it would prove nothing: {mutant}")
                controls[mutant.statement, len(changed)] |= untried
            mutant.holder[mutant.key] = mutant.faulty
            failure = self._first_failure(mutant.module, changed, order)
            mutant.holder[mutant.key] = sound
            kills[-1 if failure is None else failure] += 1
            self.outcomes[mutant.name] = "survived" if failure is None else "killed" if failure >= 0 else "ran away"
            if failure is None:
                print(mutant, flush=True)
        return True

    def _run(self, i: int) -> None:
        test = self.tests[i]
        test.obj(**(test.callspec.params if hasattr(test, "callspec") else {}))

    def _trace(self, i: int) -> float:
        """Note the lines that a test runs, and return its CPU time."""
        package = str(ROOT / "mosverify")

        def note(frame: FrameType, *_: object) -> Any:
            if not frame.f_code.co_filename.startswith(package):
                return None
            self.reaching[frame.f_code.co_filename][frame.f_lineno].add(i)
            return note

        start = time.process_time()
        sys.settrace(note)
        try:
            self._run(i)
        except Exception:
            pytest.exit(f"{self.tests[i].nodeid} fails without any planted fault. Mend that first.")
        finally:
            sys.settrace(None)
        return time.process_time() - start

    def _tests_for(self, mutant: Mutant) -> set[int]:
        """A constant or a default may matter to any test that runs a module which has it."""
        if mutant.lines:
            return {i for line in mutant.lines for i in self.reaching[mutant.module.__file__][line]}
        changed = [mutant.statement, *following(mutant.statement, mutant.module)]
        tables = [each for each in changed if each is mutant.statement or isinstance(each, ast.Assign)]
        users = [each for table in tables for name in names_of(table) for each in importers(mutant.module, name)]
        files = {each.__file__ for each in users}
        importing = {i for i, test in enumerate(self.tests) if str(test.path) in files}
        return importing.union(*(tests for file in files for tests in self.reaching[file].values()))

    def _first_failure(self, module: ModuleType, changed: list[ast.stmt], order: list[int]) -> int | None:
        """The test that fails, or None, or -1 where the process had to be stopped."""
        answer, report = os.pipe()
        if not (child := os.fork()):
            at = order[0] if order else 0
            try:
                signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
                if sys.platform == "linux":
                    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
                for statement in changed:
                    install(module, statement)
                for at in order:
                    self._run(at)
                at = None
            finally:
                os.write(report, json.dumps(at).encode())
                os._exit(0)
        os.close(report)
        os.waitpid(child, 0)
        with os.fdopen(answer) as pipe:
            return json.loads(pipe.read() or "-1")


def table(heading: str, rows: list[tuple[str, str]]) -> str:
    """From each mutant's group and outcome."""
    groups: dict[str, list[str]] = defaultdict(list)
    for group, outcome in [*rows, *(("All", outcome) for _, outcome in rows)]:
        groups[group].append(outcome)
    lines = [f"| {heading} | Mutants | Killed | Survived | Killed (%) |", "|---|---:|---:|---:|---:|"]
    for group, outcomes in groups.items():
        total, alive = len(outcomes), outcomes.count("survived")
        lines.append(f"| {group} | {total} | {total - alive} | {alive} | {100 - 100 * alive / total:.1f} |")
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="parts of the paths of the modules to mutate")
    parser.add_argument("--again", action="store_true", help="pass over the mutants that died in an earlier run")
    given = parser.parse_args()
    names = [name for name in MODULES.split() if any(word in name for word in given.words or [""])]
    if not names:
        parser.error(f"no module matches. They are:{MODULES}")
    os.chdir(ROOT)
    sys.path.insert(0, str(ROOT))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    earlier = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    outcomes = {name: outcome for name, outcome in earlier.items() if given.again and outcome != "survived"}
    trials = Trials([importlib.import_module(f"mosverify.{name.replace('/', '.')}") for name in names], outcomes)
    status = pytest.main([*TESTS, "-k", f"not ({SLOW})", "-qqs", "--assert=plain"], [trials])
    RECORD.parent.mkdir(exist_ok=True)
    RECORD.write_text(json.dumps(earlier | outcomes))
    if status:
        return status
    tried = [(mutant, outcomes[mutant.name]) for mutant in trials.mutants]
    print(table("Module", [(f"`{path_of(m.module).partition('/')[2]}`", outcome) for m, outcome in tried]), end="\n\n")
    print(table("Fault", sorted((m.kind, outcome) for m, outcome in tried)), end="\n\n")
    counts = Counter(outcome for _, outcome in tried)
    print(f"Of the killed, {counts['ran away']} ran away. CPU time: {sum(os.times()[:4]):.0f} s.")
    return int(100 * counts["survived"] > (100 - LEAST_KILLED) * len(tried))


if __name__ == "__main__":
    sys.exit(main())
