"""The files that `sweep`, `plot` and `report` write."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.io.files import atomic_write


def check_path(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse, before any long work, a file that could not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long
        raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} is missing or read-only. "
            "Create it, or choose another."
        )


def write_text(text: str, path: Path) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")


def write_figure(figure: Any, path: Path) -> None:
    from formulations.report.figures import rendered

    with atomic_write(path) as temporary:
        temporary.write_bytes(rendered(figure, path.suffix.lower()[1:]))
