"""Loading the Python files that a user names on the command line: extensions and models."""

import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError, user_code_error
from formulations.modeling.declaration import Formulation, source_file
from formulations.modeling.types import Extension


def load_extension(path: str) -> Extension:
    """Run a file, and return its function `extend`, or else the one public function it defines."""
    names = _run_file(path)
    defined = [
        value
        for name, value in names.items()
        if not name.startswith("_") and source_file(value) == path
    ]
    function = names.get("extend", defined[0] if len(defined) == 1 else None)
    if not callable(function):
        raise InputError(f"{path} has no function `extend`. Add `def extend(model): ...` to it.")
    return function


def load_model(path: str) -> Formulation:
    """Run a file, and return its `MODEL`, or else its one model that is not another's base."""
    names = _run_file(path)
    if isinstance(model := names.get("MODEL"), Formulation) and not model.is_built_in:
        return model
    found = {v for v in names.values() if isinstance(v, Formulation) and not v.is_built_in}
    found -= {model.base for model in found}
    if len(found) != 1:
        raise InputError(
            f"{path} defines {len(found)} models. Give it one `MODEL = fm.variant(...)` or "
            "`MODEL = fm.Formulation(...)`."
        )
    return found.pop()


def _run_file(path: str) -> dict[str, object]:
    """Run a Python file, and return its global names. Any failure becomes an InputError."""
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
    need no copy of the file.
    """
    already_imported = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        new_modules = sys.modules.keys() - already_imported
        beside = {name for name in new_modules if _lies_in(folder, name)}
        for name in list(sys.modules):
            if name.partition(".")[0] in beside:
                del sys.modules[name]
        sys.path.remove(str(folder))


def _lies_in(folder: Path, name: str) -> bool:
    """Return whether an imported module or package is directly in the folder."""
    spec = getattr(sys.modules[name], "__spec__", None)
    places = spec and (spec.submodule_search_locations or [spec.origin])
    return any(place and Path(place).parent == folder for place in places or ())
