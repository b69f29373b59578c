"""Python files that a user names on the command line: extensions, and models of their own."""

import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError, user_code_error
from formulations.modeling.declaration import Formulation
from formulations.modeling.types import Extension


def load_extension(path: str) -> Extension:
    """The file's function `extend`, or else its only public function."""
    names = _run(path)
    own = [
        value
        for name, value in names.items()
        if not name.startswith("_")
        and getattr(getattr(value, "__code__", 0), "co_filename", 0) == path
    ]
    function = names.get("extend", own[0] if len(own) == 1 else None)
    if not callable(function):
        raise InputError(f"{path} has no function `extend`. Add `def extend(model): ...` to it.")
    return function


def load_model(path: str) -> Formulation:
    """The file's `MODEL`, or else its only model that is no base of another."""
    names = _run(path)
    if isinstance(model := names.get("MODEL"), Formulation) and not model.package:
        return model
    found = {v for v in names.values() if isinstance(v, Formulation) and not v.package}
    found -= {model.base for model in found}
    if len(found) != 1:
        raise InputError(
            f"{path} defines {len(found)} models. Give it one `MODEL = fm.variant(...)` or "
            "`MODEL = fm.Formulation(...)`."
        )
    return found.pop()


def _run(path: str) -> dict[str, object]:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check its name.")
    try:
        with _importing_from(Path(path).resolve().parent):
            return runpy.run_path(path)
    except InputError:
        raise
    except Exception as error:
        raise user_code_error(error, path) from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a file import the modules beside it, as a script can, and forget them afterwards.

    cloudpickle sends a forgotten module's code by value, so that worker processes and a cluster
    need no copy of the file, and a journal notices when it has changed.
    """
    known = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        beside = {name for name in sys.modules.keys() - known if _lies_in(folder, name)}
        for name in list(sys.modules):
            if name.partition(".")[0] in beside:
                del sys.modules[name]
        sys.path.remove(str(folder))


def _lies_in(folder: Path, name: str) -> bool:
    """Whether an imported module or package is directly in the folder."""
    spec = getattr(sys.modules[name], "__spec__", None)
    places = spec and (spec.submodule_search_locations or [spec.origin])
    return any(place and Path(place).parent == folder for place in places or ())
