"""A solve takes a short path to IPOPT, ends by itself, and shows how far it has come."""

import inspect
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from own_models import costing, decision, solve_own
from support import HOLDING, ROOT, solve

import formulations as fm
from formulations.models import MODEL_NAMES
from formulations.solvers import clock, request
from formulations.solvers.backends.in_process import Ipopt


@pytest.mark.parametrize(
    ("name", "changes"), [*((n, {}) for n in MODEL_NAMES), (HOLDING, {"h_v": 0})]
)
def test_ipopt_is_at_most_twelve_frames_below_solve(monkeypatch, name, changes):
    depths, real = [], Ipopt.__call__

    def counted(*arguments):
        depths.append([frame.frame.f_code for frame in inspect.stack(0)].index(fm.solve.__code__))
        return real(*arguments)

    monkeypatch.setattr(Ipopt, "__call__", counted)
    solve(name, changes)
    assert 0 < max(depths) <= 12


def test_one_item_loads_nothing_of_shared_limits():
    script = (
        f"import sys, formulations as fm; fm.solve({HOLDING!r}, fm.example({HOLDING!r}));"
        "print([name for name in sys.modules if 'shared_limits' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "[]\n"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_hard_model_ends_by_itself_with_a_policy_and_a_true_bound(monkeypatch, stream):
    """Joint replenishment of 40 items. With the cycle fixed, each multiplier has a closed form."""
    random = np.random.default_rng(1)
    minor, holding = random.uniform(5, 100, 40), 20 * 250 ** random.random(40)

    def cost(cycle, k):
        return (50 + sum(minor / k)) / cycle + cycle / 2 * sum(holding * k)

    def best_at(cycle):
        return cost(
            cycle, np.maximum(1, np.ceil(np.sqrt(0.25 + 2 * minor / holding / cycle**2) - 0.5))
        )

    counts = [decision(f"k{i}", lower=1, integer=True) for i in range(40)]
    model = costing(
        lambda b: cost(b.T, np.array([b.component(k.symbol) for k in counts], dtype=object)),
        {"D": 1},
        [decision("T", typical=0.2), *counts],
    )
    assert request.DEFAULT_SECONDS < 60
    monkeypatch.setattr(request, "DEFAULT_SECONDS", 2)
    monkeypatch.setattr(clock, "_QUIET_SECONDS", 0.1)
    monkeypatch.setattr(clock, "_REFRESH_SECONDS", 0.1)
    monkeypatch.setattr(sys, "stderr", shown := stream())
    solution = solve_own(model)
    best = min(map(best_at, np.geomspace(0.005, 2, 4001)))
    assert (solution.status, solution.proof) == ("limit", None)
    assert solution.bound <= best <= solution.objective * (1 + 1e-5)
    assert "tighter bounds" in solution.message and "--time-limit" in solution.message
    if stream is Terminal:
        assert re.search(r"\rSolving: best [\d,.]+, bound [\d,.]+, \d s of 2", shown.getvalue())
        assert shown.getvalue().endswith(" \r")
    else:
        assert not shown.getvalue()
