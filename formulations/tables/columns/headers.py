"""What a header says: the parameter that it names, and the unit that it states."""

import re
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import lru_cache

from formulations.inputs.parameters import find_quantity
from formulations.inputs.written_units import Kind, kind_of, read_unit, with_slashes
from formulations.modeling import units
from formulations.modeling.declaration import Formulation, Parameter, Quantity

_LONGEST_HEADER = 120
_FILLER = re.compile(r"avg|average|mean|est|estimated|expected|planned|forecast(ed)?|in|of|number|"
                     r"last|past|next|item|product|fy|(fy)?20\d\d|fy\d\d")  # fmt: skip
_PART_OF_YEAR = re.compile(
    r"q[1-4]|h[12]|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|"
    r"sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?"
)
_SPANS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_SPAN = re.compile(  # L12M, usage30d, 13 wk
    r"(?i)(?:\bl|(?<![\d.]))(\d{1,3}) ?(d(?:ays?)?|w(?:k|eek)?s?|m(?:o|th|onth)?s?|y(?:r|ear)s?)\b"
)
_GLUED = re.compile(r"(?i)\b(daily|weekly|monthly|quarterly|yearly|annual)(?=[a-hj-km-z])")
_AVERAGES = {"avg", "average", "mean"}
_PERIOD = r"(?:day|week|wk|month|mo|mth|quarter|qtr|year|yr)"
_NUMBERED = re.compile(rf"(?<!/ )(?<!\d )\b({_PERIOD})(s?) \d+")  # Month 1, Weeks 1-13
_WHICH_PERIOD = re.compile(
    rf"\b(?:{_PART_OF_YEAR.pattern}|{_PERIOD} \d+|\d+(?:st|nd|rd|th)|(?:fy)?20\d\d|first|second|"
    r"third|fourth|last|past|this|current|next|following|prev|previous|prior|preceding|before|"
    r"earlier|later|latest|recent|ago|spring|summer|autumn|fall|winter)\b"
)
_PACKS = r"(?:pack|case|carton|box|pallet|bag|inner|outer)"
_PACK_SIZE = re.compile(
    rf"(?:\w+ )?{_PACKS} (?:size|pack|qty|quantity|count|multiple)|pack|packsize|casepack|"
    rf"(?:units?|pcs?|pieces|items|each(?:es)?|qty|quantity|{_PACKS}e?s) (?:/|in(?: a)?) {_PACKS}"
)
_OF_A_PACK = re.compile(rf"/ ({_PACKS})\b|^(case|carton|box|pack) \w")
_MANY = re.compile(r"\bdozen|(?<=/ )(?:hundred|thousand|10+)\b(?! (?:day|week|month))")
_SHORT_PACKS = {"cs": "case", "ctn": "carton", "bx": "box", "pk": "pack", "plt": "pallet",
                "doz": "dozen"}  # fmt: skip
_ITEM_WORDS = {"sku", "item", "part", "article", "artikel", "material", "product", "code", "ean",
               "upc", "gtin", "id"}  # fmt: skip


def read_header(header: object, model: Formulation) -> tuple[Parameter, str] | None:
    """The parameter that a header has the name or symbol of, and its unit ("" for none)."""
    if not isinstance(header, str) or len(header) > _LONGEST_HEADER:
        return None
    if header in model.by_alias:
        return model.by_alias[header], ""
    name, remarks = split_header(header)
    parameter = _named(name, model)
    words = re.split(r"[\s_,]+|(?=[%/])", name)
    for cut in range(len(words) - 1, 0, -1):  # credit_period_days, Credit period M, Interest in %
        if parameter is None and (found := _named(" ".join(words[:cut]), model)):
            rest = " ".join(words[cut:]).strip()
            if rest == found.symbol or _is_plain_unit(rest, found):
                parameter, remarks = found, [rest, *remarks]
    if parameter is None:
        return None
    remarks = [r for r in remarks if _named(r, model) is not parameter]
    if len(remarks) > 1:  # Ordering cost per order ($)
        return parameter, join_units([unit_in(remark) for remark in remarks], parameter.unit)
    return parameter, "".join(remarks)


def _is_plain_unit(words: str, parameter: Parameter) -> bool:
    """Whether words without brackets are surely a unit, and not the 1 of `demand_1`."""
    scale = read_unit(words, parameter.unit)
    return words not in ("", "1") and scale is not None and not scale.noun


def _named(name: str, model: Formulation) -> Parameter | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return find_quantity(name, model.parameters) or find_quantity(words, model.parameters)


def split_header(header: str) -> tuple[str, list[str]]:
    """The header without its brackets, and what they hold."""
    text = unicodedata.normalize("NFKC", header)
    text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    brackets = r"[(\[]([^()\[\]]*)[)\]]"
    name = re.sub(r"(?<=\D)\.\d+$", "", re.sub(brackets, " ", text))  # pandas numbers repeats
    return name.strip().strip(":*").strip(), [r.strip() for r in re.findall(brackets, text)]


def as_identifier(header: str) -> str:
    """How a formula or a constraint spells a header: `Pack size (units)` is `pack_size`."""
    name = split_header(header)[0].lower().replace("%", " percent ").replace("/", " per ")
    return "_".join(re.findall(r"\w+", name))


def words_of(text: str) -> list[str]:
    """In lower case, with `/` for `per`, `/ month` for `monthly` and `%` for `percent`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", text)
    text = _SPAN.sub(lambda m: f" {m[1]} {_SPANS[m[2][0].lower()]}", _GLUED.sub(r"\1 ", text))
    words = re.findall(r"[^\W_]+|[^\w\s.,:;'’*#&()\[\]-]", with_slashes(text))
    return ["%" if kind_of(word) is Kind.PERCENT else word for word in words]


def stated_unit(header: str, unit: str) -> tuple[str, list[str]]:
    """The unit that stands anywhere in the header of a column in `unit`, and the other words."""
    name, remarks = split_header(header)
    words, stated, others = words_of(name), [], []
    per_time, is_mean = bool(read_unit("/year", unit)), bool(_AVERAGES.intersection(words))
    while words:
        word, kind = words[0], kind_of(words[0])
        over = len(words) > 1 and word.isdigit() and kind_of(words[1]) is Kind.TIME
        taken = 1
        if word == "/" and len(words) > 1 and (kind_of(words[1]) or words[1].isdigit()):
            taken = 3 if words[1].isdigit() and len(words) > 2 else 2
            stated.append(" ".join(words[:taken]))
        elif over and int(word) < 1000 and per_time:  # Usage last 90 days
            taken = 2
            if not is_mean or "/" not in words_of(header):  # else the span only says since when
                moving = is_mean and _AVERAGES.intersection(words[2:4])  # 12 month avg usage
                stated.append(f"/ {words[1][:-1]}" if moving else f"/ {word} {words[1]}")
        elif kind is Kind.TIME and len(word) > 1 and word.endswith("s"):
            stated.append(word)
        elif kind is Kind.TIME and len(word) > 1 and (per_time or read_unit(word, unit)):
            stated.append(f"/ {word}" if per_time else word)
        elif (
            kind in (Kind.PERCENT, Kind.MONEY)
            or word == "fraction"
            or _is_noun(word)
            or (kind is Kind.UNCONVERTIBLE and word not in _ALSO_IN_NAMES)
        ):
            stated.append(word)
        else:
            others.append(word)
        del words[:taken]
    written = join_units([*stated, *filter(None, map(unit_in, remarks))], unit)
    part = next(filter(_PART_OF_YEAR.fullmatch, others), "")
    if part and per_time and "/" not in written:
        written = f"{written} {part}".strip()  # which no unit converts
    return written, others


def named_period(name: str) -> Fraction | None:
    """Return the years in the one period that a header names, as `Month 1` or `Sales Jan` do.

    The result is 0 for a range such as `Weeks 1-13`, and None if the header names no period.
    """
    words = words_of(name)
    if numbered := _NUMBERED.search(" ".join(words)):
        scale = None if numbered[2] else read_unit(numbered[1], units.YEARS)
        return scale.time if scale else Fraction(0)
    part = next(filter(_PART_OF_YEAR.fullmatch, words), "")
    if not part or any(kind_of(word) is Kind.TIME for word in words):
        return None
    return Fraction(1, {"q": 4, "h": 2}.get(part[0], 12))


def period_words(header: str) -> str:
    """Return the words that say which period a column is for: `last` in `Sales last month`."""
    return " ".join(found[0] for found in _WHICH_PERIOD.finditer(" ".join(words_of(header))))


def is_moving_average(header: str) -> bool:
    """Tell whether a header has an average over a span, and not the period that it is for."""
    words = words_of(header)
    spans = re.search(r"\d (?:days|weeks|months)\b", " ".join(words))
    return bool(spans and _AVERAGES.intersection(words)) and "/" not in words


def is_pack_size(header: str) -> bool:
    """Tell whether a column says how many units a pack holds: `Case pack`, `Units per box`."""
    return bool(_PACK_SIZE.fullmatch(" ".join(words_of(split_header(header)[0]))))


def pack_measured(header: str) -> str:
    """Return the pack that a column describes: `case` for `Case cost` or `Weight per case`."""
    found = _OF_A_PACK.search(" ".join(words_of(header)))
    return found[1] or found[2] if found and not is_pack_size(header) else ""


def names_an_item(header: str) -> bool:
    """Tell whether a header is that of an item's code or name: `SKU`, `Part no`, `Product`."""
    words = set(words_of(header))
    return bool(words & _ITEM_WORDS) and words <= {*_ITEM_WORDS, "no", "nr", "number", "name"}


def counted_in(header: str) -> str:
    """Return what a header counts goods in: a noun such as `case`, `each`, `unit`, or nothing."""
    words = [_SHORT_PACKS.get(word, word) for word in words_of(header)]
    if many := _MANY.search(" ".join(words)):
        return many[0]
    if is_pack_size(header):  # `Case pack` counts eaches, and `Cases per pallet` cases
        words = words[:1] if "/" in words else ["each"] * (words[0] != "pack")
    scales = (read_unit(word, units.UNITS) for word in words if kind_of(word) is Kind.GOODS)
    if noun := next((scale.noun for scale in scales if scale and scale.noun), ""):
        return noun
    singles = {word.removesuffix("s") for word in words}
    return (
        "each" if singles & {"each", "eache", "ea", "pc", "piece"} else "unit" * ("unit" in singles)
    )


def unknown_words(header: str, quantity: Quantity) -> list[str]:
    """Return the words of a header that are neither a unit nor a name for this quantity."""
    names = " ".join([quantity.name, quantity.symbol, *getattr(quantity, "known_as", ())])
    known, name = set(_stems(words_of(names))), split_header(header)[0]
    others = stated_unit(name, quantity.unit)[1]
    return [
        word
        for word, stem in zip(others, _stems(others), strict=True)
        if not (stem in known or _FILLER.fullmatch(word) or kind_of(word) is Kind.GOODS)
    ]


def unit_in(remark: str) -> str:
    """`monthly avg` gives `monthly`, and `% of unit cost` gives `%`."""
    remark = re.sub(r"(?i)(?<=%) *of\b.*?(?=\bper\b|/|$)", " ", remark)
    return " ".join(
        w for w in remark.split() if w == "number" or not _FILLER.fullmatch(w.lower().strip(".,"))
    )


# As in `Credit period`, `Min order` and `Working capital rate`.
_ALSO_IN_NAMES = {"period", "cycle", "min", "h", "m", "second", "business", "working", "season"}


def _is_noun(word: str) -> bool:
    """`cases` in `Demand cases`, but not `case` in `Case size`."""
    scale = read_unit(word, units.UNITS)
    return bool(scale and scale.noun and (word.endswith("s") or len(word) == 2))


def join_units(parts: list[str], unit: str) -> str:
    """One unit from its parts in any order: `/month` and `cases` give `cases/month`."""
    if len(parts) == 1 and parts[0].lower() == unit.lower():
        return parts[0]
    above, below = [], []
    for part in parts:
        first, *rest = (" ".join(side.split()) for side in with_slashes(part).split("/"))
        if read_unit(f"/{first}", unit) and kind_of(first) is Kind.GOODS:
            first, rest = "", [first, *rest]  # Cost in USD (kg)
        above.append(first)
        below += rest
    below = list({read_unit(f"/{word}", unit) or word: word for word in below}.values())
    return "/".join([" ".join(dict.fromkeys(filter(None, above))), *below])


@lru_cache(maxsize=4096)
def everyday_matches(header: str, model: Formulation) -> list[Parameter]:
    """The parameters that a header names in everyday words, with nothing else but a unit."""
    if len(header) > _LONGEST_HEADER or not re.match(r"[^$/]*[A-Za-z]{3}", header):
        return []
    name, remarks = split_header(header)
    words = Counter(_stems(words_of(name)))
    with_percent = words + Counter("%" * any("%" in words_of(remark) for remark in remarks))
    lengths: dict[str, int] = {}
    for parameter, known in _known_names(model):
        if known <= with_percent:
            others = Counter(_stems(stated_unit(name, parameter.unit)[1])) - known
            if all(_FILLER.fullmatch(w) or kind_of(w) is Kind.GOODS for w in others):
                lengths[parameter.name] = max(known.total(), lengths.get(parameter.name, 0))
    return [model.by_alias[n] for n, length in lengths.items() if length == max(lengths.values())]


@lru_cache(maxsize=16)
def _known_names(model: Formulation) -> list[tuple[Parameter, Counter[str]]]:
    names = ((p, name) for p in model.parameters for name in (p.name, *p.known_as))
    return [(p, Counter(_stems(words_of(name)))) for p, name in names]


def _stems(words: list[str]) -> list[str]:
    """Singulars. `Costs` alone stays, as it is a total more often than it is the cost of a unit."""
    return [w.removesuffix("s") if len(w) > 3 and words != ["costs"] else w for w in words]
