"""A file of finished tasks, from which an interrupted run resumes.

Each line is the JSON list `[key, result, writer]`. The writer names the code that computed the
result. Other code may give another result, so only this writer's entries are used.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from formulations import __version__
from formulations.errors import InputError
from formulations.runtime.files import check_replaceable, writing

TaskResult = dict[str, Any]  # plain data, which JSON can hold

_ENTRY_START = b'\n["'  # how every entry, and so every journal, begins
_LONGEST_NAME = 255  # in bytes, on the usual file systems


@cache
def this_writer() -> str:
    """Return the version with a hash of the source, which can change while the version does not."""
    digest = hashlib.blake2b(digest_size=6)
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()}"


def journal_beside(path: Path) -> Path | None:
    """Return the journal of the run that a file stands for, or None if its folder is read-only."""
    name = os.fsencode(f"{path.name}.journal")
    if len(name) > _LONGEST_NAME:
        name = f"{hashlib.blake2b(name, digest_size=8).hexdigest()}.journal".encode()
    return path.parent / os.fsdecode(name) if os.access(path.parent, os.W_OK) else None


def finished_tasks(journal: Path | None) -> dict[str, TaskResult]:
    """Return, by key, the results that this very code has written to the journal.

    Raises InputError if the file is not a journal.
    """
    if journal is None or not os.path.exists(journal):  # noqa: PTH110 - the name may be too long
        return {}
    if not _is_journal(journal):
        raise InputError(f"{journal} is in the way of this run's journal. Move or rename it.")
    results = {}
    with journal.open("rb") as lines:
        for line in lines:
            try:
                key, result, writer = json.loads(line)
            except (ValueError, TypeError, RecursionError):
                continue  # torn by a crash: that task runs again
            if writer == this_writer():
                results[key] = result
    return results


@contextmanager
def journal_appender(journal: Path | None) -> Iterator[Callable[[str, TaskResult], object]]:
    """Yield a function that appends a key and its result to the journal, without buffering.

    Without a journal, the function does nothing. A journal that is still empty at the end is
    deleted.
    """
    if journal is None:
        yield lambda key, result: None
        return
    check_replaceable(journal)
    with writing(journal):
        file = journal.open("ab", buffering=0)

    def append(key: str, result: TaskResult) -> None:
        with writing(journal):
            # The line break comes first, so that an entry never continues a torn line.
            file.write(b"\n" + json.dumps([key, result, this_writer()]).encode())

    try:
        yield append
    finally:
        nothing_kept = file.tell() == 0
        file.close()
        if nothing_kept:
            journal.unlink(missing_ok=True)


def remove_journal(journal: Path | None) -> None:
    """Delete the journal of a finished run. A file that is not a journal is left alone."""
    if journal is not None and _is_journal(journal) and journal.stat().st_mode & 0o222:
        journal.unlink()


def _is_journal(path: Path) -> bool:
    """Return whether the file starts like a journal. An empty file counts as one."""
    try:
        with path.open("rb") as file:
            return _ENTRY_START.startswith(file.read(len(_ENTRY_START)))
    except OSError:
        return False
