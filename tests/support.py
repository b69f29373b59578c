"""What the tests of single items share."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import formulations as fm
from formulations.cli import main
from formulations.inputs.items import read_parameters
from formulations.models import MODEL_NAMES, get_model
from formulations.solvers.request import Item, as_extensions, as_texts

ROOT = Path(__file__).parents[1]
PARTIAL, REWORK, ADVANCE, TWO_LEVEL, HOLDING = MODEL_NAMES
SECOND_PEAK = {"Q_d": 10000, "I_vp": 0.01, "f_vc": 0.005, "beta": 0}


def changed(name, changes=None, number=1):
    return read_parameters(get_model(name), fm.example(name, number), changes or {})


def solve(name, changes=None, **options):
    return fm.solve(name, changed(name, changes), **options)


def build(name, changes=None):
    return fm.build(name, changed(name, changes))


def warns_of_local(solution):
    return any("may be only local" in warning for warning in solution.warnings)


def jels(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(word) for word in words])
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def jels_json(*words):
    return json.loads(jels(*words, "--json").out)


def item_of(name, parameters, constraints=(), fix=None, extend=None):
    model = get_model(name)
    checked = read_parameters(model, parameters)
    return Item(model, checked, as_texts(constraints), fix or {}, as_extensions(extend))
