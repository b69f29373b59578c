"""Atomic writes: after a crash or an error, a file is either complete or unchanged."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError

SCHEMA = 1  # the version of the formats that users store


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    An existing file keeps its permissions. An OSError becomes an InputError.
    """
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        temporary.touch()
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder exists and "
            "that no other program has it open."
        ) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def check_path(path: Path, suffixes: Sequence[str]) -> None:
    """Raise InputError if `path` cannot be written, or has none of these `suffixes`.

    Call it before any long work, so that the result is not lost.
    """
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
    """Write a text atomically, in UTF-8."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
