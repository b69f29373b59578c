"""Every command and snippet in the README and the docs runs, and the generated parts are current.

To rewrite the generated parts: python tests/test_docs.py
"""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT, jels

from formulations.models import MODEL_NAMES, get_model
from formulations.report.model_page import markdown_reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
GENERATED = "<!-- The rest is generated from the code by tests/test_docs.py. -->\n\n"


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are for a POSIX shell")
@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=page_name)
def test_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHON": sys.executable}
    shell = 'python() { "$PYTHON" "$@"; }; jels() { python -m formulations "$@"; }\n'
    snippets, printed = [], ""

    def run(*command):
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"
        return result.stdout + result.stderr

    for note, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            (tmp_path / note.removeprefix("file: ")).write_text(body, encoding="utf-8")
        elif note.startswith("output"):  # of the command that it names, or else of the last one
            if command := note.partition(" of: ")[2]:
                printed = run("bash", "-ec", shell + command)
            assert set(body.splitlines()) - {"..."} <= set(printed.splitlines())
        elif not note.startswith("not run: ") and language == "sh":
            printed = run("bash", "-eo", "pipefail", "-c", shell + body)
        elif not note.startswith("not run: ") and language == "python":
            snippets.append(body)
    run(sys.executable, "-c", "\n".join(snippets))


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


def test_the_tutorial_shows_the_example_file():
    source = (ROOT / "examples" / "backorders.py").read_text()
    assert source in (ROOT / "docs" / "your-own-model.md").read_text(encoding="utf-8")


def test_every_key_of_a_result_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    keys = re.findall(r'^  "(\w+)":', jels(MODEL_NAMES[0], "--json").out, re.MULTILINE)
    assert len(keys) > 15
    assert [key for key in keys if f"`{key}`" not in reference] == []


if __name__ == "__main__":
    for path, text in map(current_page, MODEL_NAMES):
        path.write_text(text, encoding="utf-8")
