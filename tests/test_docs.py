"""Every command and snippet in the README and the docs runs, and the generated parts are current.

To rewrite the generated parts: python tests/test_docs.py
"""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
import textwrap

import pyomo.environ as pyo
import pytest
from support import ROOT, jels

import formulations as fm
from formulations.models import MODEL_NAMES, get_model
from formulations.report.model_page import markdown_reference
from formulations.studies.compare import Comparison

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
GENERATED = "<!-- The rest is generated from the code by tests/test_docs.py. -->\n\n"
PYTHON_ORDER = (
    "example solve Solution solve_table build compare sweep plot InputError variant Formulation "
    "Parameter Decision Quantity Rule Case term add_cost region by_case normal_cdf normal_loss "
    "exprel exprel2 geometric_sum"
)
INTERNAL = ("role", "known_as", "share_of", "package", "features", "omissions", "base")


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are for a POSIX shell")
@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=page_name)
def test_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "solve.py", tmp_path)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHON": sys.executable}
    shell = 'python() { "$PYTHON" "$@"; }; jels() { python -m formulations "$@"; }\n'
    snippets, printed = [], ""

    def run(*command):
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"
        return result.stdout + result.stderr

    def run_snippets():
        return run(sys.executable, "-c", "\n".join(snippets))

    for note, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            (tmp_path / note.removeprefix("file: ")).write_text(body, encoding="utf-8")
        elif note.startswith("output"):  # of the command that it names, or else of the last one
            if command := note.partition(" of: ")[2]:
                printed = run("bash", "-ec", shell + command)
            printed = run_snippets() if printed is None else printed
            assert set(body.splitlines()) - {"..."} <= set(printed.splitlines())
        elif not note.startswith("not run: ") and language == "sh":
            printed = run("bash", "-eo", "pipefail", "-c", shell + body)
        elif not note.startswith("not run: ") and language == "python":
            snippets.append(body)
            printed = None
    if snippets:
        run_snippets()


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def current_page(name):
    path = ROOT / "docs" / "models" / f"{name}.md"
    written = path.read_text(encoding="utf-8").split(GENERATED)[0]
    return path, written + GENERATED + markdown_reference(get_model(name))


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_model_page_is_current(name):
    path, expected = current_page(name)
    assert path.read_text(encoding="utf-8") == expected


def python_page():
    parts = [
        "# Python",
        GENERATED.replace("The rest", "This page").strip(),
        "The examples follow `import formulations as fm` and `import pyomo.environ as pyo`.",
    ]
    for name in sorted(fm.__all__, key=PYTHON_ORDER.split().index):
        thing = getattr(fm, name)
        words, _, example = inspect.getdoc(thing).partition(">>> ")
        lead, sections = split_docstring(words)
        parts += [f"## {name}", *signature(name, thing), lead, f"```pycon\n>>> {example}\n```"]
        parts += [as_markdown(title, body) for title, body in sections.items()]
        if name == "compare":
            _, of_result = split_docstring(inspect.getdoc(Comparison))
            parts.append(as_markdown("Attributes", of_result["Attributes"]))
    return ROOT / "docs" / "python.md", "\n\n".join(parts) + "\n"


def split_docstring(text):
    """Return the opening paragraphs, and the body of each section such as `Args:` by its title."""
    lead, *rest = re.split(r"^(Args|Attributes|Returns|Raises):\n", text, flags=re.MULTILINE)
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return lead.strip(), dict(zip(rest[::2], bodies, strict=True))


def entries(body):
    """Return the names and the text of each `name, name: text` in a section."""
    pairs = (" ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n(?=\S)", body))
    return [(names.split(", "), text) for names, text in pairs]


def as_markdown(title, body):
    if title == "Returns":
        return textwrap.fill(f"**Returns:** {' '.join(body.split())}", 100)
    if title == "Raises":
        errors = (f"**Raises `{names[0]}`:** {text}" for names, text in entries(body))
        return "\n\n".join(textwrap.fill(error, 100) for error in errors)
    rows = [f"| {'argument' if title == 'Args' else 'attribute'} | meaning |", "|---|---|"]
    for names, text in entries(body):
        rows.append(f"| `{'`, `'.join(names)}` | " + text.replace("|", r"\|") + " |")
    return "\n".join(rows)


def public_arguments(thing):
    return [p for p in inspect.signature(thing).parameters.values() if p.name not in INTERNAL]


def signature(name, thing):
    if name in ("Solution", "InputError"):
        return []
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in public_arguments(thing)])
    call = f"fm.{name}{plain}".replace("<factory>", "{}")
    return ["```text\n" + textwrap.fill(call, 80, subsequent_indent="    ") + "\n```"]


@pytest.mark.parametrize("name", fm.__all__)
def test_each_public_name_documents_its_arguments_and_result(name):
    thing = getattr(fm, name)
    _, sections = split_docstring(inspect.getdoc(thing).partition(">>> ")[0])
    listed = "\n".join(sections[title] for title in ("Args", "Attributes") if title in sections)
    documented = {word.lstrip("*") for names, _ in entries(listed) for word in names}
    arguments = {p.name for p in public_arguments(thing) if not p.name.startswith("_")}
    assert arguments <= documented
    assert inspect.isclass(thing) or "Returns" in sections or name == "add_cost"


def test_the_python_page_is_current():
    path, expected = python_page()
    assert path.read_text(encoding="utf-8") == expected


@pytest.mark.parametrize("name", fm.__all__)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(fm, name))
    example = doctest.DocTestParser().get_doctest(text, {"fm": fm, "pyo": pyo}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_every_page_is_in_the_index():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    assert [page for page in pages if f"({page})" not in index] == ["index.md"]


def test_the_tutorial_shows_the_example_file():
    source = (ROOT / "examples" / "backorders.py").read_text()
    assert source in (ROOT / "docs" / "your-own-model.md").read_text(encoding="utf-8")


def test_every_key_of_a_result_is_documented():
    python = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    reference += python.split("## Solution")[1].split("\n## ")[0]
    keys = re.findall(r'^  "(\w+)":', jels(MODEL_NAMES[0], "--json").out, re.MULTILINE)
    assert len(keys) > 15
    assert [key for key in keys if f"`{key}`" not in reference] == []


if __name__ == "__main__":
    for path, text in (*map(current_page, MODEL_NAMES), python_page()):
        path.write_text(text, encoding="utf-8")
    for name in MODEL_NAMES:
        sketch = fm.plot(name, fm.example(name), kind="stock")
        sketch.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=100)
