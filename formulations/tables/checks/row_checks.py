"""Reading the parameters and constraint columns of all rows, and checking them as arrays.

The rules are those for a single item, so a row gets the same errors and warnings as it would alone.
"""

from collections.abc import Mapping

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs.entries import in_dependency_order, parameters_in
from formulations.inputs.items import read_fix
from formulations.inputs.parameters import defaults, range_rules, warning_rules
from formulations.inputs.payment_terms import CREDIT_PERIOD, weighs_discount
from formulations.inputs.written_units import UnitScale, powers_of
from formulations.modeling import units
from formulations.modeling.declaration import Rule, Values, limit_value
from formulations.modeling.parsing import parse_formula
from formulations.modeling.types import Mask
from formulations.tables.checks.mixed_units import settle_units, typed_use
from formulations.tables.checks.unit_checks import unit_question
from formulations.tables.columns.formula_columns import read_operands
from formulations.tables.columns.matching import Source
from formulations.tables.formats.cells import Numbers
from formulations.tables.formats.layout import EXTRA_CELLS
from formulations.tables.questions import Question
from formulations.tables.rows import GoodsUse, Rows, fails, group_by_masks

_TOO_MANY_CELLS = (
    "The row has more cells than the header, so its values may be in the wrong columns. Put "
    "quotation marks around any cell that contains the delimiter, such as a comma."
)


def read_parameter_columns(rows: Rows, formula_sources: Mapping[str, Source]) -> None:
    """Fill in `rows.parameters` from columns, values, defaults and formulas, and check each row.

    `formula_sources` has the columns that the formulas name. A parameter that has no usable
    column is NaN.
    """
    for header, cells in rows.frame.items():
        if isinstance(header, str) and header == EXTRA_CELLS:
            rows.refuse(np.flatnonzero(cells.notna() & (cells != "")), [header], _TOO_MANY_CELLS)
    blanks: dict[str, Mask] = {}  # of each column that has been read, by header
    columns = _read_own_columns(rows, blanks)
    unknown = dict.fromkeys(rows.matching.needed, np.nan)
    for name, value in {**unknown, **defaults(rows.model), **rows.set_values}.items():
        if name not in columns:
            rows.parameters[name] = np.full(len(rows.frame), value)
    for name in rows.formulas:
        _read_formula_columns(rows, name, formula_sources, blanks)
    for name, numbers in columns.items():
        _record_use(rows, name, numbers)
    for name, scale in rows.set_units.items():  # such as `12000 JPY`
        p, values = rows.model.by_alias[name], rows.parameters[name]
        use = typed_use("--set", p, scale, values)
        rows.goods_uses.append(use._replace(is_demand=p.unit == units.UNITS_PER_YEAR))
        if scale.currency in rows.conversions or scale.noun in rows.conversions:
            rows.computed[name] = values
    if CREDIT_PERIOD in rows.model.decided and weighs_discount(
        rows.model.parameters, CREDIT_PERIOD
    ):
        for at in rows.matching.candidates[CREDIT_PERIOD]:  # its terms still give their discount
            source = Source(at, rows.matching.headers[at], units.YEARS, UnitScale())
            numbers = rows.read_for_comparison(at, units.YEARS)
            rows.goods_uses.append(GoodsUse(CREDIT_PERIOD, source, numbers, 0))
    settle_units(rows)
    for group, headers in group_by_masks({h: blank for h, blank in blanks.items() if blank.any()}):
        rows.refuse(group, headers, "No value. Fill it in.")
    with np.errstate(all="ignore"):
        _compute_formulas(rows)
        for name, stand_in in rows.removed.values(rows.parameters).items():
            rows.parameters[name] = np.full(len(rows.frame), stand_in)
        rows.parameters = {p.name: rows.parameters[p.name] for p in rows.model.parameters}
        _warn_of_overridden_columns(rows)
        _apply_model_rules(rows)


def _read_own_columns(rows: Rows, blanks: dict[str, Mask]) -> dict[str, Numbers]:
    """Read each parameter that has a column into `rows.parameters`, and return those columns.

    A blank cell gets the parameter's default, if it has one.
    """
    default_values = defaults(rows.model)
    columns, is_shifted = {}, ~rows.valid
    filled_in: dict[object, list[str]] = {}  # by a default, the headers of the columns that take it
    for name, source in rows.sources.items():
        if name not in rows.matching.needed:
            continue
        parameter = rows.model.by_alias[name]
        numbers = columns[name] = rows.read(source)
        numbers.values[is_shifted] = np.nan  # such a row says nothing of the column's unit
        # A column in its own parameter's formula is questioned there.
        if name not in rows.formulas and (ask := unit_question(rows, parameter, source, numbers)):
            rows.ask(ask)
        if name in default_values and numbers.blank.any():
            numbers.values[numbers.blank] = default_values[name]
            numbers.blank[:] = False
            filled_in.setdefault(parameter.default, []).append(shorten(source.header))
        _record_bad_cells(rows, source, numbers, blanks)
        rows.parameters[name] = numbers.values
    rows.matching.working += [
        f"A blank cell in column {' or '.join(headers)} is the default, {default}."
        for default, headers in filled_in.items()
    ]
    return columns


def _read_formula_columns(
    rows: Rows, name: str, formula_sources: Mapping[str, Source], blanks: dict[str, Mask]
) -> None:
    """Read the columns in the formula of the parameter `name` into `rows.operands`."""
    formula = rows.formulas[name]
    sources = {w: formula_sources[w] for w in sorted(formula.names() & formula_sources.keys())}
    own = rows.sources.get(name) if name in rows.matching.needed else None
    if own:  # in `demand=12 * demand`, a column `Monthly usage` must not be converted twice
        words = [w for w, p in parameters_in(formula, rows.model).items() if p == name]
        sources = dict.fromkeys(words, own) | sources
    rows.operands[name] = read_operands(rows, [formula], sources, rows.model.by_alias[name])
    for source, numbers, _ in rows.operands[name].values():
        if source is own:  # a blank cell has its default
            numbers.values[numbers.blank] = rows.parameters[name][numbers.blank]
        _record_bad_cells(rows, source, numbers, blanks)


def _record_bad_cells(
    rows: Rows, source: Source, numbers: Numbers, blanks: dict[str, Mask]
) -> None:
    """Give an error to each row with an unreadable cell, and add the blank cells to `blanks`.

    Each column counts once, though a formula may read a parameter's column again.
    """
    if source.header not in blanks:
        blanks[source.header] = numbers.blank
        for row, error in numbers.errors.items():
            rows.refuse(row, [source.header], error)


def _record_use(rows: Rows, name: str, numbers: Numbers) -> None:
    """Record a parameter's column, so that its goods and its currency are compared with others'."""
    p = rows.model.by_alias[name]
    # A pack size in a formula converts the parameter only if the model never sees the column's
    # own numbers, since only formulas use the parameter.
    only_in_formulas = any(p.symbol in f.values for f in rows.removed.features.values())
    is_converted = name in rows.converted_parameters and only_in_formulas
    power = 0 if is_converted else powers_of(p.unit).goods
    if name not in rows.formulas:
        is_demand = p.unit == units.UNITS_PER_YEAR
        rows.goods_uses.append(GoodsUse(name, rows.sources[name], numbers, power, is_demand))


def _compute_formulas(rows: Rows) -> None:
    """Evaluate the parameters' formulas, each after those that it uses.

    A row in which a formula has no finite value gets an error.
    """
    for name, formula in in_dependency_order(rows.formulas, rows.model):
        values, has_inputs = rows.evaluate(formula, rows.operands[name])
        error = (
            f"The formula of {name} has no finite value in this row, as happens when it divides "
            "by 0. Check the row's numbers."
        )
        rows.refuse(has_inputs & np.isnan(values), [], error)
        rows.parameters[name] = rows.computed[name] = values


def _warn_of_overridden_columns(rows: Rows) -> None:
    """Warn of the rows in which `--set` replaces a different value in the parameter's column."""
    overridden = rows.matching.overridden | {
        name: source for name, source in rows.sources.items() if name not in rows.matching.needed
    }
    for name, source in overridden.items():
        if source.position in rows.formula_columns.values():
            continue
        numbers = rows.read_for_comparison(source.position, source.unit, source.scale)
        value = f"to {rows.set_values[name]:.10g}" if name in rows.set_values else "by a formula"
        rows.warn(
            f"{rows.model.by_alias[name].label} is set {value} for all rows, in place of "
            f"the value in column {shorten(source.header)}.",
            ~numbers.blank & ~np.isclose(numbers.values, rows.parameters[name], rtol=1e-12, atol=0),
        )


def _apply_model_rules(rows: Rows) -> None:
    """Apply the parameters' ranges, the model's requirements and its warnings to every row.

    A rule is skipped where one of its parameters is missing or out of range already, so that one
    mistake gives one error.
    """
    model = rows.model
    values = rows.values()
    usable = {p.symbol: ~np.isnan(values[p.symbol]) for p in model.parameters}
    from_columns = rows.sources.keys() - rows.set_values.keys() - rows.formulas.keys()

    def refuse(rule: Rule, failing: Mask) -> None:
        names = dict.fromkeys(model.by_alias[symbol].name for symbol in rule.symbols)
        headers = [rows.sources[name].header for name in names if name in from_columns]
        for row in np.flatnonzero(failing).tolist():
            row_values = Values({symbol: values[symbol][row] for symbol in rule.symbols})
            rows.refuse(row, headers, model.rule_message(rule, row_values))

    for rule in range_rules(model):
        symbol = rule.symbols[0]
        failing = usable[symbol] & fails(rule, values)
        usable[symbol] &= ~failing
        if model.by_alias[symbol].name not in rows.removed:
            refuse(rule, failing)
    given = {*rows.sources, *rows.set_values, *rows.formulas, *rows.matching.problems}
    by_default = {model.by_alias[name].symbol for name in defaults(model).keys() - given}
    for rule in model.requirements:
        if rule.symbols and rule.symbols_used() <= by_default and np.all(fails(rule, values)):
            rows.ask(Question(f"{model.rule_message(rule)} Add a column, or pass --set."))
        applies = np.logical_and.reduce([usable[symbol] for symbol in rule.symbols or usable])
        refuse(rule, applies & fails(rule, values))
    for rule in warning_rules(model):
        rows.warn(model.rule_message(rule), rows.valid & fails(rule, values))


def check_fix(rows: Rows, fix: Mapping[str, float]) -> None:
    """Give an error to each row whose parameters put a fixed decision outside its bounds.

    For example, a fixed defect rate may not exceed the row's initial defect rate. The arrays only
    pick out the suspect rows. `read_fix` judges each of those, and words its error.
    """
    values = rows.values()
    suspect = np.zeros_like(rows.valid)
    headers = []
    for decision in rows.model.decisions:
        for bound, is_beyond in ((decision.lower, np.less), (decision.upper, np.greater)):
            if decision.name in fix and isinstance(bound, str):  # a formula of the parameters
                value = fix[decision.name]
                with np.errstate(all="ignore"):
                    suspect |= is_beyond(value, limit_value(bound, values)) | (value <= 0)
                names = sorted(rows.model.by_alias[s].name for s in parse_formula(bound).names())
                headers += [rows.sources[name].header for name in names if name in rows.sources]
    for row in np.flatnonzero(suspect & rows.valid).tolist():
        try:
            read_fix(rows.model, fix, rows.item(row))
        except InputError as error:
            rows.refuse(row, headers, " ".join(error.problems))
