"""Making sure that a row counts its goods in one unit, and its money in one currency.

Nothing in a sheet says for sure how large a case is, or what a yen is worth. So the user says it,
with `--convert case=case_pack` or `--convert JPY=0.0067`, and is asked until then.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from formulations.errors import InputError, shorten
from formulations.inputs import payment_terms as terms
from formulations.inputs.bare_numbers import NET_TERMS
from formulations.inputs.written_units import (
    Discount,
    UnitKind,
    UnitScale,
    are_one_currency,
    kind_of,
    powers_of,
)
from formulations.modeling import units
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import parse_formula
from formulations.modeling.types import Array, Index, Mask
from formulations.models.header_names import PURCHASE_PRICE
from formulations.tables.columns import headers
from formulations.tables.columns.headers import EACH, VAGUE_UNIT
from formulations.tables.columns.matching import Source
from formulations.tables.columns.unit_columns import PRICE_UNIT, units_priced
from formulations.tables.formats.cells import Numbers, as_text_series
from formulations.tables.questions import Answer, Question, Setting, answer, unused
from formulations.tables.rows import GoodsUse, Rows

_MONEY = "money"  # the noun of a quantity that is given by its value
_MONEY_WORDS = {"value", "spend", "revenue", "turnover", "budget", "cogs"}
_KILOGRAMS = {"kg": 1, "tonne": 1000, "ton": 1000, "lb": 0.45359237}
_MEASURES = {*_KILOGRAMS, "litre", "liter", "gallon", "metre", "meter"}
_COUNTS = {"dozen": 12, "hundred": 100, "thousand": 1000}


def settle_units(rows: Rows) -> None:
    """Convert the columns in `rows.goods_uses` in place, or ask about them, and clear that list.

    It also asks about cash discounts. The demand's columns must be among the first to be settled.
    """
    uses, rows.goods_uses = rows.goods_uses, []
    for use in uses:
        if use.is_demand and use.power == 1:
            for noun, mask in _nouns(rows, use).items():
                rows.demand_nouns.setdefault(noun, mask & ~_any(rows, rows.demand_nouns))
    for use in uses:
        _settle_goods(rows, use)
        _settle_currency(rows, use)
        _settle_terms(rows, use)


def typed_use(flag: str, quantity: Quantity, scale: UnitScale, values: Array) -> GoodsUse:
    """Describe a flag's value, such as `12000 JPY`, as a column that `settle_units` can check."""
    source = Source(-1, f"{flag} {quantity.name}", quantity.unit, scale, has_exact_name=True)
    power = powers_of(quantity.unit).goods * bool(scale.noun)
    return GoodsUse(quantity.name, source, Numbers(values, np.isnan(values), {}, {}), power)


def settle_typed_figure(rows: Rows, flag: str, figure: Quantity, scale: UnitScale) -> None:
    """Check that a value of `--fix` or `--today` has the table's currency and unit of goods."""
    ones = np.ones(len(rows.frame))  # these change if the value would need converting
    rows.goods_uses.append(typed_use(flag, figure, scale, ones))
    settle_units(rows)
    if (ones != 1).any():
        unit = scale.currency.upper() or scale.goods
        remedy = "--convert does not apply to it, so give the converted number."
        rows.ask(Question(f"{flag} {figure.name} is in {unit}. {remedy}"))


def _any(rows: Rows, masks: Mapping[str, Mask]) -> Mask:
    return np.logical_or.reduce([np.zeros(len(rows.frame), bool), *masks.values()])


def _stated(use: GoodsUse, field: str, by_row: Mapping[str, Mask], header: str) -> dict[str, Mask]:
    """Group a column's filled rows by their noun or their currency, which is the `field`.

    What a cell states comes first, then what the `header` does, and then another column, `by_row`.
    """
    masks: dict[str, Mask] = {}
    unstated = ~use.numbers.blank & (use.numbers.values != 0)
    for scale, positions in use.numbers.cell_units.items():
        if value := getattr(scale, field):
            masks.setdefault(value, np.zeros_like(unstated))[positions] = unstated[positions]
            unstated[positions] = False
    fallback = {} if header in ("", VAGUE_UNIT) else {header: unstated.copy()}
    for value, mask in (fallback or {**by_row, header: unstated.copy()}).items():
        masks[value] = masks.get(value, False) | (mask & unstated)
        unstated &= ~mask
    return {value: mask for value, mask in masks.items() if value and mask.any()}


def _nouns(rows: Rows, use: GoodsUse) -> dict[str, Mask]:
    """Return what a column counts its goods in, with the rows for each noun."""
    source = use.source
    # A flag that only gives the period leaves the header to say what is counted.
    flag_counts = source.has_user_unit and headers.counted_in(source.written_unit) == EACH
    text = source.written_unit if flag_counts else source.header
    noun = source.scale.noun or headers.counted_in(text)
    if use.power < 0 and not source.unit.startswith("$") and not headers.is_price(text):
        noun = headers.pack_described(text)  # the litres of `Litres` are no unit of goods
    if source.has_exact_name and noun == VAGUE_UNIT:  # as a template's headers say
        noun = ""
    nouns = _stated(use, "noun", rows.nouns.get(source.position, {}), noun)
    if use.power > 0:
        says_money = _MONEY_WORDS.intersection(headers.words_of(text)) and not source.has_user_unit
        money = _any(
            rows, _stated(use, "currency", {}, source.scale.currency or ("$" if says_money else ""))
        )
        nouns = {noun: mask & ~money for noun, mask in nouns.items()} | {_MONEY: money}
    # "Units" may be kilograms or cases, and so agrees with anything. But in a table that has pack
    # sizes, and no demand by weight, volume or length, it means single units.
    vague = nouns.pop(VAGUE_UNIT, None)
    if vague is not None and _pack_column(rows) and not _MEASURES & rows.demand_nouns.keys():
        nouns[EACH] = nouns.get(EACH, False) | vague
    return {noun: mask for noun, mask in nouns.items() if mask.any()}


def _settle_goods(rows: Rows, use: GoodsUse) -> None:
    """Convert a column to the unit that the demand is counted in, or ask how."""
    if not use.power:
        return
    nouns = _nouns(rows, use)
    demand = {n: mask for n, mask in rows.demand_nouns.items() if n != _MONEY}
    demand[EACH] = demand.get(EACH, False) | ~_any(rows, demand)
    for noun, mask in nouns.items():
        for demand_noun, demand_rows in demand.items():
            if noun == demand_noun or not (differing := mask & demand_rows).any():
                continue
            if noun in rows.conversions:
                _convert(rows, use, differing, noun, use.power)
            else:
                rows.ask(_goods_question(rows, use, noun, demand_noun, int(differing.argmax())))
    source = use.source
    if powers_of(source.unit).time or source.has_user_unit or headers.is_pack_size(source.header):
        return
    # A column such as `Purchase UOM` may be the unit of any column that states none.
    unstated = ~use.numbers.blank & ~_any(rows, nouns)
    for position, by_noun in rows.loose_nouns.items():
        header = rows.matching.headers[position]
        for noun, mask in by_noun.items():
            differing = mask & unstated & ~demand.get(noun, np.False_)
            if (
                noun not in (EACH, VAGUE_UNIT)
                and differing.any()
                and unused(header) not in rows.accepted
            ):
                _ask_whose_unit(rows, use, header, noun, int(differing.argmax()))


def _convert(rows: Rows, use: GoodsUse, where: Mask, unit: str, power: float) -> None:
    """Convert some rows of a column from a unit of goods or a currency, as `--convert` says."""
    factor = _factor(rows, unit)
    is_usable = np.isfinite(factor) & (factor > 0)
    error = f"To convert {unit}, {rows.conversions[unit]} must be a number above 0. Correct it."
    rows.refuse(where & ~is_usable, [], error)
    is_goods = kind_of(unit) is not UnitKind.MONEY
    if is_goods and use.name in rows.converted_parameters and (factor[where] != 1).any():
        raise InputError(
            f"{use.name} would be converted twice. Take the pack size out of your --set formula."
        )
    use.numbers.values[where & is_usable] *= factor[where & is_usable] ** power


def _factor(rows: Rows, noun: str) -> Array:
    """Return, for each row, the value of the formula that `--convert` gives for a noun."""
    formula = parse_formula(rows.conversions[noun])
    columns = {}
    for name in formula.names():
        if (position := rows.matching.column_for_name(name)) is None:
            continue
        if headers.is_price_unit(rows.matching.headers[position]):
            codes, cells = as_text_series(rows.frame.iloc[:, position]).factorize()
            columns[name] = np.array([*map(units_priced, cells)], float)[codes]
        else:
            columns[name] = rows.read_for_comparison(position, units.PER_UNIT).values
    with np.errstate(all="ignore"):
        return np.full(len(rows.frame), formula.evaluate(formula.tree, columns, np))


def _goods_question(rows: Rows, use: GoodsUse, noun: str, demand_noun: str, row: int) -> Question:
    """Ask how large the unit of a column is, which the demand is not counted in."""
    header = shorten(use.source.header)
    if noun == _MONEY:
        text = f"Column {header} holds money, but is used as a quantity of goods."
    else:
        singular = "single unit" if noun == EACH else noun
        own = f"per {singular}" if use.power < 0 else f"in {_plural(noun)}"
        text = f"Column {header} is {own}, but the demand is in {_plural(demand_noun)}."
    answers = [answer("as written", "convert", noun, "1")]
    if size := _likely_size(rows, noun, demand_noun):
        answers.insert(0, answer("converted", "convert", noun, size))
    else:
        text += f" Say how many of the demand's units make one, with --convert '{noun}=NUMBER'."
    return Question(text, answers, row)


def _ask_whose_unit(rows: Rows, use: GoodsUse, header: str, noun: str, row: int) -> None:
    """Ask whether a column of units, with this `header`, is for the column in use."""
    settings = [Setting("units", use.name, header.strip())]
    if size := _likely_size(rows, noun, EACH):
        settings.append(Setting("convert", noun, size))
    text = (
        f"Column {shorten(header)} says {noun}. Is that the unit of {shorten(use.source.header)}?"
    )
    as_it_stands = answer("it is not", "units", use.name, use.source.unit)
    rows.ask(Question(text, [Answer(f"{use.name} is by the {noun}", settings), as_it_stands], row))


def _likely_size(rows: Rows, noun: str, demand_noun: str) -> str:
    """Return a formula for how many of the demand's units make one `noun`, or "" for no idea."""
    names = {headers.as_identifier(header): header for header in rows.matching.headers.values()}
    if noun == _MONEY:
        found = {**rows.matching.candidates, **{n: [s.position] for n, s in rows.sources.items()}}
        paid = [p.name for p in rows.model.parameters if set(PURCHASE_PRICE) <= set(p.known_as)]
        prices = [rows.matching.headers[at] for name in paid for at in found.get(name, [])]
        count = _pack_column(rows) if prices and headers.pack_described(prices[0]) else "1"
        return f"{count} / {headers.as_identifier(prices[0])}" if prices and count else ""
    if noun == PRICE_UNIT:
        return next(name for name, header in names.items() if headers.is_price_unit(header))
    if noun in _KILOGRAMS and demand_noun in _KILOGRAMS:
        return f"{_KILOGRAMS[noun] / _KILOGRAMS[demand_noun]:.12g}"
    if demand_noun == EACH and noun in _COUNTS:
        return str(_COUNTS[noun])
    if EACH in (noun, demand_noun) and not _MEASURES & {noun, demand_noun}:
        pack = _pack_column(rows, demand_noun if noun == EACH else noun)
        return f"1 / {pack}" if pack and noun == EACH else pack
    return ""


def _pack_column(rows: Rows, noun: str = "") -> str:
    """Return the name of a column of pack sizes, if possible one that names the `noun`, or ""."""
    names = map(headers.as_identifier, filter(headers.is_pack_size, rows.matching.headers.values()))
    return min(names, key=lambda name: noun not in name, default="")


def _plural(noun: str) -> str:
    return "single units" if noun == EACH else UnitScale(noun=noun).goods


def _settle_currency(rows: Rows, use: GoodsUse) -> None:
    """Convert a column's currencies as `--convert` says, and note the rows that have others.

    Once any currency is converted, a column of money that states none is asked about.
    """
    source = use.source
    is_money = source.unit.startswith("$") or use.is_money
    by_row = rows.currency_cells.get(source.position, {})
    statement = f"{source.header.strip()} needs no conversion"
    if is_accepted := statement in rows.accepted:
        by_row = {}
    stated = _stated(use, "currency", by_row if is_money else {}, source.scale.currency)
    may_be_money = is_money or (is_money is None and by_row)
    if may_be_money and not (stated or is_accepted):
        _ask_for_currency(rows, use, statement)
    for currency, mask in stated.items():
        if currency in rows.conversions:
            _convert(rows, use, mask, currency, 1)
        else:
            rows.currencies[currency] = rows.currencies.get(currency, False) | mask


def _ask_for_currency(rows: Rows, use: GoodsUse, statement: str) -> None:
    """Ask whether a column that states no currency is in one that `--convert` has a rate for."""
    header = use.source.header
    foreign = [word.upper() for word in rows.conversions if kind_of(word) is UnitKind.MONEY]
    filled = ~use.numbers.blank & (use.numbers.values != 0)
    if not (foreign and filled.any()) or use.source.position < 0:
        return
    if use.source.position not in rows.currency_cells:
        unit = use.source.written_unit
        answers = [answer(f"in {c}", "units", use.name, f"{c} {unit}".strip()) for c in foreign]
    elif use.is_money is None:
        currencies = rows.currency_headers[use.source.position]
        answers = [answer("in the row's currency", "units", use.name, currencies)]
    else:  # its rows are blank in the column of currencies, so they are in the user's own
        return
    answers.append(answer("as written", "accept", statement))
    text = f"Column {shorten(header)} states no currency, and {foreign[0]} is converted."
    rows.ask(Question(text, answers, int(filled.argmax())))


def refuse_mixed_currencies(rows: Rows, groups: Sequence[Index] = ()) -> None:
    """Give an error to each row, or each of these groups of rows, that is in two currencies."""
    for (first, rows_1), (second, rows_2) in combinations(rows.currencies.items(), 2):
        if are_one_currency(first, second):
            continue
        problem = (
            f"amounts in {first.upper()} and in {second.upper()}. Give them all in one, or pass "
            f"--convert '{second.upper()}=RATE', where RATE is the worth of one {second.upper()} "
            f"in {first.upper()}."
        )
        if not groups:
            rows.refuse(rows_1 & rows_2, [], f"It has {problem}")
        for members in groups:
            if rows_1[members].any() and rows_2[members].any():
                error = f"Its cost is added to other rows', and they have {problem}"
                rows.refuse(members[rows.valid[members]], [], error)


def _settle_terms(rows: Rows, use: GoodsUse) -> None:
    """Read or ask about terms with a cash discount, and warn of what others take for granted."""
    if use.name == terms.CASH_DISCOUNT and use.source.position >= 0:
        cells = as_text_series(rows.frame.iloc[:, use.source.position])
        for cell in cells[cells.str.contains("/")].unique():
            error = f"{shorten(cell)} {terms.NO_PERCENTAGE}"
            rows.refuse((cells == cell).to_numpy(bool), [use.source.header], error)
    for scale, positions in use.numbers.cell_units.items():
        if scale.assumed:
            rows.warn(scale.assumed, positions)
        if not scale.discount or NET_TERMS in rows.accepted:
            continue
        if terms.weighs_discount(rows.model.parameters, use.name):
            _fill_in_discount(rows, use.source.header, scale.discount, positions)
        else:
            can_weigh = terms.weighs_discount(rows.model.parameters, terms.CREDIT_PERIOD)
            lost = (
                "which a formula would lose. To keep it, drop the formula and pass --column "
                f"'{terms.CREDIT_PERIOD}={use.source.header}'"
                if can_weigh
                else f"which {rows.model.name} cannot weigh"
            )
            text = f"Column {shorten(use.source.header)} has terms with a cash discount, {lost}."
            net = answer("pay the full price on the last day", "accept", NET_TERMS)
            rows.ask(Question(text, [net], int(positions[0])))


def _fill_in_discount(rows: Rows, header: str, discount: Discount, positions: Index) -> None:
    """Give some rows the discount of their terms. Where they have another, that is an error."""
    if terms.CASH_DISCOUNT in rows.removed:
        return
    names = terms.CASH_DISCOUNT, terms.DISCOUNT_PERIOD
    if decided := [name for name in names if name in rows.model.decided]:
        error = f"The terms give {decided[0]}, which is to be decided. Write them like 'Net 30'."
        rows.refuse(positions, [header], error)
    parts, periods = (rows.parameters[name] for name in names)
    given = np.array([_as_given(rows, name, positions) for name in names])
    for at in np.flatnonzero(~np.isnan(given).all(axis=0) | (not discount.part)).tolist():
        if conflict := terms.discount_conflict(discount, *given[:, at]):
            rows.refuse(positions[at], [header], conflict)
    parts[positions], periods[positions] = discount.part or parts[positions], discount.period
    rows.from_terms[positions] = True


def _as_given(rows: Rows, name: str, positions: Index) -> Array:
    """Return a parameter's values in some rows, with NaN where it only has its default."""
    values = rows.parameters[name][positions]
    if name in rows.set_values:
        return values
    is_blank = rows.read(rows.sources[name], positions).blank if name in rows.sources else True
    return np.where(is_blank, np.nan, values)
