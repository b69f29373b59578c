"""Writing files, by one rule for all of them.

No file is replaced if it is an input or is write-protected. A side file, which the user did not
name, is replaced only if jels wrote it. After a crash or an error, a file is whole or unchanged.
"""

import errno
import os
import shutil
import stat
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from formulations.errors import InputError

SCHEMA = 1  # the version of the formats that users store

_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Make room, or write elsewhere."),
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
_USUAL_REMEDY = "Check that its folder exists and that no other program has it open."


def cannot_write(what: object, error: OSError) -> str:
    """Return the message that says why something could not be written, and what to do."""
    cause = os.strerror(error.errno) if error.errno else error
    return f"Cannot write {what}: {cause}. {_REMEDIES.get(error.errno or 0, _USUAL_REMEDY)}"


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn an OSError into an InputError which says that the file cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces `path` if the block succeeds.

    An existing file keeps its permissions. An OSError becomes an InputError.
    """
    check_replaceable(Path(path))
    target = Path(path).resolve()
    with writing(path), TemporaryDirectory(".partial", ".", target.parent) as folder:
        temporary = Path(folder, target.name)
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def check_path(path: Path, suffixes: Sequence[str]) -> None:
    """Raise InputError if `path` cannot be written, or has none of these `suffixes`.

    Call it before any long work, so that the result is not lost.
    """
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
    check_replaceable(path)


def check_side_file(path: Path, is_ours: Callable[[Path], bool], remedy: str) -> None:
    """Raise InputError unless a file that the user did not name is new, or was written by jels."""
    check_replaceable(path)
    with writing(path):
        if path.exists() and not is_ours(path):
            raise InputError(f"This would replace {path}, which jels did not write. {remedy}")


@contextmanager
def refusing_to_read(outputs: Collection[Path]) -> Iterator[None]:
    """Raise InputError if Python code, such as a user's model, opens one of these files to read."""
    watched = {os.path.realpath(path) for path in outputs}

    def on_event(event: str, details: tuple[object, ...]) -> None:
        is_file = event == "open" and watched and isinstance(details[0], str | os.PathLike)
        if (
            is_file
            and details[1] in ("r", "r+", "a+")
            and os.path.realpath(str(details[0])) in watched
        ):
            raise InputError(f"Your code reads {details[0]}, so give -o another file's name.")

    if watched:
        sys.addaudithook(on_event)  # for good, so it is switched off below
    try:
        yield
    finally:
        watched.clear()


def check_replaceable(path: Path) -> None:
    """Raise InputError unless `path` is new or an ordinary writable file, in a writable folder."""
    with writing(path), suppress(FileNotFoundError, NotADirectoryError):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "no ordinary file"
            raise InputError(f"Cannot write {path}: it is {kind}. Give a file's name.")
        # An administrator may write to anything, but the file's mode still says what is meant.
        if not (mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError(f"{path} is write-protected. Lift that, or choose another name.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} is missing or read-only. "
            "Create it, or choose another."
        )


def write_text(text: str, path: Path) -> None:
    """Write a text atomically, in UTF-8."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
