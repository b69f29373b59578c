"""`solve_table`: a table of items in, the same table with a policy for each row out."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten
from formulations.inputs.features import Without
from formulations.inputs.ranges import with_decisions
from formulations.modeling.declaration import Formulation
from formulations.models import get_model
from formulations.solvers.request import Settings, as_extensions, as_texts

if TYPE_CHECKING:
    import pandas as pd

    from formulations.modeling.types import Extension


def solve_table(
    frame: pd.DataFrame | str | os.PathLike[str],
    model: str | Formulation,
    *,
    solver: str | None = None,
    constraints: Iterable[str] = (),
    fix: Mapping[str, object] | None = None,
    extend: Extension | Iterable[Extension] | None = None,
    certify: bool | None = None,
    time_limit: float | None = None,
    solver_options: Mapping[str, object] | None = None,
    parameters: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    without: Without = None,
    decide: Mapping[str, tuple[object, object] | str] | None = None,
    today: Mapping[str, object] | None = None,
    decimal: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Solve one item a row, from a DataFrame or a CSV, TSV, XLSX or Parquet file.

    The result has the table's index and columns, then `status`, `objective`, the policy, `case`,
    the parties' shares and `message`. A bad row gets the status `error`, and the others solve.

    `parameters` gives values or formulas for all rows, `columns` names the header of a parameter,
    `units` states the unit of its column, and `decimal` is the decimal mark of numbers written as
    text. `today` gives today's decisions, as values, headers or formulas, and adds the `saving`.

    `solver` defaults to the closed form where it applies. Other solvers take a row at a time, in
    `jobs` processes or on a Dask `scheduler`, and keep finished rows in the file `journal` until
    all are done. The rest is as in `solve`.

    The result's `attrs["working"]` shows the first item as it was understood. What looks wrong is
    raised as a `UserWarning`.

    A constraint with `sum(...)` is a limit that all rows share. The result's `attrs["shared"]` then
    has the `status`, the total `objective`, its `bound` and `gap`, and under `constraints` each
    limit's use and shadow price.

    >>> import pandas as pd
    >>> items = pd.DataFrame({"demand": [400, 1600], "ordering_cost": 50, "buyer_holding_cost": 4})
    >>> results = fm.solve_table(items, "two_level_credit", without=["defects", "credit"])
    >>> results["shipment_size"].round(9).tolist()
    [100.0, 200.0]
    """
    import pandas as pd

    from formulations.runtime.journal import remove_journal
    from formulations.tables.formats.files import read_table
    from formulations.tables.request import TableRequest
    from formulations.tables.solving.all_rows import solve_rows

    formulation = with_decisions(get_model(model), decide, decimal)
    if not isinstance(columns or {}, Mapping):
        raise InputError(f"columns is {shorten(columns)}. Give a mapping from names to headers.")
    request = TableRequest(
        model=formulation,
        solver=solver,
        settings=Settings(certify=certify, time_limit=time_limit, options=solver_options or {}),
        constraints=as_texts(constraints),
        fix=() if fix is None else fix,
        extensions=as_extensions(extend),
        parameters=() if parameters is None else parameters,
        columns=list((columns or {}).items()),
        units=() if units is None else units,
        without=without,
        today=() if today is None else today,
        decimal=decimal,
        jobs=jobs,
        scheduler=scheduler,
        journal=None if journal is None else Path(journal),
    )
    notes = []
    if isinstance(frame, str | os.PathLike):
        sheet = read_table(Path(frame), formulation)
        frame, notes = sheet.frame, sheet.notes
    elif not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The table is {shorten(frame)}. Give a pandas DataFrame or a file's path."
        )
    solved = solve_rows(frame, request)
    for note in (*notes, *solved.notes, *solved.warnings):
        warnings.warn(note, stacklevel=2)
    solved.frame.attrs["working"] = "\n".join(solved.rows.matching.readings)
    if not solved.stop:
        remove_journal(request.journal)
    return solved.frame
