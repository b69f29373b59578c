"""Reading payment terms as invoices state them: `Net 30`, `2/10 net 30`, `30 days EOM` or `COD`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

from formulations.errors import shorten
from formulations.inputs.written_units import Discount, UnitScale
from formulations.modeling import units
from formulations.modeling.declaration import Quantity
from formulations.modeling.parsing import from_percent

# A model whose parameters have the last two names gets all three from the terms of the first.
CREDIT_PERIOD, CASH_DISCOUNT, DISCOUNT_PERIOD = "credit_period", "cash_discount", "discount_period"
NO_PERCENTAGE = "may be payment terms. Write a percentage, such as 2%."

_IN_DAYS = UnitScale(Fraction(1, units.DAYS_PER_YEAR))
_MONTH = units.DAYS_PER_YEAR / 12  # in days. On average, a month ends half as long after a delivery

# Each wording, and the plain one that the patterns below know.
_WORDINGS = {
    r"(?<=\d) ?(?:days?|d|tagen?|tage|jours?|d[ií]as|giorni|dagen)\b": " days",
    r"\b(?:e\.o\.m\b\.?|end of (?:the )?month|fin de mois|fin de mes|fine mese|monatsende)": "eom",
    r"\b(\d\d?)(?:st|nd|rd|th)? (?:prox(?:imo|\.)?|of (?:the )?next month)": r"\1 eom",
    r"\b(?:nett?o?|nets|n)(?![a-z])": "net",
    r"^(?:l/?c|letter of credit)(?: at)? ": "net ",
    r" ?\b(?:discount|skonto|escompte)\b": "",
}
_NET = re.compile(
    r"(?P<eom>eom[ +]*)?(?P<net>net[ /_-]?)?(?P<days>\d{1,3})(?: days)?"
    r"(?P<net_after> ?net)?(?P<eom_after>[ ,+]*(?:from |after )?eom)?"
)
_PERCENT, _REST = r"(?P<percent>\d(?:[.,]\d+)?)", r"(?P<eom> eom)?[ ,;/]*(?P<rest>\D.*|\d+\D.*)"
_DISCOUNTS = (
    rf"{_PERCENT} ?(?:% ?/?|/) ?(?:in |within )?(?P<days>\d\d?)(?!\d)(?: days)?{_REST}",
    rf"(?P<days>\d\d?) days {_PERCENT} ?%{_REST}",
)
_MONTHS_AND_DISCOUNT_DAYS = re.compile(r"(\d) ?m ?\((\d\d?) days\)")  # an ERP's code: 1M(8D)
_ON_DELIVERY = re.compile(
    r"c\.?o\.?d\.?|cash|immediate(?:ly| payment)?|"
    r"(?:(?:cash|due|pay|payable|payment) )?(?:up)?on (?:delivery|receipt)"
)
_IN_ADVANCE = re.compile(
    r"pre-?pa(?:id|y|yment)|cia|cwo|cash with order|(?:cash |payment )?in advance"
)
_INSTALMENTS = re.compile(r"\d\d ?%.*[a-z].*|\d+ ?/ ?\d+ ?/ ?\d.*|.*\b(?:balance|instal+ments?).*")
# A ratio whose denominator is a usual number of days to pay. A true fraction of a year has 12, 52
# or 365 there.
_TERMS_AS_RATIO = re.compile(
    r"\s*(\d\d?(?:[.,]\d+)?) */ *(?:7|10|14|15|20|21|25|30|45|60|75|90|120)\s*"
)
_RANGE_AS_RATIO = re.compile(r"(?i)\s*\d\d? */ *\d\d? *(?P<unit>days|weeks|wks|months)?\s*")
_HIGHEST_DISCOUNT_PERCENT = 5
_ADVANCE_NOTE = "Payment in advance is read as payment on delivery: 0 days."


def read_payment_terms(written: str) -> tuple[float, UnitScale] | None:
    """Return the days until payment is due, and a scale that has any cash discount.

    The scale converts the days to years. Terms from the end of the month are half a month longer.
    Returns None if the text is not payment terms, as for a plain `30 days`, and raises ValueError
    for instalments.
    """
    text = written.lower()
    if _ON_DELIVERY.fullmatch(text):
        return 0.0, _IN_DAYS
    if _IN_ADVANCE.fullmatch(text):
        return 0.0, replace(_IN_DAYS, assumed=_ADVANCE_NOTE)
    for wording, plain in _WORDINGS.items():
        text = re.sub(wording, plain, text)
    if (days := _net_days(text)) is not None:
        return days, _IN_DAYS
    if code := _MONTHS_AND_DISCOUNT_DAYS.fullmatch(text):
        return int(code[1]) * _MONTH, _with_discount(0, float(code[2]))
    for terms in filter(None, (re.fullmatch(pattern, text) for pattern in _DISCOUNTS)):
        # The end of the month starts both periods, unless the net days alone are "from" it.
        rest = f"eom {terms['rest']}" if terms["eom"] else terms["rest"]
        if "net" in rest and (days := _net_days(rest)) is not None:
            part = from_percent(float(terms["percent"].replace(",", ".")))
            is_later = re.search("(?<!from )(?<!after )eom", rest) is not None
            return days, _with_discount(part, float(terms["days"]) + is_later * _MONTH / 2)
    if _INSTALMENTS.fullmatch(text):
        raise ValueError(
            f"{shorten(written)} looks like instalments. Write their mean due date, weighted by "
            "the amounts: 30% at once and 70% after 60 days is '42 days'. Write a discount like "
            "'2/10 net 30'."
        )
    return None


def _net_days(text: str) -> float | None:
    """Return the days to pay in terms without a discount, or None if the text is no such terms."""
    if month_end := re.fullmatch(r"eom|(end of (?:the )?(?:next|following) month)", text):
        return _MONTH / 2 + bool(month_end[1]) * _MONTH
    terms = _NET.fullmatch(text)
    if not terms or not any(terms.group("eom", "net", "net_after", "eom_after")):
        return None
    return float(terms["days"]) + ("eom" in text) * _MONTH / 2


def _with_discount(part: float, days: float) -> UnitScale:
    return replace(_IN_DAYS, discount=Discount(part, days / units.DAYS_PER_YEAR))


def weighs_discount(quantities: Iterable[Quantity], name: str) -> bool:
    """Tell whether a model with these quantities can weigh a discount in the terms of `name`."""
    return name == CREDIT_PERIOD and {CASH_DISCOUNT, DISCOUNT_PERIOD} <= {
        q.name for q in quantities
    }


def discount_conflict(discount: Discount, part: float, period: float) -> str:
    """Return what is wrong with a discount beside its two parameters. NaN means not given."""
    if not (discount.part or part > 0):
        return f"The terms do not say how large their discount is. Give {CASH_DISCOUNT} too."
    for name, stated, given in zip(
        (CASH_DISCOUNT, DISCOUNT_PERIOD), discount, (part, period), strict=True
    ):
        if stated and abs(stated - given) > 1e-9:
            return f"The terms give {name} = {stated:.6g}, but it is also {given:.6g}. Keep one."
    return ""


def refuse_false_ratio(value: object, unit: str, name: str = "", in_years: bool = True) -> None:
    """Raise a ValueError for a text that reads as a ratio, and more likely means something else.

    `2/10` offers 2% off within 10 days, and `4/6 weeks` is a range. `in_years` is false under a
    header that states another unit of time.
    """
    if not isinstance(value, str) or "/" not in value:
        return
    if name == CASH_DISCOUNT:
        raise ValueError(f"{shorten(value)} {NO_PERCENTAGE}")
    if unit != units.YEARS:
        return
    if ratio := _TERMS_AS_RATIO.fullmatch(value):
        if float(ratio[1].replace(",", ".")) <= _HIGHEST_DISCOUNT_PERCENT:
            meaning = "an early payment discount, without the days until payment is due"
            remedy = "Write when that is, like 'Net 30'"
        else:
            meaning = "two due dates"
            remedy = "Write their mean in days"
        raise ValueError(
            f"{shorten(value)} looks like {meaning}. {remedy}, or '{value.strip()} years' for "
            "a fraction."
        )
    if (ends := _RANGE_AS_RATIO.fullmatch(value)) and (ends["unit"] or not in_years):
        raise ValueError(f"{shorten(value)} may be a range or a fraction. Write one number.")
