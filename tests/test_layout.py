"""The architecture that docs/architecture.md describes."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

import pytest
from support import ROOT

import formulations as fm
from formulations.modeling.record import party_totals
from formulations.models import MODEL_NAMES, get_model

PACKAGE = ROOT / "formulations"
LAYERS = """__version__ errors runtime modeling closed_form models inputs solvers tables
    shared_limits studies plots report table_api api cli"""
LEVELS = {name: level for level, name in enumerate(LAYERS.split())}
FILES = {
    path.relative_to(PACKAGE).with_suffix("").parts: path.read_text(encoding="utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}


@cache
def imports(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def test_imports_run_one_way():
    wrong = [
        (parts, name)
        for parts, source in FILES.items()
        if not parts[0].startswith("__")
        for name in imports(source)
        if name.startswith("formulations.")
        and (layer := name.split(".")[1]) != parts[0]
        and LEVELS[layer] >= LEVELS[parts[0]]
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {}
    for parts, source in FILES.items():
        names = [tuple(name.split(".")[1:]) for name in imports(source) if "formulations." in name]
        graph[parts] = {name if name in FILES else name[:-1] for name in names} & FILES.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_no_two_classes_share_a_name():
    names = Counter(re.findall(r"^class (\w+)", "\n".join(FILES.values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("page", ["architecture.md", "methods.md"])
def test_the_guides_to_the_code_name_only_what_exists(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    paths = [path.as_posix() for top in (PACKAGE, ROOT / "tests") for path in top.rglob("*.py")]
    modules = re.findall(r"`([\w/]+\.py)`", text)
    assert [m for m in modules if not any(path.endswith(f"/{m}") for path in paths)] == []
    words = set(re.findall(r"\w+", "\n".join(FILES.values())))
    names = set(re.findall(r"`((?:[A-Z][a-z]+){2,}|[a-z]+(?:_[a-z]+)+)`", text))
    assert names - words == set()


def test_no_module_uses_anothers_private_names():
    assert [
        n for source in FILES.values() for n in imports(source) if "._" in n and "__" not in n
    ] == []


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_nothing_generic_knows_a_model_by_name(name):
    knowing = {
        parts[:2]
        for parts, source in FILES.items()
        if name in re.sub(r"(>>>|\.\.\.) .*", "", source)
    }
    assert knowing <= {("models", name), ("models", "__init__"), ("models", "purchasing")}


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_formulation_and_closed_form_share_no_algebra(name):
    def reached(parts):
        modules = {tuple(n.split(".")[1:-1]) for n in imports(FILES[parts])} & set(FILES)
        return modules.union(*map(reached, modules))

    shared = reached(("models", name, "formulation")) & reached(("models", name, "closed_form"))
    assert shared <= {("errors",), *(("modeling", m) for m in ("declaration", "types", "parsing"))}


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_formulation_holds_the_whole_minlp(name):
    model = get_model(name)
    formulation = model.module("formulation")
    assert (model.sense, model.equations) == (formulation.SENSE, formulation.equations)
    source = FILES["models", name, "formulation"]
    assert [d.symbol for d in model.decisions] == re.findall(r'Decision\("\w+", "(\w+)"', source)
    assert [case.number for case in model.cases] == re.findall(r'Case\("(.+?)"', source)
    totals = re.search(rf"# The objective is .* {model.measure} a year, (.*)\.", source)[1]
    block = fm.build(name, fm.example(name))
    assert totals == " + ".join(f"b.{party}" for party in sorted(party_totals(block)))


def test_types_are_named():
    assert sum(len(re.findall(r"\bAny\b", source)) for source in FILES.values()) < 150


def test_the_public_names():
    assert set(fm.__all__) == {
        *("build", "solve", "example", "solve_table", "compare", "sweep", "plot"),
        *("Solution", "InputError", "Formulation", "Parameter", "Decision", "Quantity", "Rule"),
        *("variant", "add_cost", "Case", "term", "region", "by_case", "normal_cdf", "normal_loss"),
        *("normal_quantile", "Feature"),
        *("exprel", "exprel2", "geometric_sum"),
    }
    assert all(callable(getattr(fm, name)) for name in fm.__all__)
