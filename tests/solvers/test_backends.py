"""One set of problems for every available solver; limits, interrupts and certificates."""

import ctypes
import io
import itertools
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from dataclasses import replace

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from pyomo.common.tee import TeeStream, capture_output
from support import (
    ADVANCE,
    HOLDING,
    PARTIAL,
    REWORK,
    ROOT,
    SECOND_PEAK,
    TWO_LEVEL,
    build,
    jels_json,
    solve,
)

import formulations as fm
from formulations.inputs.examples import examples
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers import catalog, routes
from formulations.solvers.backends import isolation, minlp_solvers
from formulations.solvers.minlp.reformulation import Reformulation
from formulations.solvers.outcomes import SearchResult
from formulations.solvers.problem.box import Box
from formulations.solvers.problem.structure import Problem
from formulations.solvers.proof import interval_branch_and_bound as branch_and_bound
from formulations.solvers.proof import verdict
from formulations.solvers.request import Settings
from formulations.studies.sampling import random_items

SOLVERS = [name for name, b in catalog.ROUTES.items() if b.kind != "formula" and b.version()]
PROBLEMS = [
    *((name, {}, []) for name in MODEL_NAMES),
    (PARTIAL, SECOND_PEAK, []),
    (PARTIAL, {}, ["Q >= Q_d"]),
    (ADVANCE, {}, ["q <= 150"]),
    (ADVANCE, {"lambda_U": 0}, []),
    (HOLDING, {}, ["n <= 2 or n >= 8"]),
    (TWO_LEVEL, {"M": "60 days"}, []),
    (TWO_LEVEL, {}, ["T <= 0.1", "Q >= 500"]),
    (REWORK, {"beta": 5}, []),
    (HOLDING, {"h_v": 0}, []),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("name", "changes", "constraints"), PROBLEMS)
def test_every_solver_gives_the_same_solution(solver, name, changes, constraints, capfd):
    expected = solve(
        name, changes, constraints=constraints, solver="ipopt" if constraints else "closed-form"
    )
    solution = solve(name, changes, constraints=constraints, solver=solver)
    assert (solution.status, solution.case) == (expected.status, expected.case)
    assert solution.policy == pytest.approx(expected.policy, rel=1e-8)
    assert solution.conflict == expected.conflict
    for entry, reference in zip(solution.constraints, expected.constraints, strict=True):
        assert entry == reference | {"shadow_price": pytest.approx(reference["shadow_price"])}
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(expected.objective, rel=1e-10)
        assert solution.proof == "global"
        assert not any("global search" in warning for warning in solution.warnings)
    else:
        assert (solution.objective, solution.proof) == (None, None)
    if solution.status == "unbounded" and catalog.ROUTES[solver].kind == "MINLP":
        assert f"IPOPT's, since {solver} searches only finite ranges" in solution.message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_shows_its_log_when_asked(solver):
    command = [sys.executable, "solve.py", HOLDING, f"--solver={solver}", "--verbose", "--json"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert json.loads(run.stdout)["status"] == "optimal"
    assert run.stderr.count("\n") > 5


def test_the_required_solvers_are_listed_as_available():
    listed = {row["name"]: row for row in jels_json("solvers")}
    assert all(
        listed[name]["available"] for name in ("ipopt", "fatrop", "scip", "gdpopt", "pounce")
    )
    assert (listed["scip"]["kind"], listed["scip"]["scope"]) == ("MINLP", "global")


def test_an_executable_where_idaes_puts_it(tmp_path, monkeypatch):
    pounce = shutil.which("pounce", path=sysconfig.get_path("scripts"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    with pytest.raises(fm.InputError, match="idaes get-extensions"):
        solve(ADVANCE, solver="ipopt-idaes")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").symlink_to(pounce)
    assert (
        round(solve(ADVANCE, solver="ipopt-idaes", constraints=["q <= 150"]).objective, 3)
        == 28398.375
    )


@pytest.mark.parametrize("solver", ["casadi_ipopt", "scip_direct", "minlp:casadi_bonmin"])
def test_any_pyomo_solver_by_its_name(solver):
    assert round(solve(HOLDING, solver=solver).objective, 2) == 15358.98


def test_registered_ipopt_solves_a_plain_model_and_refuses_integers():
    build(ADVANCE)
    model = pyo.ConcreteModel()
    model.x, model.dual = pyo.Var(initialize=0), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.limit = pyo.Constraint(expr=model.x <= 1)
    model.gain = pyo.Objective(expr=-((model.x - 3) ** 2), sense=pyo.maximize)
    assert pyo.check_optimal_termination(pyo.SolverFactory("casadi_ipopt").solve(model))
    assert (model.x.value, model.dual[model.limit]) == pytest.approx((1, 4))
    model.x.domain = pyo.Integers
    with pytest.raises(fm.InputError, match="relax the integer x"):
        pyo.SolverFactory("casadi_ipopt").solve(model)


@pytest.fixture
def fake_solver():
    """Registers a Pyomo solver that calls `action(model)` and then IPOPT."""

    def register(action):
        @pyo.SolverFactory.register("fake")
        class Fake(type(pyo.SolverFactory("casadi_ipopt"))):
            def solve(self, model, **keywords):
                action(model)
                return super().solve(model, **keywords)

    yield register
    pyo.SolverFactory.unregister("fake")


def test_a_continuous_solver_never_sees_an_integer(fake_solver, tmp_path):
    def note_domains(model):
        with (tmp_path / "seen").open("a") as seen:
            print(*(v.domain for v in model.component_data_objects(pyo.Var)), file=seen)

    fake_solver(note_domains)
    assert solve(ADVANCE, solver="fake").policy["shipments"] == 3
    assert set((tmp_path / "seen").read_text().split()) == {"Reals"}


@pytest.mark.parametrize("route", ["nlp:fake", "minlp:fake"])
def test_time_limit_holds_when_a_solver_hangs(fake_solver, route, monkeypatch, tmp_path):
    def hang(model):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        (tmp_path / "pid").write_text(str(helper.pid))
        time.sleep(600)

    monkeypatch.setattr(isolation, "GRACE_SECONDS", 1)
    fake_solver(hang)
    assert solve(TWO_LEVEL, solver=route, time_limit=2).status == "limit"
    assert has_ended(int((tmp_path / "pid").read_text()))


def test_a_long_log_does_not_block_a_solver(fake_solver):
    def chatter(model):
        # Like SCIP, PyDLL keeps the interpreter's lock while it writes.
        with capture_output(TeeStream(io.StringIO()), capture_fd=True):
            ctypes.PyDLL(None).write(2, b"warning\n" * 50_000, 400_000)

    fake_solver(chatter)
    assert solve(TWO_LEVEL, solver="fake", time_limit=20).status == "optimal"


def has_ended(pid):
    for _ in range(100):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False


@pytest.mark.parametrize("crash", [lambda model: os._exit(9), lambda model: 1 / 0])
def test_a_crash_is_a_status(fake_solver, crash):
    fake_solver(crash)
    solution = solve(TWO_LEVEL, solver="fake", time_limit=30)
    assert (solution.status, solution.objective) == ("error", None)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_ctrl_c_ends_a_run_cleanly(solver):
    script = (  # in a background job, the child would inherit an ignored SIGINT
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import sys, formulations.api; from formulations.cli import main; print(flush=True);"
        "sys.exit(main(['rework_pricing', '--set=lambda=1.0001', '--by-n', *sys.argv[1:]]))"
    )
    run = subprocess.Popen(
        [sys.executable, "-c", script, f"--solver={solver}"],
        cwd=ROOT,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    run.stdout.readline()
    time.sleep(0.3)
    children = psutil.Process(run.pid).children()
    run.send_signal(signal.SIGINT)
    assert (run.communicate(timeout=30)[1], run.returncode) == ("Interrupted.\n", 130)
    assert all(has_ended(child.pid) for child in children)


@pytest.mark.parametrize("solver", ["ipopt", "fatrop", "bonmin", "casadi_ipopt"])
def test_casadi_never_runs_where_it_could_swallow_ctrl_c(solver):
    model = build(TWO_LEVEL)
    model.wave = pyo.Var(bounds=(0, 4))
    model.high = pyo.Constraint(expr=model.wave * pyo.sin(model.wave) >= 0.5)
    is_deferred = {}

    def note_call(frame, event, _):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("casadi"):
            place = frame.f_back.f_code.co_qualname, signal.getsignal(signal.SIGINT)
            is_deferred[place] = place[1] is not signal.default_int_handler

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(note_call)
    try:
        assert fm.solve(model, solver=solver).status == "optimal"
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, before)
    assert is_deferred and not [place for place, safe in is_deferred.items() if not safe]


@pytest.mark.parametrize(
    ("solver", "option"), [("ipopt", {"max_iter": 0}), ("scip", {"limits/totalnodes": 1})]
)
def test_options_reach_the_solver(solver, option):
    assert solve(ADVANCE, solver=solver, solver_options=option, certify=False).status == "limit"
    with pytest.raises(fm.InputError, match="no_such"):
        solve(ADVANCE, solver=solver, solver_options={"no_such": 1})


def test_a_time_limit_that_has_passed():
    assert solve(ADVANCE, time_limit=1e-9).status == "limit"


def route_that_returns(monkeypatch, change):
    real = routes.enumerate_policies
    monkeypatch.setattr(routes, "enumerate_policies", lambda *a: change(real(*a)))


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("x", [3.5, 228.6, 0.003], "violates"),
        ("x", [3, 228.6, 0.006], "violates"),
        ("objective", 28434, "the model gives it"),
        ("case", (1,), "disjunctions"),
    ],
)
def test_a_wrong_answer_is_never_passed_on(monkeypatch, field, value, words):
    value = np.array(value) if field == "x" else value
    route_that_returns(monkeypatch, lambda found: SearchResult(**vars(found) | {field: value}))
    solution = solve(ADVANCE)
    assert (solution.status, solution.objective) == ("error", None)
    assert words in solution.message


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_examples_and_random_items_certify(name):
    model = get_model(name)
    items = [fm.example(name, e.label) for e in examples(model)] + random_items(model, 4, seed=3)
    proven = 0
    for parameters in items:
        solution = fm.solve(name, parameters, certify=True)
        exact = fm.solve(name, parameters, solver="closed-form", certify=False)
        assert solution.status == exact.status
        if exact.status == "optimal":
            proven += 1
            assert solution.proof == "global"
            assert solution.objective == pytest.approx(exact.objective, rel=1e-9)
            assert solution.box.keys() >= {decision.name for decision in model.decisions}
            assert all(low <= solution.policy[d] <= high for d, (low, high) in solution.box.items())
    assert proven >= len(examples(model)) + 1


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_scips_own_bound_meets_the_closed_form(name):
    """A result's bound is clipped to its policy, so only the raw one can be on the wrong side."""
    problem, exact = Problem(build(name)), solve(name, solver="closed-form").objective
    problem.refresh()
    minlp = Reformulation(problem, problem.box(10), "exponential", margin=1e-7)
    run = minlp_solvers.Scip(Settings())(minlp.with_big_m(), time.monotonic() + 60)
    bound = minlp.objective_unit * (run.lower_bound if problem.sign > 0 else run.upper_bound)
    assert bound == pytest.approx(exact, rel=2e-6)


def test_certifying_replaces_a_poor_policy(monkeypatch):
    poor = solve(HOLDING, fix={"n": 2})
    x = np.array([poor.policy[decision.name] for decision in get_model(HOLDING).decisions])
    route_that_returns(
        monkeypatch, lambda found: SearchResult("optimal", "", found.case, x, poor.objective)
    )
    solution = solve(HOLDING, solver="fatrop")
    assert (solution.policy["shipments"], solution.proof) == (5, "global")
    assert "better policy" in solution.warnings[0]


@pytest.fixture
def scip_alone(monkeypatch, without_array_search):
    """Leave every proof to SCIP. It needs bounds, so the problem gets those of a modest box."""
    monkeypatch.setattr(branch_and_bound, "_MAX_VARIABLES", 0)
    monkeypatch.setattr(Problem, "proof_box", lambda problem, x=None: problem.box(2e3))
    monkeypatch.setattr(Box, "has_room_around", lambda *_: True)


def test_an_open_gap_is_stated(monkeypatch, scip_alone):
    monkeypatch.setitem(minlp_solvers.SCIP_OPTIONS, "limits/totalnodes", 3)
    solution = solve(REWORK, certify=True)
    assert (solution.status, solution.proof) == ("limit", None)
    assert solution.gap > 1e-6
    assert f"{solution.gap:.2g}" in solution.message


@pytest.mark.parametrize("how", [{"certify": True}, {"solver": "scip"}])
@pytest.mark.parametrize("name", [HOLDING, REWORK])
def test_a_gap_that_has_closed_at_a_limit_is_a_proof(monkeypatch, scip_alone, name, how):
    real = minlp_solvers.Scip.__call__

    def stopped_at_the_last_moment(scip, model, deadline):
        result = real(scip, model, deadline)
        return replace(result, status="limit", detail="maxTimeLimit") if result.loaded else result

    monkeypatch.setattr(minlp_solvers.Scip, "__call__", stopped_at_the_last_moment)
    solution = solve(name, **how)
    assert (solution.status, solution.proof, solution.warnings) == ("optimal", "global", [])
    assert solution.gap <= 1e-6


@pytest.mark.parametrize(("gap", "proof"), [(9e-7, "global"), (2e-6, None)])
def test_the_gap_to_the_returned_policy_decides_the_certificate(monkeypatch, gap, proof):
    def with_a_worse_policy(problem, found, *_):
        cost = found.objective
        return replace(found, status="limit", objective=cost * (1 + 5e-5), bound=cost * (1 - gap))

    monkeypatch.setattr(verdict, "global_search", with_a_worse_policy)
    solution = solve(HOLDING, certify=True)
    assert (solution.status, solution.proof) == ("optimal" if proof else "limit", proof)
    assert solution.gap == pytest.approx(gap)


@pytest.mark.parametrize(("spoiled_runs", "proof"), [(1, "global"), (math.inf, None)])
def test_a_bound_that_a_policy_beats_is_no_proof(monkeypatch, scip_alone, spoiled_runs, proof):
    real, runs = minlp_solvers.Scip.__call__, itertools.count()

    def spoiled(scip, model, deadline):
        result = real(scip, model, deadline)
        if result.loaded and next(runs) < spoiled_runs:
            return replace(result, lower_bound=result.lower_bound * (1 + 1e-5))
        return result

    monkeypatch.setattr(minlp_solvers.Scip, "__call__", spoiled)
    solution = solve(HOLDING, certify=True)
    assert (solution.status, solution.proof) == ("optimal" if proof else "limit", proof)
    assert ("spoiled its bound" in solution.message) == (proof is None)


def test_a_failed_proof_keeps_the_policy(monkeypatch, scip_alone):
    monkeypatch.setattr(minlp_solvers.Scip, "__call__", lambda *_, **__: os._exit(1))
    solution = solve(HOLDING, certify=True)
    assert (solution.status, solution.bound, round(solution.objective)) == ("limit", None, 15359)
    assert "ended without an answer" in solution.message


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_form_of_the_model_has_the_same_objective(name):
    generator = np.random.default_rng(4)
    for parameters in random_items(get_model(name), 5, seed=4):
        problem = Problem(fm.build(name, parameters))
        problem.refresh()
        for form in ("scaled", "exponential"):
            minlp = Reformulation(problem, problem.box(10), form)
            cases = problem.possible_cases()
            case = cases[generator.integers(len(cases))]
            for variable in map(minlp.model.find_component, problem.variables):
                value = generator.uniform(*variable.bounds)
                variable.set_value(round(value) if variable.is_integer() else value)
            for position, disjunct in enumerate(map(minlp.model.find_component, problem.disjuncts)):
                disjunct.binary_indicator_var.set_value(int(position in case))
            problem.load(*minlp.read_policy())
            expected = pyo.value(problem.objective)
            assert pyo.value(minlp.objective) * minlp.objective_unit == pytest.approx(
                expected, rel=1e-11
            )
