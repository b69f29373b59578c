"""Units as people write them, beside a number or in a header: `days`, `% per month`, `€/pc`."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from formulations.modeling import units


class Kind(Enum):
    MONEY = auto()
    GOODS = auto()
    EVENT = auto()
    TIME = auto()
    PERCENT = auto()
    NOTHING = auto()
    UNCONVERTIBLE = auto()  # it changes the number, by a factor that is not ours to guess


_YEARS_IN = {
    **dict.fromkeys(("day", "d"), Fraction(1, units.DAYS_PER_YEAR)),
    **dict.fromkeys(("week", "wk"), Fraction(7, units.DAYS_PER_YEAR)),
    "fortnight": Fraction(14, units.DAYS_PER_YEAR),
    **dict.fromkeys(("month", "mo", "mth"), Fraction(1, 12)),
    **dict.fromkeys(("quarter", "qtr"), Fraction(1, 4)),
    **dict.fromkeys(("year", "yr", "y", "annum"), Fraction(1)),
}
_ANY_GOODS = "unit pc piece item each ea qty quantity"
_WORDS = {
    Kind.MONEY: "usd eur gbp jpy cny rmb inr chf cad aud nzd twd hkd sgd krw brl mxn zar sek nok "
    "dkk pln czk huf rub dollar euro rupee yen yuan rs kr zł kč 円 元",
    Kind.GOODS: f"{_ANY_GOODS} case box carton pack pallet bag bottle can roll drum kg lb ton "
    "tonne litre liter gallon metre meter",
    Kind.EVENT: "order setup shipment delivery lot batch run po",
    Kind.PERCENT: "% percent pct percentage",
    Kind.NOTHING: "fraction number ratio 1",
    Kind.UNCONVERTIBLE: "hundred thousand million billion lakh crore dozen k m mm mn bn mio tsd "
    "000 1000 x1000 x100 cent pence ppm bp hour hourly hr h minute min second sec shift period "
    "season cycle workday weekday working business biweekly bimonthly biannual semiannual semi "
    "bi half ytd mtd qtd",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_KINDS |= dict.fromkeys(_YEARS_IN, Kind.TIME)
_NO_GOODS = {"value", "revenue", "sale", "spend", "cost", "std", "stdev", "sd", "max", "variance"}
# `Bedarf pro Monat`, `Consommation mensuelle`: periods in German, French, Spanish, Italian, Dutch
# and Portuguese.
_PER = r"(?:\b(?:pro|je|im|par|por|al|per) +|/ *)"
_PHRASES = {
    rf"{_PER}(?:(?<!per )tag|jour|d[ií]a|giorno|dag)\b|\bt(?:ä|ae)glich\w*|\btages(?=\w)|"
    r"\b(?:journali|di[aá]ri|giornalier)\w+": " /day ",
    rf"{_PER}(?:woche|semaine|semana|settimana)\b|\bw(?:ö|oe)chentlich\w*|\bwochen(?=\w)|"
    r"\b(?:hebdomadaire|semanal|settimanal)\w*": " /week ",
    rf"{_PER}(?:monat|mois|m[eê]s|mese|maand)\b|\bmonats(?=\w)|"
    r"\b(?:monatlich|mensu[ae]l|mensal|mensil|maandelijks)\w*": " /month ",
    rf"{_PER}(?:quartal|trimestre|kwartaal)\b|\bquartals(?=\w)|\btrimestr[ia]\w+": " /quarter ",
    rf"{_PER}(?:jahr|an|año|anno|ano|jaar)\b|\bjahres(?=\w)|"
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
_SIGNS = {"$": "usd cad aud nzd twd hkd sgd mxn brl dollar", "€": "eur euro", "£": "gbp",
          "¥": "jpy cny rmb yen yuan 円 元", "₹": "inr rupee rs", "kr": "sek nok dkk"}  # fmt: skip
_SIGN_OF = {word: sign for sign, words in _SIGNS.items() for word in words.split()}


@dataclass(frozen=True)
class Scale:
    """What a written unit says about the number beside it."""

    time: Fraction | None = None  # the factor that turns its time unit, if it has one, into years
    percent: bool = False
    currency: str = ""  # its sign
    noun: str = ""  # what is counted, if that is more than "units"
    assumed: str = ""  # what the reading takes for granted, as a sentence

    @property
    def goods(self) -> str:
        """What is counted, in the plural."""
        ending = "es" if self.noun.endswith(("x", "ch", "sh", "s")) else "s" * (len(self.noun) > 2)
        return self.noun + ending or "units"

    @property
    def converts(self) -> bool:
        return self.percent or self.time not in (None, 1)

    def under(self, header: "Scale") -> "Scale":
        """A cell's own unit, completed by its header's: `1%` under `% per month`."""
        return Scale(self.time or header.time, self.percent or header.percent)


class _Term(NamedTuple):
    kind: Kind | None
    side: int  # 1 above the line, -1 below
    word: str  # in the singular
    times: int = 1  # the 90 of `per 90 days`


@lru_cache(maxsize=1024)
def read_unit(written: str, unit: str) -> Scale | None:
    """How to turn a number in the `written` unit into `unit`, or None if that is not possible."""
    wanted = _terms(unit)
    if any(term.kind in (None, Kind.UNCONVERTIBLE) for term in wanted):
        wanted = []  # a unit of the model's own
    own = _years(wanted)
    if written.strip().lower() == unit.lower():
        return Scale(Fraction(1) if own else None)
    given = _with_nouns(_terms(written))
    allowed = {term[:2] for term in wanted}
    if unit in (units.RATE, units.FRACTION, units.NUMBER):
        allowed |= {(Kind.PERCENT, 1), (Kind.NOTHING, 1)}
    found = [term[:2] for term in given]
    if len(set(found)) < len(found) or not allowed.issuperset(found):
        return None
    words = {term.kind: term.word for term in given}
    noun, years = words.get(Kind.GOODS, ""), _years(given)
    own_noun = {term.kind: term.word for term in wanted}.get(Kind.GOODS)
    if noun and noun != own_noun and own_noun not in _ANY_GOODS.split():
        return None  # the model's own unit is kg, say
    return Scale(
        years / own if years and own else None,
        Kind.PERCENT in words,
        _SIGN_OF.get(money := words.get(Kind.MONEY, ""), money),
        "" if noun in _ANY_GOODS.split() else noun,
    )


def kind_of(word: str) -> Kind | None:
    """What a word of a unit stands for: `€`, `US$` and `EUR` are money."""
    return _kind(word.lower().strip(". "))[0]


def powers_of(unit: str) -> tuple[int, int, int]:
    """Return the powers of time, money and goods in a unit: `$/unit/year` gives (-1, 1, -1)."""
    terms = _terms(unit)
    time, money, goods = (
        sum(term.side for term in terms if term.kind is kind)
        for kind in (Kind.TIME, Kind.MONEY, Kind.GOODS)
    )
    return time, money, goods


def to_years(unit: str) -> float:
    """Return the factor that converts a unit's time to years: 12 for `kg/month`."""
    return float(_years(_terms(unit)) or 1)


def is_unit(text: str) -> bool:
    """Whether the text is a unit of anything."""
    terms = _with_nouns(_terms(text))
    return bool(terms) and all(term.kind for term in terms)


def with_slashes(text: str) -> str:
    """`per month` and `monthly` become `/month`."""
    text = text.lower().strip()
    for phrase, meaning in _PHRASES.items():
        text = re.sub(phrase, meaning, text)
    return text


def _years(terms: list[_Term]) -> Fraction | None:
    spans = [(_YEARS_IN[t.word] * t.times) ** t.side for t in terms if t.kind is Kind.TIME]
    return math.prod(spans, start=Fraction(1)) if spans else None


def _terms(text: str) -> list[_Term]:
    terms, side = [], 1
    for times, word in re.findall(
        r"(?:(?<=/) *([1-9]\d*) +)?([/%]|[^\s/%·*.-]+)", with_slashes(text)
    ):
        kind, singular = _kind(word)
        if word == "/" and not times:
            side = -1
        else:
            counted = times and kind is not Kind.TIME  # per 100 units
            terms.append(_Term(None if counted else kind, side, times * bool(counted) + singular,
                               int(times or 1)))  # fmt: skip
    return terms


def _with_nouns(terms: list[_Term]) -> list[_Term]:
    """A word of any sort names the goods where only goods can stand: `reams/month`, `$/ream`."""
    places = {term[:2] for term in terms}
    return [
        term._replace(kind=Kind.GOODS)
        if term.kind is None
        and term.word.isalpha()
        and term.word not in _NO_GOODS
        and kind_of(term.word[1:]) is not Kind.MONEY  # kEUR
        and ((Kind.TIME, -1) if term.side == 1 else (Kind.MONEY, 1)) in places
        else term
        for term in terms
    ]


def _kind(word: str) -> tuple[Kind | None, str]:
    sign = re.fullmatch(r"(?:us|ca?|au?|nz|hk|nt|s|r|mx|cn|jp)?(.)", word)
    if sign and unicodedata.category(sign[1]) == "Sc" and sign[1] not in _CENT_SIGNS:
        return Kind.MONEY, sign[1]
    singular = word if word in _KINDS else re.sub(r"(?:(?<=x)|(?<=[cs]h))es$|(?<!s)s$", "", word)
    return _KINDS.get(singular), singular
