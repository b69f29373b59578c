"""What an outside solver finds around it: its libraries, and no stray file of options."""

import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from formulations.errors import InputError

INNER_IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")
_OPTION_FILES = ("ipopt.opt", "bonmin.opt", "couenne.opt", "pounce.opt", "scip.set")
_START_SECONDS = 10
_LOADER_FAILED = 126  # from this exit code on, the program did not run, or was killed


class CannotStart(InputError):
    """A solver's executable is there, but does not run."""


def ipopt_executable() -> str | None:
    """Where `idaes get-extensions` has put IPOPT, or else an `ipopt` on PATH."""
    folders = os.pathsep.join(map(str, _idaes_folders()))
    return shutil.which("ipopt", path=folders) or shutil.which("ipopt")


def _idaes_folders() -> list[Path]:
    homes = [os.environ.get("IDAES_DATA"), Path.home() / ".idaes"]
    homes += [Path(local, "idaes")] if (local := os.environ.get("LOCALAPPDATA")) else []
    return [Path(home, "bin").absolute() for home in homes if home]


@contextmanager
def libraries_of(executable: str | None) -> Iterator[None]:
    """IDAES keeps its solvers' libraries beside them, and `import idaes` has them searched."""
    folder = Path(executable).absolute().parent if executable else None
    names = ["PATH"] if os.name == "nt" else ["LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"]
    before = {name: os.environ.get(name) for name in names if folder in _idaes_folders()}
    for name, value in before.items():
        os.environ[name] = os.pathsep.join(filter(None, (value, str(folder))))
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def require_start(executable: str) -> None:
    remedy = "Install it again, with the libraries that it needs, or choose another solver."
    try:
        ended = _ask(executable, "-v")
    except subprocess.TimeoutExpired:
        return
    except OSError as error:
        raise CannotStart(f"{executable} cannot start: {error.strerror}. {remedy}") from None
    code = ended.returncode  # not every solver knows -v, but IPOPT does
    if not 0 <= code < (1 if Path(executable).stem == "ipopt" else _LOADER_FAILED):
        words = " ".join((ended.stderr or ended.stdout).split())[:300] or "no message"
        raise CannotStart(f"{executable} cannot start (exit code {code}): {words}. {remedy}")


@cache
def has_option(executable: str, option: str) -> bool:
    """Of an IPOPT, whose options depend on how it was built."""
    with suppress(OSError, subprocess.TimeoutExpired):
        return option in _ask(executable, "--print-options").stdout
    return False


def _ask(executable: str, flag: str) -> subprocess.CompletedProcess[str]:
    with libraries_of(executable):
        return subprocess.run(
            [executable, flag],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_START_SECONDS,
        )


@contextmanager
def away_from_option_files(options: Mapping[str, object]) -> Iterator[dict[str, object]]:
    """Leave a working folder whose files a solver would obey unasked.

    Yields the options, in which a file that the user has named is still the same file.
    """
    if not any(Path(name).exists() for name in _OPTION_FILES):
        yield dict(options)
        return
    files = {
        name: str(Path(value).absolute())
        for name, value in options.items()
        if name.endswith(("file", "file_name")) and isinstance(value, str) and value
    }
    with TemporaryDirectory() as folder, chdir(folder):
        yield {**options, **files}
