"""The script that checks the proofs against MINLPLib."""

import math

import pytest

import formulations as fm
from benchmarks import minlplib
from benchmarks.minlplib import Variable, Verdict

# The least of 2 ((x - 3)^2 + (i + 1)^2 - b), with x^2 <= 4 - 3 b, is 4 at x = 2, i = 0 and b = 0.
TINY = """using JuMP

m = Model()

# ----- Variables ----- #
@variable(m, objvar)
x_Idx = Any[1]
@variable(m, x[x_Idx])
i_Idx = Any[2]
@variable(m, i[i_Idx] <= 5, Int)
b_Idx = Any[3]
@variable(m, b[b_Idx],  Bin)
set_lower_bound(x[1], -4.0)

@NLconstraint(m, e1, - (x[1])^2-3*b[3] >= -4.0)
@NLconstraint(m, e2, (x[1]-3)^2+ (1+i[2])^2-b[3]-0.5*objvar == 0.0)
@objective(m, Min, objvar)
"""


def test_an_instance_keeps_its_domains_and_loses_objvar():
    instance = minlplib.parse(TINY)
    assert instance.variables == {
        "objvar": Variable(-math.inf, math.inf),
        "x1": Variable(-4, math.inf),
        "i2": Variable(0, 5, integer=True),
        "b3": Variable(0, 1, integer=True),
    }
    assert [d.name for d in minlplib.formulation("tiny", instance).decisions] == ["x1", "i2", "b3"]
    assert minlplib.defining_row(minlplib.parse(TINY.replace("0.5*obj", "x[1]*obj"))) is None


@pytest.mark.parametrize("line", ["for j in 1:3", "@constraint(m, e3, open(x[1]) <= 1)"])
def test_what_the_parser_does_not_know_is_refused(line):
    with pytest.raises(ValueError, match=r"cannot read for|unknown name open"):
        minlplib.parse(TINY + line)


@pytest.mark.parametrize(("best", "code", "counted"), [(4, 0, "1 proven"), (3.99, 1, "1 WRONG")])
def test_the_script_fails_on_a_wrong_answer(tmp_path, capsys, best, code, counted):
    (tmp_path / "tiny.jl").write_text(TINY)
    (tmp_path / "known.solu").write_text(f"=best= tiny {best}\n=bestdual= tiny 0\n")
    assert minlplib.main([str(tmp_path), str(tmp_path / "known.solu")]) == code
    assert counted in capsys.readouterr().out


@pytest.mark.parametrize(
    ("status", "sense", "objective", "bound", "verdict"),
    [
        ("limit", "minimize", 100.001, 90, Verdict.RIGHT),
        ("limit", "minimize", 110, 90, Verdict.WORSE),
        ("limit", "minimize", 110, 101, Verdict.WRONG),
        ("limit", "maximize", 90, 101, Verdict.WORSE),
        ("limit", "maximize", 90, 99, Verdict.WRONG),
        ("optimal", "minimize", 99, None, Verdict.WRONG),
        ("infeasible", "minimize", None, None, Verdict.WRONG),
        ("unbounded", "minimize", None, None, Verdict.WRONG),
        ("error", "minimize", None, None, Verdict.WORSE),
    ],
)
def test_verdicts(status, sense, objective, bound, verdict):
    solution = fm.Solution("tiny", {}, "ipopt", status, "", sense, objective, bound=bound)
    assert minlplib.judge(solution, 100) == verdict
