"""Real executables, and how each solver ends at a limit or rejects an option.

JELS_TEST_SOLVERS names a folder with two installations, which `.ci/run` makes: `old` with IPOPT
3.13.2, and `new` with IPOPT 3.14, Bonmin and SCIP. Without it, their tests are skipped.
"""

import os
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from support import ADVANCE, HOLDING, REWORK, TWO_LEVEL, build, jels_json, solve

import formulations as fm
from formulations.models import MODEL_NAMES
from formulations.runtime import isolation
from formulations.runtime.interrupts import deferred_interrupt
from formulations.solvers.backends.external import pyomo_solver
from formulations.solvers.catalog import find_route

INSTALLED = os.environ.get("JELS_TEST_SOLVERS")
MAINGO = pytest.param("maingo", marks=pytest.mark.skipif(not find_spec("maingopy"), reason="extra"))


@pytest.fixture
def idaes(tmp_path, monkeypatch):
    """Return a function that puts a real executable in IDAES's folder, and logs its calls."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # on a busy machine, BLAS's threads stall each other
    (tmp_path / "bin").mkdir()

    def install(program, installation="new", name=None):
        if not INSTALLED:
            pytest.skip("set JELS_TEST_SOLVERS")
        script, calls = tmp_path / "bin" / (name or program), tmp_path / "calls"
        real = Path(INSTALLED, installation, "bin", program)
        script.write_text(
            f'#!/bin/sh\necho "$@" >> {calls}\nfor word; do case $word in option_file_name=*) '
            f'cat "${{word#*=}}" >> {calls};; esac; done\nexec {real} "$@"\n'
        )
        script.chmod(0o755)
        return calls

    return install


def hard_model(size=30):
    """Integer least squares, which no solver here finishes in a few seconds."""
    random = np.random.default_rng(0)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 9), domain=pyo.Integers, initialize=1)
    offsets = [model.x[j] - centre for j, centre in enumerate(random.uniform(2, 7, size))]
    rows = random.normal(size=(size, size)).tolist()
    residuals = [sum(a * offset for a, offset in zip(row, offsets, strict=True)) for row in rows]
    model.cost = pyo.Objective(expr=1 + sum(residual**2 for residual in residuals))
    return model


def stopped_once(has_got_far, model, solver):
    """Solve with a time limit. A busy machine gets longer ones, until the solver has got so far."""
    for seconds in (2, 8, 32):
        solution = fm.solve(model.clone(), solver=solver, certify=False, time_limit=seconds)
        if has_got_far(solution):
            break
    return solution


@pytest.mark.parametrize(("installation", "version"), [("old", "3.13.2"), ("new", "3.14")])
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_each_ipopt_finds_each_optimum_by_itself(idaes, installation, version, name):
    calls = idaes("ipopt", installation)
    assert find_route("ipopt-idaes").version().startswith(version)
    solution = solve(name, solver="ipopt-idaes", certify=False)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(solve(name, solver="closed-form").objective, 1e-9)
    assert "mumps_pivot_order 0" in calls.read_text()


@pytest.mark.parametrize("installation", ["old", "new"])
def test_a_sample_of_the_printed_figures_by_each_ipopt(idaes, installation):
    calls = idaes("ipopt", installation)
    report = jels_json("validate", TWO_LEVEL, "--solver", "ipopt-idaes")
    assert report["figures"] > 10 and report["unexplained"] == 0
    assert {(row["solver"], row["proof"]) for row in report["rows"]} <= {
        ("ipopt-idaes", "global"),
        ("ipopt-idaes", None),
    }
    assert calls.read_text().count("-AMPL") >= len({row["row"] for row in report["rows"]})


def test_the_old_ipopt_takes_a_constraint_and_options_of_either_kind(idaes, tmp_path):
    idaes("ipopt", "old")
    (tmp_path / "own.opt").write_text("mumps_mem_percent 500\n")
    for options in (
        {"mumps_mem_percent": 5e2, "halt_on_ampl_error": "no"},
        {"option_file_name": str(tmp_path / "own.opt")},
    ):
        solution = solve(
            ADVANCE, solver="ipopt-idaes", constraints=["q <= 150"], solver_options=options
        )
        assert round(solution.objective, 3) == 28398.375
        assert not any("global search" in warning for warning in solution.warnings)


@pytest.mark.parametrize(
    ("program", "solver", "options"),
    [
        ("bonmin", "minlp:bonmin", {}),
        ("scip", "minlp:scip", {}),
        ("ipopt", "nlp:ipopt", {}),
        ("bonmin", "gdpopt", dict.fromkeys(("minlp_solver", "mip_solver"), "bonmin")),
    ],
)
def test_every_executable_is_found_in_the_folder_of_idaes(idaes, program, solver, options):
    calls = idaes(program)
    solution = solve(REWORK, solver=solver, certify=False, solver_options=options)
    assert (solution.status, round(solution.objective, 2)) == ("optimal", 22267.20)
    assert "-AMPL" in calls.read_text()


@pytest.mark.parametrize("name", ["bonmin", "unheard_of"])
def test_an_ampl_program_hands_in_its_policy_at_the_time_limit(idaes, name):
    calls = idaes("bonmin", name=name)
    # No whole numbers give an odd sum when doubled, but every relaxation does. So the first dive
    # finds the optimum, and a proof would take millions of nodes.
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(25), domain=pyo.Binary, initialize=0)
    model.cost = pyo.Objective(expr=1 + (2 * sum(model.x.values()) - 25) ** 2)
    solution = stopped_once(lambda found: found.objective == 2, model, f"minlp:{name}")
    assert (solution.status, solution.message) == ("limit", f"{name} stopped early (at a limit).")
    assert solution.objective == 2
    assert ("time_limit=" in calls.read_text()) == (name == "bonmin")


@pytest.mark.skipif(sys.platform == "win32", reason="a shell script")
@pytest.mark.parametrize("on_interrupt", ["", "trap '' INT"])
def test_a_program_that_never_answers_gives_limit_and_some_policy(tmp_path, idaes, on_interrupt):
    script = tmp_path / "bin" / "asleep"
    script.write_text(
        f'#!/bin/sh\n[ "$1" = -v ] && echo "ASL(1.0.0)" && exit\n{on_interrupt}\nexec sleep 60\n'
    )
    script.chmod(0o755)
    solution = solve(TWO_LEVEL, solver="minlp:asleep", certify=False, time_limit=1)
    assert (solution.status, round(solution.objective, 2)) == ("limit", 4658.83)
    assert "Expired" not in solution.message


@pytest.mark.parametrize("solver", [MAINGO])
def test_a_feasible_point_at_the_time_limit_is_kept(solver):
    solution = stopped_once(lambda found: found.bound is not None, hard_model(), solver)
    assert solution.status == "limit"
    assert solution.message.startswith("maingo stopped early (time or gap limit).")
    assert solution.bound < solution.objective


@pytest.mark.parametrize("solver", ["scip", "bonmin", MAINGO])
def test_a_users_own_gap_is_a_limit_and_no_false_objective(solver):
    options = {
        {"scip": "limits/gap", "bonmin": "allowable_fraction_gap"}.get(solver, "epsilonR"): 0.05
    }
    alone = solve(REWORK, solver=solver, solver_options=options, certify=False)
    assert alone.status == "limit" and "gap limit" in alone.message
    proven = solve(REWORK, solver=solver, solver_options=options)
    assert (proven.status, round(proven.objective, 2)) == ("optimal", 22267.20)


@pytest.mark.parametrize("solver", ["ipopt", "fatrop", "bonmin", "gdpopt", "casadi_ipopt", MAINGO])
def test_a_rejected_option_is_named(solver):
    fine = {"gdpopt": "time_limit", "maingo": "maxTime"}.get(solver, "max_iter")
    options = {fine: 200, "linear_solver": "ma27"}
    with pytest.raises(fm.InputError, match="rejects the option linear_solver='ma27'\\. "):
        solve(HOLDING, solver=solver, solver_options=options)


@pytest.mark.parametrize(
    ("program", "solver"),
    [("ipopt", "ipopt-idaes"), ("bonmin", "minlp:bonmin"), ("scip", "minlp:scip")],
)
def test_an_option_that_an_executable_rejects_is_named(idaes, program, solver):
    idaes(program)
    with pytest.raises(fm.InputError, match="rejects the option nonsense=1"):
        solve(TWO_LEVEL, solver=solver, solver_options={"nonsense": 1})


@pytest.mark.parametrize("solver", [MAINGO])
def test_a_negative_tolerance_is_not_passed_over(solver):
    with pytest.raises(fm.InputError, match=r"epsilonR=-1.*Give 0 or more"):
        solve(HOLDING, solver=solver, solver_options={"epsilonR": -1})


def test_a_formula_has_no_options():
    with pytest.raises(fm.InputError, match=r"no options\. Leave out tol"):
        solve(TWO_LEVEL, solver="closed-form", solver_options={"tol": 1})


@pytest.mark.parametrize("algorithm", ["enumerate", "lbb"])
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_gdpopt_on_a_built_model(algorithm, name):
    model = build(name)
    solvers = dict.fromkeys(("mip_solver", "nlp_solver", "minlp_solver"), "casadi_bonmin")
    pyo.SolverFactory(f"gdpopt.{algorithm}").solve(model, **solvers)
    assert pyo.value(model.objective) == pytest.approx(solve(name).objective, rel=1e-8)


@pytest.mark.parametrize("name", [ADVANCE, TWO_LEVEL])
def test_gdpopt_with_the_bonmin_executable_on_a_built_model(idaes, name, monkeypatch):
    monkeypatch.setenv("PATH", str(idaes("bonmin").parent / "bin"), prepend=os.pathsep)
    model = build(name)
    solvers = dict.fromkeys(("mip_solver", "nlp_solver", "minlp_solver"), "bonmin")
    pyo.SolverFactory("gdpopt.enumerate").solve(model, **solvers)
    assert pyo.value(model.objective) == pytest.approx(solve(name).objective, rel=1e-8)


def test_a_special_function_tells_an_outside_solver_what_to_use():
    model = pyo.ConcreteModel()
    model.z = pyo.Var(bounds=(0, 4), initialize=1)
    model.cost = pyo.Objective(expr=model.z + 10 * fm.normal_loss(model.z))
    with pytest.raises(fm.InputError, match=r"normal_loss\(\) of a decision.*casadi_bonmin"):
        pyomo_solver("pounce").solve(model)
    pyomo_solver("casadi_bonmin").solve(model)
    assert fm.normal_cdf(model.z.value) == pytest.approx(0.9)


def test_a_handler_that_python_did_not_install_is_left_alone(monkeypatch):
    changes = []
    monkeypatch.setattr(signal, "getsignal", lambda number: None)
    monkeypatch.setattr(signal, "signal", lambda *arguments: changes.append(arguments))
    with deferred_interrupt():
        pass
    assert not changes


def test_macos_does_not_fork(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    assert isolation.run_isolated(os.getpid, float("inf"), verbose=False) != os.getpid()
    isolation.stop_spares()
