"""Reading units as people write them, beside a number or in a header: `days`, `%/month`, `€/pc`.

A unit is split into factors. Each is a word of some kind (money, goods, time, ...) that stands
above or below the fraction line. A written unit fits a parameter if each of its factors has a
counterpart in the parameter's unit. Only times and percentages are converted. Currencies and the
names of goods are passed on, so that a table can be checked for mixing them.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from formulations.modeling import units


class UnitKind(Enum):
    """What a word in a unit measures."""

    MONEY = auto()
    GOODS = auto()
    EVENT = auto()  # such as an order or a shipment
    TIME = auto()
    PERCENT = auto()
    DIMENSIONLESS = auto()  # it says that the number has no unit
    UNCONVERTIBLE = auto()  # such as `k` or `shift`: it scales the number by an uncertain factor


_YEARS_IN = {
    "minute": Fraction(1, 60 * 24 * units.DAYS_PER_YEAR),
    **dict.fromkeys(("hour", "hr"), Fraction(1, 24 * units.DAYS_PER_YEAR)),
    **dict.fromkeys(("day", "d"), Fraction(1, units.DAYS_PER_YEAR)),
    **dict.fromkeys(("week", "wk"), Fraction(7, units.DAYS_PER_YEAR)),
    "fortnight": Fraction(14, units.DAYS_PER_YEAR),
    **dict.fromkeys(("month", "mo", "mth"), Fraction(1, 12)),
    **dict.fromkeys(("quarter", "qtr"), Fraction(1, 4)),
    **dict.fromkeys(("year", "yr", "y", "annum"), Fraction(1)),
}
_ANY_GOODS = "unit pc piece item each ea qty quantity stk stück pièce unité pz unidad"
_WORDS = {
    UnitKind.MONEY: "usd eur gbp jpy cny rmb inr chf cad aud nzd twd hkd sgd krw brl mxn zar sek "
    "nok dkk pln czk huf rub dollar euro rupee yen yuan rs kr zł kč 円 元",
    UnitKind.GOODS: f"{_ANY_GOODS} case box carton pack pallet bag bottle can roll drum kg lb ton "
    "tonne litre liter gallon metre meter",
    UnitKind.EVENT: "order setup shipment delivery lot batch run po",
    UnitKind.PERCENT: "% percent pct percentage",
    UnitKind.DIMENSIONLESS: "fraction number ratio 1",
    UnitKind.UNCONVERTIBLE: "hundred thousand million billion lakh crore dozen k m mm mn bn mio "
    "tsd 000 1000 x1000 x100 cent pence ppm bp hourly h min second sec shift "
    "period season cycle workday weekday working business biweekly bimonthly biannual semiannual "
    "semi bi half ytd mtd qtd",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_KINDS |= dict.fromkeys(_YEARS_IN, UnitKind.TIME)
# Unknown words may be taken for the name of the goods, but never these.
_NO_GOODS = {"value", "revenue", "sale", "spend", "cost", "std", "stdev", "sd", "max", "variance"}
_PER = r"(?:\b(?:pro|je|im|par|por|al|per) +|/ *)"
# Each way to say "per period", and its plain form. The first five cover German, French, Spanish,
# Italian, Dutch and Portuguese: `Bedarf pro Monat`, `Consommation mensuelle`.
_PHRASES = {
    rf"{_PER}(?:(?<!per )tag|jour|d[ií]a|giorno|dag)\b|\bt(?:ä|ae)glich\w*|\btages(?=\w)|"
    r"\b(?:journali|di[aá]ri|giornalier)\w+": " /day ",
    rf"{_PER}(?:woche|semaine|semana|settimana)\b|\bw(?:ö|oe)chentlich\w*|\bwochen(?=\w)|"
    r"\b(?:hebdomadaire|semanal|settimanal)\w*": " /week ",
    rf"{_PER}(?:monat|mois|m[eê]s|mese|maand)\b|\bmonats(?=\w)|"
    r"\b(?:monatlich|mensu[ae]l|mensal|mensil|maandelijks)\w*": " /month ",
    rf"{_PER}(?:quartal|trimestre|kwartaal)\b|\bquartals(?=\w)|\btrimestr[ia]\w+": " /quarter ",
    rf"{_PER}(?:jahr|an|año|anno|ano|jaar)\b|\b(?:jahres|jaar)(?=\w)|"
    r"\b(?:jährlich|annuel|anual)\w*": " /year ",
    r"\bp\.? ?a\b\.?|\bannual(?:ly|i[sz]ed)?\b|\byearly\b": "/year",
    r"\b(month|week|quarter|fortnight)ly\b": r"/\1",
    r"\b(mth|wk|qtr|yr)ly\b": r"/\1",
    r"\bp\.? ?m\b\.?|\bpcm\b": "/month",
    r"\bp\.? ?w\b\.?": "/week",
    r"\bdaily\b": "/day",
    r"\bper\b": "/",
    r"^in\b": "",
}
_CENT_SIGNS = "¢￠₥"  # a hundredth or less of the money that the other values are in
_CURRENCIES = {
    "$": "usd cad aud nzd twd hkd sgd mxn brl dollar",
    "€": "eur euro",
    "£": "gbp",
    "¥": "jpy cny rmb yen yuan 円 元",
    "₹": "inr rupee rs",
    "kr": "sek nok dkk",
}
_PREFIXED_SIGNS = {"us$": "usd", "c$": "cad", "ca$": "cad", "a$": "aud", "au$": "aud", "r$": "brl"}
_PREFIXED_SIGNS |= {"nz$": "nzd", "hk$": "hkd", "nt$": "twd", "s$": "sgd", "mx$": "mxn"}
_PREFIXED_SIGNS |= {"cn¥": "cny", "jp¥": "jpy"}
_CURRENCY_SIGN = {word: sign for sign, words in _CURRENCIES.items() for word in words.split()}


class Discount(NamedTuple):
    """A cash discount in payment terms."""

    part: float  # of the price. It is 0 if the terms do not state it
    period: float  # in which to pay, in years


@dataclass(frozen=True)
class UnitScale:
    """What a written unit says about the number beside it.

    Attributes:
        time: The factor that converts the written period into the parameter's: 1/365 for `days`
            against years, 12 for `per month` against per year. None if no period is written.
        percent: Whether the number is a percentage.
        currency: The currency as it is written, in lower case: `$`, `usd` or `euro`.
        noun: What is counted, in the singular, if that says more than "units": `pallet`, `kg`.
        assumed: A sentence that tells the user what this reading takes for granted, if anything.
        discount: The cash discount that payment terms offer, as `2/10 net 30` does.
    """

    time: Fraction | None = None
    percent: bool = False
    currency: str = ""
    noun: str = ""
    assumed: str = ""
    discount: Discount | None = None

    @property
    def goods(self) -> str:
        """What is counted, in the plural: `boxes`, `pallets`, `kg`, or by default `units`."""
        if self.noun.endswith(("x", "ch", "sh", "s")):
            return self.noun + "es"
        is_abbreviation = len(self.noun) <= 2
        return (self.noun or "units") if is_abbreviation else self.noun + "s"

    @property
    def converts(self) -> bool:
        """Whether the number has to be changed to be in the parameter's unit."""
        return self.percent or self.time not in (None, 1)

    def with_header(self, header: "UnitScale") -> "UnitScale":
        """Complete a cell's conversion by its header's, as for `1%` under `% per month`."""
        return UnitScale(self.time or header.time, self.percent or header.percent)


class _Factor(NamedTuple):
    """One word of a unit. `$/unit/year` has three factors."""

    kind: UnitKind | None  # None for an unknown word
    power: int  # 1 above the fraction line, -1 below
    word: str  # in the singular
    times: int = 1  # the 90 of `per 90 days`

    @property
    def dimension(self) -> tuple[UnitKind | None, int]:
        return self.kind, self.power


@lru_cache(maxsize=1024)
def read_unit(written: str, unit: str) -> UnitScale | None:
    """Return how to convert a number from the `written` unit into `unit`, or None if it cannot be.

    The written unit may leave factors out: `€` and `per month` both fit `$/unit/year`.
    """
    wanted = _factors(unit)
    if any(factor.kind in (None, UnitKind.UNCONVERTIBLE) for factor in wanted):
        wanted = []  # a unit of the model's own, which only its exact text fits
    wanted_years = _years(wanted)
    if written.strip().lower() == unit.lower():
        return UnitScale(Fraction(1) if wanted_years else None)
    given = _guess_goods(_factors(written))
    if not _fits(given, wanted, unit in (units.RATE, units.FRACTION, units.NUMBER)):
        return None
    words = {factor.kind: factor.word for factor in given}
    money = words.get(UnitKind.MONEY, "")
    noun = words.get(UnitKind.GOODS, "")
    years = _years(given)
    return UnitScale(
        time=years / wanted_years if years and wanted_years else None,
        percent=UnitKind.PERCENT in words,
        currency=money,
        noun="" if noun in _ANY_GOODS.split() else noun,
    )


def _fits(given: list[_Factor], wanted: list[_Factor], may_be_percent: bool) -> bool:
    """Return whether each given factor has its own counterpart among the wanted ones."""
    allowed = {factor.dimension for factor in wanted}
    if may_be_percent:
        allowed |= {(UnitKind.PERCENT, 1), (UnitKind.DIMENSIONLESS, 1)}
    found = [factor.dimension for factor in given]
    if len(set(found)) < len(found) or not allowed.issuperset(found):
        return False
    # "Units" may be pallets or anything else, but a model that counts in kg takes only kg.
    noun, wanted_noun = ({f.kind: f.word for f in fs}.get(UnitKind.GOODS) for fs in (given, wanted))
    return not noun or noun == wanted_noun or wanted_noun in _ANY_GOODS.split()


def sign_of(currency: str) -> str:
    """Return the sign of a currency, which several may share: `$` for `usd` and for `cad`."""
    return _CURRENCY_SIGN.get(currency, currency)


def are_one_currency(first: str, second: str) -> bool:
    """Return whether two written currencies can be the same, as `$` and `usd`, but not `cad`.

    Whoever writes `R$` beside `$` means two currencies.
    """
    if "$" in (first, second) and {first, second} & (_PREFIXED_SIGNS.keys() - {"us$"}):
        return False
    first, second = (_PREFIXED_SIGNS.get(word, word) for word in (first, second))
    are_both_codes = all(len(word) == 3 and word not in ("yen", "rmb") for word in (first, second))
    return first == second or (sign_of(first) == sign_of(second) and not are_both_codes)


def kind_of(word: str) -> UnitKind | None:
    """Return what a word measures, or None if it is unknown: `€`, `US$` and `EUR` are money."""
    return _look_up(word.lower().strip(". "))[0]


class Powers(NamedTuple):
    time: float
    money: float
    goods: float


def powers_of(unit: str) -> Powers:
    """Return the powers of time, money and goods in a unit: `$/unit/year` gives (-1, 1, -1)."""
    factors = _factors(unit)
    kinds = (UnitKind.TIME, UnitKind.MONEY, UnitKind.GOODS)
    return Powers(*(sum(f.power for f in factors if f.kind is kind) for kind in kinds))


def to_years(unit: str) -> float:
    """Return the factor that converts a unit's time to years: 12 for `kg/month`."""
    return float(_years(_factors(unit)) or 1)


def is_unit(text: str) -> bool:
    """Return whether a text has words, and all of them can be read as parts of a unit."""
    factors = _guess_goods(_factors(text))
    return bool(factors) and all(factor.kind for factor in factors)


def with_slashes(text: str) -> str:
    """Return a text in lower case, with `per month`, `monthly` and their like as `/month`."""
    text = text.lower().strip()
    for phrase, plain_form in _PHRASES.items():
        text = re.sub(phrase, plain_form, text)
    return text


def _years(factors: list[_Factor]) -> Fraction | None:
    """Return the number that converts the factors' periods to years, or None if there are none."""
    periods = (factor for factor in factors if factor.kind is UnitKind.TIME)
    spans = [(_YEARS_IN[period.word] * period.times) ** period.power for period in periods]
    return math.prod(spans, start=Fraction(1)) if spans else None


def _factors(text: str) -> list[_Factor]:
    """Split a unit into its factors. All words after the first slash are below the line."""
    factors = []
    power = 1
    tokens = re.findall(r"(?:(?<=/) *([1-9]\d*) +)?([/%]|[^\s/%·*.-]+)", with_slashes(text))
    for times, word in tokens:
        kind, singular = _look_up(word)
        if word == "/" and not times:
            power = -1
        elif power == -1 and singular in ("minute", "hour", "hr"):  # few plants work all hours
            factors.append(_Factor(UnitKind.UNCONVERTIBLE, power, singular))
        elif times and kind is not UnitKind.TIME:  # `per 100 units` counts as an unknown word
            factors.append(_Factor(None, power, times + singular, int(times)))
        else:
            factors.append(_Factor(kind, power, singular, int(times or 1)))
    return factors


def _guess_goods(factors: list[_Factor]) -> list[_Factor]:
    """Take an unknown word for the goods where only goods can stand: `reams/month`, `$/ream`."""
    dimensions = {factor.dimension for factor in factors}

    def names_goods(factor: _Factor) -> bool:
        partner = (UnitKind.TIME, -1) if factor.power == 1 else (UnitKind.MONEY, 1)
        return (
            factor.kind is None
            and factor.word.isalpha()
            and factor.word not in _NO_GOODS
            and kind_of(factor.word[1:]) is not UnitKind.MONEY  # as in `kEUR`
            and partner in dimensions
        )

    return [f._replace(kind=UnitKind.GOODS) if names_goods(f) else f for f in factors]


def _look_up(word: str) -> tuple[UnitKind | None, str]:
    """Return a word's kind and its singular."""
    is_sign = len(word) == 1 and unicodedata.category(word) == "Sc" and word not in _CENT_SIGNS
    if is_sign or word in _PREFIXED_SIGNS:
        return UnitKind.MONEY, word
    singular = word if word in _KINDS else re.sub(r"(?:(?<=x)|(?<=[cs]h))es$|(?<!s)s$", "", word)
    return _KINDS.get(singular), singular
