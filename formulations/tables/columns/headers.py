"""What the text of a header says: its words, its unit, its period, and what it counts goods in.

Most rules work on `words_of(header)`, which gives every spelling of a unit one form: `Monthly
usage`, `usage_per_month` and `Usage p.m.` all have the words `/` and `month`. The regular
expressions here match those words, joined by spaces, unless their comment shows a raw header.
"""

import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from formulations.inputs.written_units import UnitKind, kind_of, read_unit, with_slashes
from formulations.modeling import units

# A word that changes neither what a column holds nor its unit: `Avg usage`, `FY2025 forecast`.
FILLER_WORD = re.compile(
    r"avg|average|mean|est|estimated|expected|planned|forecast(ed)?|in|of|number|"
    r"last|past|next|item|product|fy|(fy)?20\d\d|fy\d\d"
)
_AVERAGE_WORDS = {"avg", "average", "mean"}
# Units that cannot be converted, but that are more often part of a name: `Credit period`,
# `Min order`, `Working capital rate`.
_ALSO_IN_NAMES = {"period", "cycle", "min", "h", "m", "second", "business", "working", "season"}
_ITEM_WORDS = {
    *("sku", "item", "part", "article", "artikel", "material", "product"),
    *("code", "ean", "upc", "gtin", "id"),
}

# In a raw header: text in round or square brackets (group 1).
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# In a raw header: a span of time, as its count and its unit: `L12M`, `usage30d`, `13 wk`.
_SPAN = re.compile(
    r"(?i)(?:\bl|(?<![\d.]))(\d{1,3}) ?(d(?:ays?)?|w(?:k|eek)?s?|m(?:o|th|onth)?s?|y(?:r|ear)s?)\b"
)
_SPAN_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_LONGEST_SPAN = 999  # a larger number before a unit of time is a year: `2025 months`
# In a raw header: a period with the next word glued on, as in `MONTHLYDEMAND`. The next letter
# may not be i or l, for the sake of `annualised` and `annually`.
_GLUED_PERIOD = re.compile(r"(?i)\b(daily|weekly|monthly|quarterly|yearly|annual)(?=[a-hj-km-z])")

# A quarter, a half-year or a month, by name: `q1`, `h2`, `jan`.
PART_OF_YEAR = re.compile(
    r"q[1-4]|h[12]|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|"
    r"sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?"
)
_PERIOD = r"(?:day|week|wk|month|mo|mth|quarter|qtr|year|yr)"
# A period and its number: `month 1`, or `weeks 1 13` with a plural s in group 2. It is neither a
# rate (`/ month 1`) nor a span (`12 months 2025`).
_NUMBERED_PERIOD = re.compile(rf"(?<!/ )(?<!\d )\b({_PERIOD})(s?) \d+")
# Words that say which period is meant: `jan`, `month 2`, `3rd`, `2025`, `last`, `summer`.
_PERIOD_LABEL = re.compile(
    rf"\b(?:{PART_OF_YEAR.pattern}|{_PERIOD} \d+|\d+(?:st|nd|rd|th)|(?:fy)?20\d\d|first|second|"
    r"third|fourth|last|past|this|current|next|following|prev|previous|prior|preceding|before|"
    r"earlier|later|latest|recent|ago|spring|summer|autumn|fall|winter)\b"
)

_PACK = r"(?:pack|case|carton|box|pallet|bag|inner|outer)"
_PACK_SIZE = re.compile(
    rf"(?:\w+ )?{_PACK} (?:size|pack|qty|quantity|count|multiple)"  # case pack, inner box qty
    r"|pack|packsize|casepack"
    # units / case, pieces in a box, cases / pallet
    rf"|(?:units?|pcs?|pieces|items|each(?:es)?|qty|quantity|{_PACK}e?s) (?:/|in(?: a)?) {_PACK}"
)
# A figure for a whole pack: `weight / case` (group 1) or `case cost` (group 2).
_PER_PACK = re.compile(rf"/ ({_PACK})\b|^(case|carton|box|pack) \w")
# Goods counted many at a time: `dozen`, `/ hundred`, `/ 1000`, but not `/ 10 days`.
_BULK_COUNT = re.compile(r"\bdozen|(?<=/ )(?:hundred|thousand|10+)\b(?! (?:day|week|month))")
_BULK_WORDS = {"100": "hundred", "1000": "thousand"}
# A column's numbers are scaled by these factors: `MOQ (000s)`, `Price in cents`.
_SCALES = {
    1000: r"thousands?|k|ku|000s?|x1000|tsd|tstk",
    1_000_000: r"millions?|mio",
    0.01: r"cents?|pence",
}
_A_YEAR = re.compile(r"\b(?:(?:fy)?20\d\d|fy ?\d\d|eau)\b")  # EAU is the estimated annual usage
# The name of a column that says for how many units a price is: `price_unit`, `per`, SAP's `peinh`.
_PRICE_UNIT_NAME = re.compile(
    r"(?:pric(?:ed?|ing)|cost(?:ing)?)_(?:unit|per|qty|quantity|basis|base|uom|lot_size|factor)|"
    r"per(?:_qty|_quantity)?|(?:units|qty)_per_price|peinh|preiseinheit|pe"
)
_PACK_ABBREVIATIONS = {
    "cs": "case",
    "ctn": "carton",
    "bx": "box",
    "pk": "pack",
    "plt": "pallet",
    "doz": "dozen",
    "dz": "dozen",
    "cas": "case",
    "pal": "pallet",
}
# What `counted_in` returns for goods that are counted singly, and for a header that only says
# "units", which may be single pieces, kilograms or cases.
EACH = "each"
VAGUE_UNIT = "unit"


class HeaderParts(NamedTuple):
    name: str
    bracketed: list[str]


def split_header(header: str) -> HeaderParts:
    """Split a header into its name and the texts in its brackets.

    `Demand (cases) [ERP]:` gives `("Demand", ["cases", "ERP"])`. Invisible characters are dropped,
    and so is the `.1` that pandas appends to a repeated header.
    """
    text = unicodedata.normalize("NFKC", header)
    text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    name = re.sub(r"(?<=\D)\.\d+$", "", _BRACKETED.sub(" ", text))
    bracketed = [inside.strip() for inside in _BRACKETED.findall(text)]
    return HeaderParts(name.strip().strip(":*").strip(), bracketed)


def as_identifier(header: str) -> str:
    """Return the name of a column in formulas: `pack_size` for `Pack size (units)`.

    `%` becomes `percent`, and `/` becomes `per`.
    """
    name = split_header(header).name.lower().replace("%", " percent ").replace("/", " per ")
    return "_".join(re.findall(r"\w+", name))


def words_of(text: str) -> list[str]:
    """Split a header into words in lower case, with one spelling for each unit.

    `AvgMonthlyUsage` gives `avg`, `/`, `month`, `usage`. `Usage_L3M` gives `usage`, `3`, `months`,
    and `Holding pct` gives `holding`, `%`.
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", text)  # CamelCase and snake_case
    text = _GLUED_PERIOD.sub(r"\1 ", text)
    text = _SPAN.sub(lambda span: f" {span[1]} {_SPAN_UNITS[span[2][0].lower()]}", text)
    # A word is a run of letters and digits, or one sign such as $ or / that is no punctuation.
    words = re.findall(r"[^\W_]+|[^\w\s.,:;'’*#&()\[\]-]", with_slashes(text))
    return ["%" if kind_of(word) is UnitKind.PERCENT else word for word in words]


def normalized(text: str) -> str:
    """Return the words of a header, joined by spaces: `/ month usage` for `Monthly usage`."""
    return " ".join(words_of(text))


def unit_in_header(header: str, target_unit: str) -> str:
    """Return the unit that a header states, in its name or in brackets, or "" if it states none.

    `target_unit` is the unit that the column must be converted to. For `units/year`, both `Monthly
    usage (cases)` and `Usage cases per month` give `cases/month`. `Usage Jan` gives `jan`, which
    converts to nothing, so that one month's usage is never taken for a year's.
    """
    name, bracketed = split_header(header)
    unit_parts, other_words = _split_off_unit(header, name, target_unit)
    unit = join_units([*unit_parts, *filter(None, map(without_filler, bracketed))], target_unit)
    part_of_year = next(filter(PART_OF_YEAR.fullmatch, other_words), "")
    if part_of_year and _is_rate(target_unit) and "/" not in unit:
        return f"{unit} {part_of_year}".strip()
    return unit


def words_besides_unit(header: str, target_unit: str) -> list[str]:
    """Return the words of a header's name that are no unit: `avg`, `usage` in `Avg daily usage`."""
    _, other_words = _split_off_unit(header, split_header(header).name, target_unit)
    return other_words


def _split_off_unit(header: str, name: str, target_unit: str) -> tuple[list[str], list[str]]:
    """Sort the words of a header's `name` into the parts of a unit and all other words.

    For a target of `units/year`, `Usage cases last 90 days` gives the parts `cases` and
    `/ 90 days`, and the other words `usage` and `last`.
    """
    words = words_of(name)
    is_average = bool(_AVERAGE_WORDS.intersection(words))
    unit_parts, other_words = [], []
    while words:
        if length := _length_of_divisor(words):
            unit_parts.append(" ".join(words[:length]))
        elif _starts_with_span(words) and _is_rate(target_unit):
            length = 2
            count, period = words[:2]
            if is_average and "/" in words_of(header):
                pass  # in `Avg monthly usage last 12 months`, the span only says since when
            elif _AVERAGE_WORDS.intersection(words[2:4]):  # `12 month avg usage` is per month
                unit_parts.append(f"/ {period[:-1]}")
            else:
                unit_parts.append(f"/ {count} {period}")
        else:
            length = 1
            if unit := _word_as_unit(words[0], target_unit):
                unit_parts.append(unit)
            else:
                other_words.append(words[0])
        del words[:length]
    return unit_parts, other_words


def _length_of_divisor(words: list[str]) -> int:
    """Count the first words that form a divisor: 2 for `/ month`, 3 for `/ 2 weeks`, or 0."""
    if words[0] != "/" or len(words) == 1:
        return 0
    if words[1].isdigit():
        return min(len(words), 3)
    return 2 if kind_of(words[1]) else 0


def _starts_with_span(words: list[str]) -> bool:
    """Tell whether the first two words are a span of time, such as `90 days`."""
    is_span = len(words) > 1 and words[0].isdigit() and kind_of(words[1]) is UnitKind.TIME
    return is_span and int(words[0]) <= _LONGEST_SPAN


def _word_as_unit(word: str, target_unit: str) -> str:
    """Return the part of a unit that one word of a header stands for, or "" if it is no unit.

    If the target is a rate, the `month` of `Demand month` stands for `/ month`. A plural such as
    `days` is always a duration.
    """
    kind = kind_of(word)
    if kind is UnitKind.TIME and len(word) > 1:
        if word.endswith("s"):
            return word
        if _is_rate(target_unit):
            return f"/ {word}"
        if read_unit(word, target_unit):
            return word
    is_unit = (
        kind in (UnitKind.PERCENT, UnitKind.MONEY)
        or word == "fraction"
        or _counts_goods(word)
        or (kind is UnitKind.UNCONVERTIBLE and word not in _ALSO_IN_NAMES)
    )
    return word if is_unit else ""


def _is_rate(unit: str) -> bool:
    """Tell whether a unit is per period of time, as `units/year` and `$/unit/year` are."""
    return bool(read_unit("/year", unit))


def _counts_goods(word: str) -> bool:
    """Tell whether a word is a unit of goods: `cases` or `kg`, but not `case` as in `Case size`."""
    scale = read_unit(word, units.UNITS)
    return bool(scale and scale.noun and (word.endswith("s") or len(word) == 2))


def without_filler(bracketed: str) -> str:
    """Reduce the text in a header's brackets to its unit.

    `monthly avg` gives `monthly`, and `% of unit cost per year` gives `% per year`.
    """
    text = re.sub(r"(?i)(?<=%) *of\b.*?(?=\bper\b|/|$)", " ", bracketed)
    return " ".join(
        word
        for word in text.split()
        if word == units.NUMBER or not FILLER_WORD.fullmatch(word.lower().strip(".,"))
    )


def join_units(parts: list[str], target_unit: str) -> str:
    """Combine the parts of a unit, in any order: `/month` and `cases` give `cases/month`.

    A part that is given twice counts once. Goods go below the line if `target_unit` has them
    there, so for a price `USD` and `kg` give `usd/kg`.
    """
    if len(parts) == 1 and parts[0].lower() == target_unit.lower():
        return parts[0]
    numerators, divisors = [], []
    for part in parts:
        first, *rest = (" ".join(side.split()) for side in with_slashes(part).split("/"))
        if read_unit(f"/{first}", target_unit) and kind_of(first) is UnitKind.GOODS:
            divisors.append(first)
        elif first:
            numerators.append(first)
        divisors += rest
    by_meaning = {read_unit(f"/{word}", target_unit) or word: word for word in divisors}
    return "/".join([" ".join(dict.fromkeys(numerators)), *by_meaning.values()])


def length_of_named_period(header_name: str) -> Fraction | None:
    """Return the length in years of the one period that a header names, or None if it names none.

    `Sales Jan` and `Month 1` give 1/12, and `Q3` gives 1/4. A range such as `Weeks 1-13` gives 0,
    as its length is not worked out. `Monthly sales` is a rate, and gives None.
    """
    words = words_of(header_name)
    if numbered := _NUMBERED_PERIOD.search(" ".join(words)):
        period, plural = numbered.groups()
        scale = None if plural else read_unit(period, units.YEARS)
        return scale.time if scale else Fraction(0)
    part = next(filter(PART_OF_YEAR.fullmatch, words), "")
    if not part or any(kind_of(word) is UnitKind.TIME for word in words):
        return None
    return Fraction(1, {"q": 4, "h": 2}.get(part[0], 12))


def period_label(header: str) -> str:
    """Return the words that say which period a column is for: `last` in `Sales last month`."""
    return " ".join(found[0] for found in _PERIOD_LABEL.finditer(normalized(header)))


def is_moving_average(header: str) -> bool:
    """Tell whether a header has an average over a span, but does not say per what period.

    That is true of `Avg usage last 6 months`, and not of `Avg weekly usage last 6 months`.
    """
    words = words_of(header)
    has_span = re.search(r"\d (?:days|weeks|months)\b", " ".join(words))
    return bool(has_span and _AVERAGE_WORDS.intersection(words)) and "/" not in words


def is_pack_size(header: str) -> bool:
    """Tell whether a column says how many units a pack holds: `Case pack`, `Units per box`."""
    return bool(_PACK_SIZE.fullmatch(normalized(split_header(header).name)))


def pack_described(header: str) -> str:
    """Return the pack that a figure is for: `case` for `Case cost` or `Weight per case`, or ""."""
    found = _PER_PACK.search(normalized(header))
    if not found or is_pack_size(header):
        return ""
    return found[1] or found[2]


def is_price(header: str) -> bool:
    """Tell whether a header has the word `cost` or `price`."""
    return not {"cost", "price"}.isdisjoint(words_of(header))


def is_price_unit(header: str) -> bool:
    """Tell whether a column may say for how many units a price is: `Price unit`, `Per`."""
    return bool(_PRICE_UNIT_NAME.fullmatch(as_identifier(header)))


def may_be_revenue(header: str) -> bool:
    """Tell whether a header says `sales`, and not that it counts goods, as `Daily sales` does."""
    words = set(words_of(header))
    return "sales" in words and not (counted_in(header) or words & {"qty", "quantity", "volume"})


def is_conversion(header: str) -> bool:
    """Tell whether a column converts between units of goods, as a pack size does."""
    return is_pack_size(header) or is_price_unit(header)


def scale_in(header: str) -> float | None:
    """Return 1000 if a header says that its numbers are in thousands, 0.01 for cents, and so on."""
    words = normalized(header)
    return next(
        (f for f, said in _SCALES.items() if re.search(rf"(?<!/ )\b(?:{said})\b", words)), None
    )


def names_a_year(header: str) -> bool:
    """Tell whether a header is for one whole year, as `2025 usage` and `FY26 forecast` are."""
    words = normalized(header)
    return bool(_A_YEAR.search(words)) and not re.search(r"\d{4} \d\d?\b|\b\d\d? \d{4}", words)


def names_an_item(header: str) -> bool:
    """Tell whether a header is that of an item's code or name: `SKU`, `Part no`, `Product`."""
    words = set(words_of(header))
    return bool(words & _ITEM_WORDS) and words <= {*_ITEM_WORDS, "no", "nr", "number", "name"}


def counted_in(header: str) -> str:
    """Return what a header counts goods in, or "" if it does not say.

    `MOQ (CS)` gives `case`, `Cost per 100` gives `hundred`, `Usage (pcs)` gives EACH, and `Unit
    cost` gives VAGUE_UNIT. A pack size counts what is in the pack: `Cases per pallet` gives `case`,
    and `Case pack` gives EACH.
    """
    words = [_PACK_ABBREVIATIONS.get(word, word) for word in words_of(header)]
    if bulk := _BULK_COUNT.search(" ".join(words)):
        return _BULK_WORDS.get(bulk[0], bulk[0])
    if is_pack_size(header):
        if "/" not in words:
            return "" if words[0] == "pack" else EACH
        words = words[:1]
    scales = (read_unit(word, units.UNITS) for word in words if kind_of(word) is UnitKind.GOODS)
    if noun := next((scale.noun for scale in scales if scale and scale.noun), ""):
        return noun
    singulars = {word.removesuffix("s") for word in words}
    if singulars & {"each", "eache", "ea", "pc", "piece"}:
        return EACH
    return VAGUE_UNIT if "unit" in singulars else ""
