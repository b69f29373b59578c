"""casadi_ipopt and casadi_bonmin on any model, and what surrounds every solver."""

import os
import shutil
import sysconfig
import time

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from support import ADVANCE, HOLDING, TWO_LEVEL, build, jels_json, solve

import formulations as fm
from formulations.models import MODEL_NAMES
from formulations.solvers import catalog
from formulations.solvers.backends import minlp_solvers, plugin
from formulations.solvers.backends.in_process import Ipopt
from formulations.solvers.enumeration.route import enumerate_policies
from formulations.solvers.problem.structure import Problem
from formulations.solvers.request import Settings

IPOPT, BONMIN = plugin.CasadiIpopt, plugin.CasadiBonmin
ENDLESS = {"cutoff_decr": -1e4, "time_limit": 1e4}  # nothing is pruned, so only our clock ends it
POUNCE = shutil.which("pounce", path=sysconfig.get_path("scripts"))


def small():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0), pyo.Var(bounds=(0, 2))
    model.limit = pyo.Constraint(expr=model.x <= 1)
    model.cost = pyo.Objective(expr=(model.x - 3) ** 2 + (model.y - 5) ** 2)
    return model


def knapsack(count):
    model, (a, b) = pyo.ConcreteModel(), np.random.default_rng(1).uniform(1, 9, (2, count)).tolist()
    model.k = pyo.Var(range(count), domain=pyo.Integers, bounds=(0, 9))
    model.room = pyo.Constraint(expr=sum(a[i] * k for i, k in model.k.items()) <= 7.3 * count)
    model.cost = pyo.Objective(expr=sum(b[i] * (k - 4.5) ** 2 for i, k in model.k.items()))
    return model


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_big_m_and_bonmin_solve_the_papers_examples(name, capfd):
    model = build(name)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert pyo.check_optimal_termination(BONMIN().solve(model))
    assert pyo.value(model.objective) == pytest.approx(solve(name).objective, rel=1e-6)
    assert capfd.readouterr() == ("", "")


def test_a_crash_of_bonmin_is_a_status(monkeypatch):
    monkeypatch.setattr(plugin, "_run_bonmin", lambda *_: os._exit(139))
    results = BONMIN().solve(small())
    assert results.solver.termination_condition == "error"
    assert "exit code 139" in results.solver.message


@pytest.mark.parametrize(
    ("keywords", "condition"),
    [
        ({"timelimit": 3, "options": ENDLESS}, "maxTimeLimit"),
        ({"options": {"solution_limit": 1}}, "maxEvaluations"),
    ],
)
def test_bonmin_keeps_its_incumbent_at_a_limit(keywords, condition):
    model = knapsack(25)
    assert BONMIN().solve(model, **keywords).solver.termination_condition == condition
    assert all(k.value == pytest.approx(round(k.value)) for k in model.k.values())
    assert 0.9 * model.room.ub < pyo.value(model.room.body) <= model.room.ub + 1e-6


def test_ipopt_solves_lot_sizes_under_a_budget_and_names_its_time_limit():
    model, demand = pyo.ConcreteModel(), [1.2e6, 4e5, 9e5, 2.5e6, 7e4]
    model.q = pyo.Var(range(5), bounds=(1, None), initialize=100)
    model.budget = pyo.Constraint(expr=sum(3e4 * q for q in model.q.values()) == 1.1e9)
    model.cost = pyo.Objective(expr=sum(9e3 * demand[i] / q + 600 * q for i, q in model.q.items()))
    assert IPOPT().solve(model, timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    assert pyo.check_optimal_termination(IPOPT().solve(model))
    shares = np.sqrt(demand) / np.sqrt(demand).sum()
    assert [q.value for q in model.q.values()] == pytest.approx(shares * 1.1e9 / 3e4)


@pytest.mark.parametrize("solver", [IPOPT, BONMIN])
def test_multipliers_are_the_objectives_slopes_also_through_load_from(solver):
    model = small()
    for name in ("dual", "rc", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    model.solutions.load_from(solver().solve(model, load_solutions=False))
    found = model.dual[model.limit], model.rc[model.y], model.ipopt_zU_out[model.y]
    assert found == pytest.approx((-4, -6, -6), rel=1e-6)


@pytest.mark.parametrize("solver", [IPOPT, BONMIN])
@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.SOSConstraint(var=m.z, sos=1),
        lambda m: pyo.LogicalConstraint(expr=m.b.implies(~m.b)),
        lambda m: pyo.Suffix(direction=pyo.Suffix.IMPORT),
        lambda m: pyo.Suffix(direction=pyo.Suffix.EXPORT, initialize={m.limit: 2}),
        lambda m: pyo.Objective(expr=m.x),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(solver, make):
    model = small()
    model.z, model.b = pyo.Var([1, 2], bounds=(0, 1)), pyo.BooleanVar()
    model.extra = make(model)
    with pytest.raises(fm.InputError, match="extra"):
        solver().solve(model)
    model.extra.deactivate()
    with pytest.raises(fm.InputError, match="logfile"):
        solver().solve(model, logfile="log.txt")
    with pytest.raises(fm.InputError, match="no_such"):
        solver().solve(model, options={"no_such": 1})


@np.errstate(all="ignore")
def test_ipopt_stops_at_its_deadline():
    late = Ipopt({}, deadline=time.monotonic() - 1)
    (problem := Problem(build(HOLDING))).refresh()
    result = enumerate_policies(problem, late, time.monotonic() + 60)
    assert result.status == "limit"


def test_mindtpy_runs_on_the_solvers_that_come_with_jels():
    def run(**options):
        adapter = minlp_solvers.adapter_for(
            "mindtpy", pyo.SolverFactory("mindtpy"), Settings(options=options)
        )
        return adapter(model, time.monotonic() + 60)

    model, reference = knapsack(4), knapsack(4)
    BONMIN().solve(reference)
    assert run().status == "optimal"
    assert pyo.value(model.cost) == pytest.approx(pyo.value(reference.cost))
    with pytest.raises(fm.InputError, match="mip_solver 'absent'"):
        run(mip_solver="absent")


@pytest.mark.parametrize("solver", ["ipopt", "casadi_ipopt", "bonmin", "pounce", "scip"])
def test_option_files_in_the_working_folder_change_nothing(solver, tmp_path, monkeypatch):
    if solver == "pounce" and not POUNCE:
        pytest.skip("POUNCE is not installed")
    for name in ("ipopt", "bonmin", "pounce"):
        (tmp_path / f"{name}.opt").write_text("obj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    # An option of its own, so that no solver prepared in another folder is reused.
    fresh = {"max_iter": 299} if solver == "ipopt" else {}
    assert round(solve(ADVANCE, solver=solver, solver_options=fresh).objective, 2) == 28433.01


def test_an_option_file_that_is_named_is_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_wall_time 1e-9\n")
    monkeypatch.chdir(tmp_path)
    for solver in ("ipopt", "casadi_ipopt"):
        named = {"option_file_name": "ipopt.opt"}
        assert (
            solve(TWO_LEVEL, solver=solver, solver_options=named, certify=False).status == "limit"
        )


@pytest.mark.parametrize("solver", ["ipopt", "casadi_ipopt", "bonmin"])
def test_mumps_is_never_left_to_choose_metis(solver, monkeypatch, tmp_path):
    real, seen = casadi.nlpsol, tmp_path / "seen"

    def watched(name, kind, problem, options):
        with seen.open("a") as file:
            print(options[kind].get("mumps_pivot_order"), file=file)
        return real(name, kind, problem, options)

    monkeypatch.setattr(casadi, "nlpsol", watched)
    solve(TWO_LEVEL, solver=solver, solver_options={"max_iter": 1})  # so the second try runs too
    assert set(seen.read_text().split()) == {"0"}


def test_the_ipopt_inside_scip_gets_that_ordering_too():
    with open(minlp_solvers.SCIP_OPTIONS["nlpi/ipopt/optfile"]) as file:  # noqa: PTH123
        assert "mumps_pivot_order 0\n" in list(file)


@pytest.fixture
def idaes_ipopt(tmp_path, monkeypatch):
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    (tmp_path / "bin").mkdir()

    def install(script):
        (tmp_path / "bin/ipopt").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin/ipopt").chmod(0o755)

    return install


def test_an_executable_that_cannot_start_says_why(idaes_ipopt):
    idaes_ipopt("echo cannot load libgfortran >&2; exit 127")
    with pytest.raises(fm.InputError, match=r"exit code 127\): cannot load libgfortran"):
        solve(ADVANCE, solver="ipopt-idaes")
    row = next(row for row in jels_json("solvers") if row["name"] == "ipopt-idaes")
    assert (row["available"], "libgfortran" in row["install"]) == (False, True)


def test_a_plug_in_that_cannot_be_imported_says_why(tmp_path, monkeypatch):
    (tmp_path / "pyomo_stale.py").write_text("from math import removed_name\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(fm.InputError, match=r"pyomo_stale cannot be imported.*removed_name"):
        solve(ADVANCE, solver="stale")


@pytest.mark.skipif(not POUNCE, reason="POUNCE stands in for IPOPT")
def test_an_executable_of_idaes_gets_its_libraries(idaes_ipopt, tmp_path, monkeypatch):
    idaes_ipopt(
        f'case "$LD_LIBRARY_PATH" in *{tmp_path}/bin) ;; *) exit 127;; esac\nexec {POUNCE} "$@"'
    )
    monkeypatch.setenv("PYOMO_AMPLFUNC", "")  # as Pyomo does when it first writes an NL file
    before = dict(os.environ)
    assert catalog.ROUTES["ipopt-idaes"].version()[0].isdigit()
    assert round(solve(TWO_LEVEL, solver="ipopt-idaes").objective, 2) == 4658.83
    assert dict(os.environ) == before
