"""Run a solver that is a separate program: with its libraries, and without stray option files."""

import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from formulations.errors import InputError

INNER_IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")  # for the IPOPT in SCIP and MAiNGO
_OPTION_FILES = ("ipopt.opt", "bonmin.opt", "couenne.opt", "pounce.opt", "scip.set")
_START_SECONDS = 10
_LOADER_FAILED = 126  # from this exit code on, the program did not run, or was killed


class CannotStart(InputError):
    """A solver's executable or plug-in package is there, but does not run."""


def ipopt_executable() -> str | None:
    """Return the path of the IPOPT from `idaes get-extensions`, or else of an `ipopt` on PATH."""
    folders = os.pathsep.join(map(str, _idaes_folders()))
    return shutil.which("ipopt", path=folders) or shutil.which("ipopt")


def _idaes_folders() -> list[Path]:
    """Return the folders in which IDAES may have installed its solvers."""
    homes = [os.environ.get("IDAES_DATA"), Path.home() / ".idaes"]
    if windows_data := os.environ.get("LOCALAPPDATA"):
        homes.append(Path(windows_data, "idaes"))
    return [Path(home, "bin").absolute() for home in homes if home]


@contextmanager
def libraries_of(executable: str | None) -> Iterator[None]:
    """Put the folder of an IDAES executable on the library path, until the `with` block ends.

    IDAES keeps its solvers' libraries beside them, and relies on `import idaes` to do this. For
    any other executable, nothing changes.
    """
    folder = Path(executable).absolute().parent if executable else None
    names = ["PATH"] if os.name == "nt" else ["LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"]
    before = {name: os.environ.get(name) for name in names if folder in _idaes_folders()}
    for name, value in before.items():
        os.environ[name] = os.pathsep.join(filter(None, (value, str(folder))))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def check_starts(executable: str) -> None:
    """Ask a solver for its version, and raise CannotStart if the program does not run."""
    remedy = "Install it again, with the libraries that it needs, or choose another solver."
    try:
        process = _run_with_flag(executable, "-v")
    except subprocess.TimeoutExpired:
        return
    except OSError as error:
        raise CannotStart(f"{executable} cannot start: {error.strerror}. {remedy}") from None
    # IPOPT knows -v, so it must succeed. Another solver may refuse the flag, and still work.
    first_bad_code = 1 if Path(executable).stem == "ipopt" else _LOADER_FAILED
    code = process.returncode
    if not 0 <= code < first_bad_code:
        output = " ".join((process.stderr or process.stdout).split())[:300] or "no message"
        raise CannotStart(f"{executable} cannot start (exit code {code}): {output}. {remedy}")


@cache
def ipopt_has_option(executable: str, option: str) -> bool:
    """Return whether an IPOPT executable knows an option, which depends on how it was built."""
    with suppress(OSError, subprocess.TimeoutExpired):
        return option in _run_with_flag(executable, "--print-options").stdout
    return False


def _run_with_flag(executable: str, flag: str) -> subprocess.CompletedProcess[str]:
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
    """Work in an empty folder, if the current one has a file of options that a solver would obey.

    Yields the options to use there. Those that name a file have its absolute path.
    """
    if not any(Path(name).exists() for name in _OPTION_FILES):
        yield dict(options)
        return
    absolute_paths = {
        name: str(Path(value).absolute())
        for name, value in options.items()
        if name.endswith(("file", "file_name")) and isinstance(value, str) and value
    }
    with TemporaryDirectory() as folder, chdir(folder):
        yield {**options, **absolute_paths}
