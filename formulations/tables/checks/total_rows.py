"""Finding the rows of a table that are not items: totals, headings and footnotes.

A row is a total if its only label is a word for one, in any of many languages, or if its label has
such a word and it adds up the rows beside it. A complete row with an article number is always an
item. Where a row shows some of the signs and the table does not confirm them, the user is asked.
"""

import operator
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.parameters import defaults
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.columns.headers import names_an_item
from formulations.tables.columns.matching import Source
from formulations.tables.formats.arrow_text import text_cells
from formulations.tables.formats.cells import as_text_array, is_blank
from formulations.tables.questions import Question, answer
from formulations.tables.rows import Rows

_TOTAL_WORD = (
    r"(?:(?:grand|overall|sub|sous|del|eind)[ -]?)?tota+l[est]?(?: g[eé]n?[eé]?rale?)?|"
    r"sum(?:m?a|me)?|somm[ae]|soma|(?:zwischen|end)summe|(?:ins)?gesamt(?:summe|ergebnis)?|"
    r"(?:teil)?ergebnis|razem|celkem|spolu|ukupno|összesen|toplam|yhteensä|i alt|"
    r"all(?: items)?|overall|итого|всего|разом|σύνολο|المجموع|"
    r"合計|合计|总计|總計|小計|小计|総計|합계|총계"
)
# A label that no product has: `Total`, `Grand total:`, `Sum of valves`, `Subtotal A`.
_PLAIN_TOTAL = re.compile(
    rf"(?i)\W*(?:{_TOTAL_WORD})(?:\W*| *[:(].*| (?:for|of|all)\b.*)|sub-?total\b.*"
)
# `Average`, or a label that starts or ends with a word for a total: `Total Care`, `Valves total`.
_POSSIBLE_TOTAL = (
    rf"(?i)^average[ :]*$|^[ *=-]*(?:{_TOTAL_WORD})(?:$|[ :(*-])|[ -](?:{_TOTAL_WORD})[ :*]*$"
)
_NOTE_START = re.compile(
    r"(?i)[*†(]|# "  # a footnote's mark, or a bracket
    r"|[^\W\d]+(?: [^\W\d]+)*:(?: |$)"  # words and a colon: `Prepared by: ...`
    r"|(?:source|notes?)\b"
    r"|(?:printed|generated|exported|page|as of) .*\d"
)
# The label of a line in a summary: `Summary`, `Items counted`, `Average order`.
_STATISTIC = re.compile(
    r"(?i)(?:\b(?:summary|statistics|count(?:ed)?|number of|items|rows|lines|records|average|avg|"
    rf"mean|median|min(?:imum)?|max(?:imum)?|{_TOTAL_WORD})\b(?: (?:order|usage|demand|cost))? ?)+"
)
_ARTICLE_NUMBER = r"^ *[^\s()]*\d[^\s()]* *$"  # one word with a digit in it: `XK-204`
_PRODUCT_SIZE = re.compile(r"(?i)\d ?(?:[mcd]?l|[mk]?g|[mc]m|oz|lb|ct|pk)\b")  # Total Care 500ml

_A_TOTAL = "a total"
A_NOTE = "a note"

_SENTENCE_WORDS = 3
_LONGEST_SUMMARY = 30  # rows
_SUM_TOLERANCE = 1e-3  # by how much, relatively, a sum of rounded figures may be off


def find_non_items(rows: Rows, sources: Sequence[Source]) -> dict[int, str]:
    """Return the rows that are not items, each with what it is, such as "a total" or "a note".

    `sources` are the columns that hold an item's numbers, with those of the demand first.
    """
    if not sources:
        return {}
    frame = rows.frame
    numberless = np.arange(len(frame))
    for source in sources:
        if len(numberless):
            numberless = numberless[np.isnan(rows.read(source, numberless).values)]
    numeric = {source.position for source in sources}
    texts = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in numeric]]
    has_code = _has_article_number(texts)
    totals = _find_totals(rows, texts, sources, has_code)
    found = dict.fromkeys(_summary_rows(rows, sources, totals), A_NOTE)
    found |= _classify_numberless(frame, numberless, list(totals.values()))
    found = {row: kind for row, kind in found.items() if not has_code[row]}
    found |= dict.fromkeys(totals, _A_TOTAL)
    return dict(sorted(found.items()))


def _has_article_number(texts: pd.DataFrame) -> Mask:
    """Return the rows with a word that has a digit, in the first column or one like `Part no`.

    Such a column counts if most rows have one, and it is no running line number.
    """
    has_code = np.zeros(len(texts), bool)
    for position, header in enumerate(texts.columns):
        if position == 0 or names_an_item(str(header)):
            cells = as_text_array(texts.iloc[:, position])
            is_code = np.array(pc.match_substring_regex(cells, _ARTICLE_NUMBER))
            is_running = cells[:2].to_pylist() == ["1", "2"] and not names_an_item(str(header))
            if 2 * is_code.sum() >= len(texts) and not is_running:
                has_code |= is_code
    return has_code


def _find_totals(
    rows: Rows, texts: pd.DataFrame, sources: Sequence[Source], has_code: Mask
) -> dict[int, str]:
    """Return the rows that are totals, each with its label, and ask about those that may be."""
    labels = _possible_totals(texts, has_code, rows.read(sources[0]).values)
    if not labels:
        return {}
    numbers = np.column_stack([rows.read(source).values for source in sources])
    named = {row for row in labels if re.search(_POSSIBLE_TOTAL, _label_of(labels[row]))}
    plain = {row for row in named if _PLAIN_TOTAL.fullmatch(_label_of(labels[row]))}
    has_subtotals = len(named - plain) > 1
    items = np.c_[np.nan_to_num(numbers), ~np.isnan(numbers[:, 0])]  # the last column counts them
    running = np.insert(np.cumsum(items, axis=0), 0, 0, axis=0)
    totals: dict[int, str] = {}
    start = 0  # of the rows since the last total
    for (row, own), following in zip(labels.items(), [*list(labels)[1:], len(texts)], strict=True):
        label, cells = _label_of(own), numbers[row]
        spans = [(start, row), (0, row), (row + 1, following), (row + 1, len(texts))]
        groups = [running[end] - running[first] for first, end in spans]
        fewest = 1 if has_subtotals and row in named else 2
        sums = max(_count_sums(cells, g, label) if g[-1] >= fewest else 0 for g in groups)
        has_blank = np.isnan(cells).any()
        if has_code[row]:  # it cannot be an item, if it lacks one's numbers
            is_total, is_open = sums and has_blank, False
        elif row in named or not own:
            is_sure = sums > 1 or has_blank or has_subtotals or row in plain or not own
            is_total = (sums and is_sure) or (row in plain and len(own) == 1)
            is_half = _count_sums(cells[:1], groups[1][[0, -1]] / 2, label)  # above are subtotals
            is_open = bool(own) and any((sums, is_half, row in plain, has_code.any()))
        else:
            is_total, is_open = False, sums > (not has_code.any())
        if f"{label} is an item" in rows.accepted:
            continue
        if is_total or f"{label} is a total" in rows.accepted:
            totals[row], start = label, row + 1
            running[row + 1 :] -= items[row]
        elif is_open and cells[0] > 0:
            kinds = ("a total", "an item")
            answers = [answer(f"it is {kind}", "accept", f"{label} is {kind}") for kind in kinds]
            text = f"Row {rows.frame.index[row]}, {shorten(label)}, may be a total or an item."
            rows.ask(Question(text, answers))
    return totals


def _possible_totals(texts: pd.DataFrame, has_code: Mask, demand: Array) -> dict[int, list[str]]:
    """Return the rows that may be totals, each with its labels.

    Those are the rows with a word for a total, and those without an article number. If no row has
    one, a row whose demand is that of all the others takes their place. A label with a size, such
    as `500ml`, is a product's.
    """
    is_possible = ~has_code
    if not has_code.any():
        is_possible = np.isclose(2 * demand, np.nansum(demand), rtol=_SUM_TOLERANCE)
    for _, column in texts.items():
        if (cells := text_cells(column)) is not None:
            is_possible |= np.array(
                pc.match_substring_regex(cells, _POSSIBLE_TOTAL).fill_null(False)
            )
    positions = np.flatnonzero(is_possible & bool(texts.size)).tolist()
    labels = {
        row: [cell.strip() for cell in cells if _is_label(cell)]
        for row, cells in zip(positions, texts.iloc[positions].to_numpy(object), strict=True)
    }
    return {row: own for row, own in labels.items() if not _PRODUCT_SIZE.search(_label_of(own))}


def _label_of(labels: list[str]) -> str:
    """Return the one of a row's labels that has a word for a total, or else the first, or ""."""
    return next((text for text in labels if re.search(_POSSIBLE_TOTAL, text)), "".join(labels[:1]))


def _count_sums(cells: Array, group: Array, label: str) -> int:
    """Count the sums of a group among a row's numbers. `group` has its sums, and then its size.

    The count is 0 unless the first number, the demand, is itself a sum, and each other is a sum,
    a mean or blank. Under the label `Average`, the means are counted.
    """
    is_mean = np.isclose(cells * group[-1], group[:-1], rtol=10 * _SUM_TOLERANCE)
    is_sum = np.isclose(cells, group[:-1], rtol=_SUM_TOLERANCE) & (cells > 0)
    is_sum = is_mean if label.lower().startswith("average") else is_sum
    return int(is_sum.sum()) if is_sum[0] and (is_sum | is_mean | np.isnan(cells)).all() else 0


def _is_label(cell: object) -> bool:
    """Tell whether a cell is text with two letters in a row, or is a code such as `A1`."""
    return isinstance(cell, str) and re.search(r"[^\W\d]{2}|^[A-Za-z]\d", cell) is not None


def _summary_rows(rows: Rows, sources: Sequence[Source], totals: Collection[int]) -> range:
    """Return the rows of a summary below the items, such as `Items counted, 3` and `Mean, 196`.

    Its first row shows two of three signs: it follows an empty row or a total, it is a heading,
    and it or a later row has a word like `Summary` or `Count`.
    """
    frame = rows.frame
    numbers_per_item = len(sources) - len(rows.sources.keys() & defaults(rows.model).keys())
    start = len(frame)
    names_statistic = False
    for row in range(len(frame) - 1, max(len(frame) - _LONGEST_SUMMARY, 0), -1):
        if not (filled := [cell for cell in frame.iloc[row] if not is_blank(cell)]):
            continue
        label = filled[0].strip(" :") if _is_label(filled[0]) else ""
        # A row that has enough cells for an item is one, unless its label is a statistic's.
        could_be_item = len(filled) > min(numbers_per_item, 2)
        if not label or (could_be_item and not _STATISTIC.fullmatch(label)):
            break
        is_apart = row - 1 in totals or all(map(is_blank, frame.iloc[row - 1]))
        # A file's empty rows have been dropped, and show as a gap in the row numbers.
        is_apart |= frame.index.name == "row" and frame.index[row] != frame.index[row - 1] + 1
        names_statistic |= bool(_STATISTIC.search(label))
        if [is_apart, len(filled) == 1, names_statistic].count(True) > 1:
            start = row
    return range(start, len(frame))


def _classify_numberless(
    frame: pd.DataFrame, numberless: Index, total_labels: list[str]
) -> dict[int, str]:
    """Return what each row without numbers is, unless it may be an item that lacks its values.

    `total_labels` give the names of groups: `Valves` is a heading if there is a `Valves total`.
    """
    if len(numberless) in (0, len(frame)):
        return {}
    last_item = np.setdiff1d(np.arange(len(frame)), numberless).max()
    headers = [str(header) for header in frame.columns]
    groups = {re.sub(_POSSIBLE_TOTAL, "", label).strip(" :-").lower() for label in total_labels}
    found = {}
    for row, cells in zip(
        numberless.tolist(), frame.iloc[numberless].to_numpy(object), strict=True
    ):
        if not (filled := [str(cell).strip() for cell in cells if not is_blank(cell)]):
            continue
        if 2 * sum(map(operator.eq, map(str, cells), headers)) > len(headers):
            found[row] = "the header again"
        elif kind := _classify_text(filled, groups, is_below_items=row > last_item):
            found[row] = kind
    return found


def _classify_text(filled: list[str], groups: set[str], is_below_items: bool) -> str:
    """Return what a row without numbers is: "a heading", "a total", "a note", or "" if unclear.

    `filled` has the row's texts, and `groups` the names of the groups that have a total.
    """
    first = filled[0]
    if len(filled) == 1:
        if first.lower() in groups:
            return "a heading"
        if re.search(_POSSIBLE_TOTAL, first) and not re.search(r"\d", first):
            return _A_TOTAL
        if len(first.split()) >= _SENTENCE_WORDS and (is_below_items or first.endswith(".")):
            return A_NOTE
    is_ruled_line = not re.search(r"\w", "".join(filled))
    return A_NOTE if is_ruled_line or _NOTE_START.match(first) else ""
