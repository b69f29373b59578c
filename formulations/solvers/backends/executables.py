"""Find and run a solver that is a separate program, on PATH or in IDAES's folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from functools import cache
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from pyomo.common.tee import TeeStream
from pyomo.solvers.plugins.solvers.ASL import ASL

from formulations.errors import InputError
from formulations.modeling.types import Foreign

INNER_IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")  # for the IPOPT in SCIP and MAiNGO
_OPTION_FILES = ("ipopt.opt", "bonmin.opt", "couenne.opt", "pounce.opt", "scip.set")
_START_SECONDS = 10
_SECONDS_TO_STOP = 1  # in which an interrupted program may still write its best point
_LOADER_FAILED = 126  # from this exit code on, the program did not run, or was killed


class CannotStart(InputError):
    """A solver's executable or plug-in package is there, but does not run."""


class AmplProgram(ASL):
    """Pyomo's interface to any AMPL executable, which here also keeps to a wall-clock limit.

    AMPL has no common option for time, so Pyomo passes none, and kills a program that overruns.
    This interrupts it instead, as Ctrl-C would, upon which a solver writes its best point.
    """

    def _execute_command(self, command: Foreign) -> list[object]:
        log = StringIO()
        with (
            TeeStream(log, *([sys.stdout] if self._tee else [])) as tee,
            subprocess.Popen(
                command.cmd, env=command.env, stdout=tee.STDOUT, stderr=tee.STDERR
            ) as process,
        ):
            try:
                process.wait(self._timelimit)
            except subprocess.TimeoutExpired:
                with suppress(ValueError):  # Windows has no such signal
                    process.send_signal(signal.SIGINT)
                if process.wait(_SECONDS_TO_STOP):  # the signal has ended it without a point
                    raise
            finally:
                process.kill()
        return [process.returncode, log.getvalue()]


def in_idaes(name: str) -> str | None:
    """Return the path of a program that `idaes get-extensions` has installed, or else None."""
    return shutil.which(name, path=os.pathsep.join(map(str, _idaes_folders())))


def find_executable(name: str) -> str | None:
    """Return the path of a program on PATH, or else in IDAES's folder, or else None."""
    return shutil.which(name) or in_idaes(name)


def _idaes_folders() -> list[Path]:
    """Return the folders in which IDAES may have installed its solvers."""
    homes = [os.environ.get("IDAES_DATA"), Path.home() / ".idaes"]
    if windows_data := os.environ.get("LOCALAPPDATA"):
        homes.append(Path(windows_data, "idaes"))
    return [Path(home, "bin").absolute() for home in homes if home]


@contextmanager
def libraries_of(executable: str | None) -> Iterator[None]:
    """Put an IDAES executable's folder on PATH and the library path, until the `with` block ends.

    IDAES keeps its solvers' libraries beside them, and relies on `import idaes` to do this. For
    any other executable, nothing changes.
    """
    folder = Path(executable).absolute().parent if executable else None
    names = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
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
def ipopt_option_names(executable: str) -> set[str]:
    """Return the options that an IPOPT executable lists, which depend on how it was built."""
    with suppress(OSError, subprocess.TimeoutExpired):
        listing = _run_with_flag(executable, "--print-options").stdout
        return set(re.findall(r"^\w+", listing, re.MULTILINE))
    return set()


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
