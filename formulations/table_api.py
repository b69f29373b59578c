"""`solve_table`: a table of items in, the same table with a policy for each row out."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.errors import InputError, shorten
from formulations.inputs.arguments import with_plain_arguments
from formulations.inputs.features import Without
from formulations.inputs.items import with_decisions
from formulations.inputs.quantities import check_decimal_mark
from formulations.modeling.declaration import Formulation
from formulations.models import get_model
from formulations.solvers.request import Settings, as_extensions, as_texts

if TYPE_CHECKING:
    import pandas as pd

    from formulations.modeling.types import Extension


@with_plain_arguments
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
    group: str | None = None,
    common: Mapping[str, tuple[object, object] | str] | None = None,
    common_cost: str | None = None,
    convert: Mapping[str, object] | None = None,
    accept: Iterable[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Find the best policy for each row of a table of items.

    Columns are matched to the model's parameters by their headers, and units such as `Monthly
    usage` or `30 days` are converted. A bad row gets the status `error`, and the others are still
    solved. If the meaning of a column is not settled, nothing is solved. What is odd but settled
    is reported as a `UserWarning`.

    Args:
        frame: The table, as a DataFrame or as the path of a CSV, TSV, XLSX or Parquet file.
        model: The name of a built-in model, or a `Formulation`.
        solver: The name of a solver, such as `"ipopt"` or `"scip"`, which takes one row at a time.
            By default the array search takes all rows at once, and IPOPT any that it cannot.
        constraints: Constraints as text, which may name a row's own columns, such as
            `"shipment_size <= truck_capacity"`. One with `sum(...)` is a limit that all rows
            share, such as `"sum(volume * shipment_size) <= 5000"`.
        fix: Values at which to hold decisions or derived figures in every row, such as
            `{"shipments": 2}`.
        extend: A function, or several, that edits the Pyomo model of each row before it is solved.
        certify: Whether to prove each optimum. By default every row is proven, unless the solver
            is `"closed-form"` or `"paper"` and there are no constraints.
        time_limit: The seconds for each row that a solver takes, by default 50. If rows share a
            limit or a decision, they are for the whole table, which by default has no limit.
        solver_options: Options that are passed on to the solver, by its own names for them.
        parameters: A value or a formula for some parameters, which holds in all rows, such as
            `{"ordering_cost": 100, "demand": "12 * monthly_sales"}`.
        columns: The column of some parameters, by its header or position, such as
            `{"demand": "Bedarf"}` or `{"demand": "#4"}`.
        units: The unit of some columns, by the name of the parameter or the column, such as
            `{"defect_rate": "%"}`. It overrides the unit in the header.
        without: The features to switch off, such as `["defects", "credit"]`. Their parameters then
            need no columns.
        decide: The parameters to optimise as decisions, each with its range, such as
            `{"setup_cost": (20, 200)}` or `{"setup_cost": "20:200"}`.
        today: The policy in use, as a value, a header or a formula for some of its figures, such
            as `{"shipment_size": "Current qty"}`. The result then has the saving against it.
        group: The header of a column, each of whose values is a problem of its own. A shared limit
            then holds for each group.
        common: One decision that all rows of a group take together, with its range, such as
            `{"base": ("3 days", "2 years")}`. It is a parameter, a figure, or a new name for the
            constraints to use.
        common_cost: What each group pays a year, as a formula of the common decision and of columns
            that are constant in the group, such as `"major_cost / base"`.
        convert: How many of the demand's units make one of another unit of goods, or what a
            currency is worth, such as `{"case": "case_pack", "JPY": 0.0067}`.
        accept: What is right as it stands, in the words that an error offers: `["net terms"]`.
        decimal: The decimal mark of numbers that are written as text, `"."` or `","`. By default
            it is inferred from the table.
        encoding, sheet, delimiter: For a file, the encoding of a text that is not Unicode, the
            workbook's sheet that holds the items, and the mark between cells.
        jobs: The number of processes, which share out the rows.
        scheduler: The address of a Dask scheduler, whose workers then solve the rows.
        journal: A file that keeps the rows that a solver finishes, so that the same call resumes an
            interrupted run. It is deleted once the run is complete.

    Returns:
        The table with its own index and columns, followed by `status`, `objective`, the figures of
        the policy, `case`, each party's share of the objective, and `message`. For a file, the
        index holds the row numbers that a spreadsheet shows. `attrs["working"]` shows how the
        first item was read. With a shared limit, `attrs["shared"]` has the `status`, the total
        `objective`, its `bound` and `gap`, and under `constraints` each limit's usage and shadow
        price. With groups or a common decision, `attrs["groups"]` has those for each `group`, with
        its `common` decision, `common_cost` and `saving`. For `purchasing`, `attrs["worth"]` has
        what the cash discounts and the price breaks are worth a year.

    Raises:
        InputError: If an argument is invalid, or the table as a whole cannot be used. For example,
            the file cannot be read, a parameter has no column, or a column's unit is unclear.
            It then lists every question, with the flags that answer it. `--unit` is `units` here,
            `--set` is `parameters`, and `--column` is `columns`.

    >>> import pandas as pd
    >>> items = pd.DataFrame({"demand": [400, 1600], "ordering_cost": 50, "buyer_holding_cost": 4})
    >>> results = fm.solve_table(items, "two_level_credit", without=["defects", "credit"])
    >>> results["shipment_size"].round(9).tolist()
    [100.0, 200.0]
    """
    # Imported here, so that looking up this function does not load pandas and Arrow.
    import pandas as pd

    from formulations.runtime.journal import remove_journal
    from formulations.shared_limits.whole_table import WholeTable
    from formulations.tables.formats.files import read_table
    from formulations.tables.request import TableRequest

    check_decimal_mark(decimal)
    formulation = with_decisions(get_model(model), decide, decimal)
    if not isinstance(columns or {}, Mapping):
        raise InputError(f"columns is {shorten(columns)}. Give a mapping from names to headers.")
    if not isinstance(journal, str | os.PathLike | None):
        raise InputError(f"journal is {shorten(journal)}. Give a file's path.")
    file = None
    for name, given in (("encoding", encoding), ("sheet", sheet), ("delimiter", delimiter)):
        if given is not None and not (
            isinstance(given, str) and isinstance(frame, str | os.PathLike)
        ):
            raise InputError(
                f"{name} is {shorten(given)}. Give a text, and only with a file's path."
            )
    if isinstance(frame, str | os.PathLike):
        file = read_table(Path(frame), formulation, sheet, encoding, delimiter)
        frame = file.frame
    elif not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The table is {shorten(frame)}. Give a pandas DataFrame or a file's path."
        )
    request = TableRequest(
        model=formulation,
        solver=solver,
        settings=Settings(certify=certify, time_limit=time_limit, options=solver_options or {}),
        constraints=as_texts(constraints),
        fix=() if fix is None else fix,
        extensions=as_extensions(extend),
        parameters=() if parameters is None else parameters,
        columns=[(str(name), header) for name, header in (columns or {}).items()],
        units=() if units is None else units,
        without=without,
        today=() if today is None else today,
        decimal=decimal,
        jobs=jobs,
        scheduler=scheduler,
        journal=None if journal is None else Path(journal),
        convert=convert or (),
        accept=(accept,) if isinstance(accept, str) else tuple(map(str, accept or ())),
        group=group,
        file=file,
    )
    solved = WholeTable(frame, request.with_common(common, common_cost)).solve()
    for warning in solved.all_warnings:
        warnings.warn(warning, stacklevel=3)
    solved.frame.attrs["working"] = "\n".join(solved.rows.matching.working)
    reports = {"groups": solved.groups, "worth": solved.worth}
    solved.frame.attrs |= {key: report for key, report in reports.items() if report}
    if not solved.stop:
        remove_journal(request.journal)
    return solved.frame
