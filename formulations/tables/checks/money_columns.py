"""Finding which columns of a formula or a constraint are money, so that they get a currency.

Each term must have the unit of what it is added to or compared with. So `freight` is money in
`ordering_cost + freight`, and `price_break` is none in `shipment_size >= 1.1 * price_break`. A
plain number may stand for money, as in `0.5 * fee` or `fee * shipment_size <= 5000`. There, only
the word cost or price in a header settles it.
"""

from collections.abc import Mapping, Sequence

from formulations.inputs.monomials import Balance, NameUnit, NameUnits
from formulations.modeling import units
from formulations.modeling.parsing import SUM
from formulations.tables.columns import headers
from formulations.tables.columns.matching import Source
from formulations.tables.rows import Operand, Rows

# A header that ends in one of these is no money, even if it speaks of a price.
_NO_MONEY = {"qty", "quantity", "weight", "volume", "usage", "demand", "index", "factor", "ratio"}


def find_money(
    rows: Rows, balances: Sequence[Balance], known: NameUnits, operands: Mapping[str, Operand]
) -> dict[str, bool | None]:
    """Return whether each column is money, or None if that is unknown and could change a result."""
    is_money = {name: _by_itself(rows, o.source, known[name]) for name, o in operands.items()}
    terms = [(term, term * each.reference**-1) for each in balances for term in each.terms]

    def infer(trusts_headers: bool) -> set[str]:
        """Settle what each term shows, and return the columns that some term leaves in doubt."""
        in_doubt: set[str] = set()
        for term, ratio in terms:
            unknown = [name for name in ratio.powers if is_money.get(name, False) is None]
            # The power of money that the unknown columns must cancel.
            excess = ratio.dimension(known).money + sum(
                power for n, power in ratio.powers.items() if is_money.get(n) and not known[n].money
            )
            # A plain number may be money, and so may a term of the model, such as `buyer`.
            has_term = any(not (u.is_stated or u.is_column) for u in ratio.units(known).values())
            may_hide_money = has_term or not term.powers or bool(excess and ratio.numbers)
            if len(unknown) == 1 and not may_hide_money:
                is_money[unknown[0]] = ratio.powers[unknown[0]] == -excess
            elif may_hide_money or excess or SUM in ratio.powers:  # else a row's currency cancels
                prices = [n for n in unknown if headers.is_price(operands[n].source.header)]
                if trusts_headers and len(prices) == 1:
                    is_money[prices[0]] = True
                in_doubt.update(unknown)
        return in_doubt

    # Units go first, and twice, since a later term may settle a column of an earlier one.
    infer(trusts_headers=False)
    infer(trusts_headers=False)
    infer(trusts_headers=True)
    in_doubt = infer(trusts_headers=False)
    return {name: each if name in in_doubt else bool(each) for name, each in is_money.items()}


def _by_itself(rows: Rows, source: Source, unit: NameUnit) -> bool | None:
    """Return whether a column's unit or its header shows that it is money, or None."""
    if unit.money or source.unit.startswith("$") or source.position in rows.chosen_currencies:
        return True
    name = headers.split_header(source.header).name
    words = headers.words_of(name)
    is_measure = headers.counted_in(name) and not (headers.is_price(name) or "/" in words)
    is_named_otherwise = is_measure or headers.is_conversion(name) or _NO_MONEY & {*words[-1:]}
    has_other_unit = (
        unit.percent or unit.time > 0 or source.written_unit in (units.NUMBER, units.UNITS)
    )
    return False if is_named_otherwise or has_other_unit else None
