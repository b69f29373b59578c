"""Every command and snippet in the README and the docs runs, and the generated parts are current.

A comment on the line above a block says how to treat it:

    <!-- file: NAME -->      the block is a file, which later blocks may read
    <!-- output -->          it is all that the last block printed, with `...` for skipped lines
    <!-- exit code: 3 -->    each of its commands ends with that code, and not with 0
    <!-- not run: WHY -->

To rewrite the generated parts: python tests/test_docs.py
"""

import doctest
import inspect
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import textwrap
from contextlib import redirect_stderr, redirect_stdout

import pyomo.environ as pyo
import pytest
from support import ROOT, jels

import formulations as fm
from formulations.cli import main
from formulations.models import ALL_NAMES, MODEL_NAMES, get_model
from formulations.report.model_page import markdown_reference
from formulations.studies.compare import Comparison

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# A call of jels in which a shell would do nothing but split the words and remove their quotes.
PLAIN_COMMAND = re.compile(
    r"""(?:jels|python solve\.py)(?P<arguments>(?: (?:[\w=:,./%+-]|'[^']*'|"[^"$`\\]*")*)*)"""
)
SCRIPTS = sysconfig.get_path("scripts")
GENERATED = "<!-- The rest is generated from the code by tests/test_docs.py. -->\n\n"
PYTHON_ORDER = (
    "example solve Solution solve_table build compare sweep plot InputError variant Formulation "
    "Parameter Decision Quantity Rule Case Feature term add_cost region by_case normal_cdf "
    "normal_loss normal_quantile exprel exprel2 geometric_sum"
)
INTERNAL = ("role", "package", "omissions", "base")


def page_name(page):
    return str(page.relative_to(ROOT))


def run_in_process(function, *arguments):
    """Return a function's result, and both of its streams in the order that a terminal shows."""
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        return function(*arguments), printed.getvalue()


def run_process(*words):
    """Return a program's exit code, and both of its streams in the order that a terminal shows."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    result = subprocess.run(
        words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    return result.returncode, result.stdout


def run_command(command):
    """Return a command's exit code and output. Only one that needs a shell gets a process."""
    if plain := PLAIN_COMMAND.fullmatch(command):
        return run_in_process(main, shlex.split(plain["arguments"]))
    if not shutil.which("bash"):
        pytest.skip("the command is for a POSIX shell")
    python = f'python() {{ {shlex.quote(sys.executable)} "$@"; }}'
    alias = 'jels() { python -m formulations "$@"; }'
    return run_process("bash", "-eo", "pipefail", "-c", f"{python}; {alias}; {command}")


def run_commands(block, exit_code):
    """Run the commands of a block, which must each end with `exit_code`. Return their output."""
    outputs = []
    for command in block.replace("\\\n", "").splitlines():
        code, printed = run_command(command)
        assert code == exit_code, f"{command}\n{printed}"
        outputs.append(printed)
    return "".join(outputs)


def shows(shown, printed):
    """Tell whether `shown` is the printed text, line for line, with `...` for any lines skipped."""
    lines = (r"(?:.*\n)*" if s == "..." else re.escape(s) + "\n" for s in shown.splitlines())
    return re.fullmatch("".join(lines), printed) is not None


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=page_name)
def test_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "solve.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}  # a page's snippets are one script
    printed = ""
    for note, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        kind, _, detail = note.partition(": ")
        if kind == "file":
            (tmp_path / detail).write_text(body, encoding="utf-8")
        elif kind == "output":
            assert shows(body, printed), f"The page shows:\n{body}\nThe output is:\n{printed}"
        elif kind != "not run" and language == "sh":
            printed = run_commands(body, int(detail) if kind == "exit code" else 0)
        elif kind != "not run" and language == "python":
            _, printed = run_in_process(exec, body, names)


def test_shown_output_keeps_its_order_and_marks_what_it_skips():
    printed = "a\nb\nc\n"
    assert all(shows(shown, printed) for shown in (printed, "a\n...\nc", "...\nb\n..."))
    assert not any(shows(shown, printed) for shown in ("a\nc", "a\nb", "...\nc\n...\na\n..."))


@pytest.mark.parametrize(
    "program",
    [[sys.executable, ROOT / "solve.py"], [shutil.which("jels", path=SCRIPTS)]],
    ids=["solve.py", "jels"],
)
def test_a_real_process_gives_the_same_output_and_exit_code(program):
    if None in program:
        pytest.skip("jels is not installed")
    words = ["partial_credit", "--solver", "paper"]
    code, printed = run_process(*program, *words)
    assert code == 3
    assert (code, printed) == run_in_process(main, words)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def current_page(name):
    path = ROOT / "docs" / "models" / f"{name}.md"
    written = path.read_text(encoding="utf-8").split(GENERATED)[0]
    return path, written + GENERATED + markdown_reference(get_model(name))


@pytest.mark.parametrize("name", ALL_NAMES)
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
    for path, text in (*map(current_page, ALL_NAMES), python_page()):
        path.write_text(text, encoding="utf-8")
    for name in MODEL_NAMES:
        sketch = fm.plot(name, fm.example(name), kind="stock")
        sketch.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=100)
