"""Finding the rows of a table that are not items: totals, headings and footnotes.

A total that is solved as an item counts twice, and an item that is taken for a total is never
ordered. So `find_non_items` sets a row aside only on good evidence. The label `Total` is enough on
its own. `Valves total` must also be the sum of the rows beside it, since `Colgate Total` is a
product. A row with an article number of its own is always an item.

A total under a label that is not known here, such as `Gesamtergebnis`, is solved as an item.
`warn_of_hidden_totals` finds it by its numbers, and warns.
"""

import operator
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.inputs.parameters import defaults
from formulations.modeling import units
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.columns.headers import is_pack_size, names_an_item
from formulations.tables.columns.matching import Source
from formulations.tables.formats.arrow_text import raw_bytes, text_cells
from formulations.tables.formats.cells import as_text, as_text_series, is_blank
from formulations.tables.rows import Rows

_TOTAL_WORD = r"(?:(?:grand|overall|sub)[ -]?)?totals?|sum|summe|gesamt(?:summe)?|zwischensumme"
# A label that no product has: `Total`, `Grand total:`, `Sum of valves`, `Subtotal A`.
_PLAIN_TOTAL = re.compile(
    rf"(?i)\W*(?:{_TOTAL_WORD})(?:\W*| *[:(].*| (?:for|of|all)\b.*)|sub-?total\b.*"
)
_AVERAGE = r"(?i)^average\W*$"
# `Average`, or a label that starts or ends with a word for a total: `Total Care`, `Valves total`.
_POSSIBLE_TOTAL = rf"{_AVERAGE}|^\W*(?:{_TOTAL_WORD})\b|\b(?:{_TOTAL_WORD})\W*$"
# Each of those labels has one of these fragments, which are far quicker to search a column for.
_TOTAL_FRAGMENTS = b"otal OTAL um UM esamt ESAMT verage VERAGE".split()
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
_ARTICLE_NUMBER = r"[^\s()]*\d[^\s()]*"  # one word with a digit in it: `XK-204`
_PRODUCT_SIZE = re.compile(r"(?i)\d ?[a-z]{1,2}\b")  # the `500ml` of `Total Care 500ml`

_A_TOTAL = "a total"
_A_NOTE = "a note"
_REMEDY = "If it is a total, delete it, or make 'Total' its only label."

_SENTENCE_WORDS = 3
_LAST_ROWS = 3  # among which a total may have no label
_LONGEST_SUMMARY = 30  # rows
_LONG_TABLE = 2000  # rows; in a longer table, sums occur by chance more often
_MAX_LISTED = 10
_SUM_TOLERANCE = 1e-3  # by how much, relatively, a sum of rounded figures may be off
_MEAN_TOLERANCE = 1e-2

RowRange = tuple[int, int]  # the first and the last row


class _Evidence(IntEnum):
    """How strongly a row's numbers suggest that it is the total of a group of items."""

    NONE = 0
    REPEATS_ONE_ITEM = 1
    ONE_SUM = 2  # one cell is a sum, and the others could be an item's
    STRONG = 3  # several cells are sums, or one is and others are blank


def find_non_items(rows: Rows, sources: Sequence[Source]) -> dict[int, str]:
    """Return the rows that are not items, each with what it is, such as "a total" or "a note".

    `sources` are the columns that hold an item's numbers. A row that is labelled like a total,
    but may be an item, stays an item and gets a warning.
    """
    if not sources:
        return {}
    frame = rows.frame
    numberless = np.arange(len(frame))
    for source in sources:
        if len(numberless):
            numberless = numberless[np.isnan(rows.read(source, numberless).values)]
    numeric = {source.position for source in sources}
    text_columns = [position for position in range(frame.shape[1]) if position not in numeric]
    texts = frame.iloc[:, text_columns]
    labels = _possible_totals(frame, text_columns, numberless)
    totals: set[int] = set()
    sure_items: set[int] = set()
    if labels:
        numbers = np.column_stack([rows.read(source).values for source in sources])
        totals, sure_items = _confirm_totals(numbers, texts, labels)
    summary = _summary_rows(rows, sources, totals)
    decided = {*totals, *sure_items, *summary}
    unsure = [row for row in labels if row not in decided and re.fullmatch(r"\D+", labels[row])]
    if unsure:
        rows.table_warnings.append(
            f"Row {frame.index[unsure[0]]} is labelled {labels[unsure[0]]!r}, but is read as an "
            f"item (rows like this: {len(unsure):,}). {_REMEDY}"
        )
    found = dict.fromkeys(summary, _A_NOTE)
    found |= _classify_numberless(frame, numberless, [labels[row] for row in totals])
    for row in _with_article_number(texts, found, like_others=True):
        del found[row]
    return dict(sorted((found | dict.fromkeys(totals, _A_TOTAL)).items()))


def _possible_totals(
    frame: pd.DataFrame, text_columns: list[int], numberless: Index
) -> dict[int, str]:
    """Return the rows that may be totals, in order, each with its label.

    Such a row has a label like `Total` or `Valves total`. Or it is one of the last rows with
    numbers and has no text at all, and then its label is "".
    """
    labels: dict[int, str] = {}
    for position in sorted({0, *text_columns}, reverse=True):  # so that the leftmost label wins
        text = text_cells(frame.iloc[:, position])
        content = b"" if text is None else raw_bytes(text)
        if any(fragment in content for fragment in _TOTAL_FRAGMENTS):
            found = pc.match_substring_regex(text, _POSSIBLE_TOTAL).fill_null(False)
            cells = (cell.strip() for cell in text.filter(found).to_pylist())
            labels |= zip(np.flatnonzero(found).tolist(), cells, strict=True)
    at_end = np.setdiff1d(np.arange(len(frame))[-len(numberless) - _LAST_ROWS :], numberless)
    for row in at_end[-_LAST_ROWS:].tolist():
        if row > 1 and text_columns and all(is_blank(frame.iat[row, at]) for at in text_columns):
            labels.setdefault(row, "")
    return dict(sorted(labels.items()))


def _confirm_totals(
    numbers: Array, texts: pd.DataFrame, labels: dict[int, str]
) -> tuple[set[int], set[int]]:
    """Return those of the labelled rows that are totals, and those that are surely items.

    `numbers` has the shape (rows, columns of numbers), with NaN where a cell has none, and `texts`
    has the other columns. A row whose only text is a plain `Total` is a total. Any other must add
    up. If its evidence is weak, it takes a second such row or a grand total to confirm it.
    """
    complete = [row for row in labels if not np.isnan(numbers[row]).any()]
    coded = _with_article_number(texts, complete, like_others=False)
    coded |= _with_article_number(texts, labels, like_others=True)
    plain = _with_label(labels, _PLAIN_TOTAL.fullmatch)
    products = (coded - _with_line_number(texts, plain)) | _with_label(labels, _PRODUCT_SIZE.search)
    totals = _with_one_label(texts, plain - coded)

    sums = _GroupSums(numbers, totals)
    adding_up: set[int] = set()
    named: set[int] = set()  # the rows like `Valves total` that match a group
    for row, next_labelled in zip(labels, [*list(labels)[1:], len(numbers)], strict=True):
        above, from_top = sums.between(sums.start, row), sums.from_top(row)
        if row in totals:
            if _evidence(numbers[row], from_top):  # it adds up without the named rows above it
                totals |= named
        elif re.match(_AVERAGE, labels[row]):
            is_mean = any(_are_means(numbers[row], group).all() for group in (above, from_top))
            if row in coded or not is_mean:
                continue
            totals.add(row)
        else:
            below = sums.between(row + 1, next_labelled)
            evidence = max(_evidence(numbers[row], group) for group in (above, from_top, below))
            if evidence >= _Evidence.ONE_SUM:
                adding_up.add(row)
            if not evidence or row in products:
                continue
            if evidence >= _evidence_needed(labels[row]):
                totals.add(row)
            elif not labels[row]:
                continue
            if labels[row]:
                named.add(row)
        sums.close_group(row)
    if len(named) > 1:  # two of them are hardly chance
        totals |= named
    return totals, coded - adding_up


class _Group(NamedTuple):
    """Some items that a row may be the total of."""

    sums: Array  # one for each column of numbers
    item_count: int


class _GroupSums:
    """The groups that a row may be the total of, going down the table."""

    def __init__(self, numbers: Array, totals: set[int]) -> None:
        items = numbers.copy()
        items[list(totals)] = np.nan
        self._sums = np.insert(np.nancumsum(items, axis=0), 0, 0, axis=0)
        self._counts = np.insert(np.cumsum(~np.isnan(items).all(axis=1)), 0, 0)
        self._closed = self.between(0, 0)  # the items of all groups that have their total
        self.start = 0  # the row after the last total

    def between(self, start: int, end: int) -> _Group:
        """Return the items from the row `start` up to, but without, the row `end`."""
        return _Group(self._sums[end] - self._sums[start], self._counts[end] - self._counts[start])

    def from_top(self, row: int) -> _Group:
        """Return all items above a row, without the totals among them."""
        latest = self.between(self.start, row)
        return _Group(self._closed.sums + latest.sums, self._closed.item_count + latest.item_count)

    def close_group(self, row: int) -> None:
        """Treat a row as a total: start a new group after it, and leave it out of later sums."""
        self._closed = self.from_top(row)
        self.start = row + 1


def _evidence(cells: Array, group: _Group) -> _Evidence:
    """Judge whether a row's numbers are the totals of a group."""
    is_sum = np.isclose(cells, group.sums, rtol=_SUM_TOLERANCE, atol=0)[cells > 0]
    # Prices and terms are often averaged or left blank in a row of totals.
    is_explained = is_sum | _are_means(cells, group)
    half_are_sums = group.item_count > 1 and 2 * is_sum.sum() >= len(is_sum)
    if not (is_sum.any() and (is_explained.all() or half_are_sums)):
        return _Evidence.NONE
    if group.item_count == 1:
        return _Evidence.REPEATS_ONE_ITEM
    return _Evidence.STRONG if is_sum.sum() > 1 or np.isnan(cells).any() else _Evidence.ONE_SUM


def _evidence_needed(label: str) -> _Evidence:
    """Return the evidence that makes a row a total: more if its label could be a product's."""
    return _Evidence.STRONG if label and not _PLAIN_TOTAL.fullmatch(label) else _Evidence.ONE_SUM


def _are_means(cells: Array, group: _Group) -> Mask:
    """Tell for each positive number of a row whether it is the mean of its column in a group."""
    return np.isclose(cells * group.item_count, group.sums, rtol=_MEAN_TOLERANCE, atol=0)[cells > 0]


def _cells_by_row(frame: pd.DataFrame, among: Collection[int]) -> Iterable[tuple[int, Array]]:
    """Pair each of some rows with its cells."""
    return zip(among, frame.iloc[list(among)].to_numpy(object), strict=True)


def _with_label(labels: dict[int, str], matches: Callable[[str], object]) -> set[int]:
    """Return the rows whose label passes the test `matches`."""
    return {row for row, label in labels.items() if matches(label)}


def _with_one_label(texts: pd.DataFrame, among: set[int]) -> set[int]:
    """Return those of some rows that have words in one cell at most."""
    return {row for row, cells in _cells_by_row(texts, among) if sum(map(_is_label, cells)) <= 1}


def _with_line_number(texts: pd.DataFrame, among: set[int]) -> set[int]:
    """Return those of some rows whose first cell only continues a numbering 1, 2, 3 and so on."""
    if not texts.shape[1] or list(map(as_text, texts.iloc[:2, 0])) != ["1", "2"]:
        return set()
    return {row for row, cells in _cells_by_row(texts, among) if as_text(cells[0]) == str(row + 1)}


def _with_article_number(texts: pd.DataFrame, among: Iterable[int], like_others: bool) -> set[int]:
    """Return those of some rows that have an article number of their own.

    That is a word with a digit, in the first column or under a header like `Part no`, which no
    other row has. With `like_others`, it must also have the pattern of a code in the other rows.
    """
    among = list(among)
    coded: set[int] = set()
    for position, header in enumerate(texts.columns if among else ()):
        if position > 0 and not names_an_item(str(header)):
            continue
        cells = as_text_series(texts.iloc[:, position])
        codes = cells.iloc[among]
        is_code = codes.str.strip().str.fullmatch(_ARTICLE_NUMBER)
        codes = codes[is_code & ~codes.str.contains(_POSSIBLE_TOTAL)]
        if len(codes):
            codes = codes[codes.map(cells[cells.isin(codes)].value_counts()) == 1]
        if len(codes) and like_others:
            codes = codes[_patterns(codes).isin(_patterns(cells.drop(among)[:_LONG_TABLE]))]
        coded |= set(codes.index)
    return coded


def _patterns(codes: pd.Series) -> pd.Series:
    """Return the pattern of each code: `A-9` for `XK-204`."""
    letters = codes.str.strip().str.replace(r"[A-Za-z]+", "A", regex=True)
    return letters.str.replace(r"\d+", "9", regex=True)


def _is_label(cell: object) -> bool:
    """Tell whether a cell is text with two letters in a row, or is a code such as `A1`."""
    return isinstance(cell, str) and re.search(r"[^\W\d]{2}|^[A-Za-z]\d", cell) is not None


def _summary_rows(rows: Rows, sources: Sequence[Source], totals: set[int]) -> range:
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
    for row, cells in _cells_by_row(frame, numberless.tolist()):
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
            return _A_NOTE
    is_ruled_line = not re.search(r"\w", "".join(filled))
    return _A_NOTE if is_ruled_line or _NOTE_START.match(first) else ""


def warn_of_hidden_totals(rows: Rows) -> None:
    """Warn of items that are the sum of the rows just above or below them, whatever their label."""
    ranges = _find_hidden_totals(rows)
    if not ranges:
        return
    row, *more = sorted(ranges)
    row_numbers = rows.frame.index
    first, last = ranges[row]
    warning = (
        f"{rows.describe_row(row)} equals the sum of rows {row_numbers[first]} to "
        f"{row_numbers[last]}, but is solved as an item and counts in the totals."
    )
    if more:
        listed = [str(row_numbers[other]) for other in more[: _MAX_LISTED - 1]]
        if len(more) > len(listed):
            listed.append("...")
        warning += f" Rows like it: {', '.join(listed)}."
    rows.table_warnings.append(f"{warning} {_REMEDY}")


def _find_hidden_totals(rows: Rows) -> dict[int, RowRange]:
    """Return the items that seem to be totals, each with the rows that it sums."""
    demands, all_columns = _columns_to_add_up(rows)
    size = len(rows.frame)
    texts = rows.frame.iloc[:, sorted(rows.text_columns())]
    lacks_code = np.zeros(size, bool)  # set only in a table where most rows have a code
    if demands and size <= _LONG_TABLE:
        coded = list(_with_article_number(texts, range(size), like_others=False))
        lacks_code = ~np.isin(np.arange(size), coded) & (2 * len(coded) > size)
    for demand in demands:
        columns = _independent([demand, *all_columns])
        if ranges := _sums_of_neighbours(columns, lacks_code):
            # A row with an article number is reported only if three or more columns add up.
            items = _with_article_number(texts, ranges, like_others=True)
            return {
                row: summed
                for row, summed in ranges.items()
                if row not in items or _count_sums(columns, row, *summed) > 2
            }
    return {}


def _columns_to_add_up(rows: Rows) -> tuple[list[Array], list[Array]]:
    """Return the columns of demand, in which sums are looked for, and all columns in use."""
    demand = next((p.name for p in rows.model.parameters if p.unit == units.UNITS_PER_YEAR), "")
    read = {name: rows.parameters[name] for name in rows.matching.needed if name in rows.sources}
    in_formula = rows.operands.get(demand, {}).values()
    demands = [o.numbers.values for o in in_formula if not is_pack_size(o.source.header)]
    if not demands and demand in read:
        demands = [read[demand]]
    columns = list(read.values())
    columns += [o.numbers.values for group in rows.operands.values() for o in group.values()]
    columns += [rows.today[n] for n, s in rows.today_sources.items() if isinstance(s, Source)]
    return _independent(demands), columns


def _independent(columns: Sequence[Array]) -> list[Array]:
    """Drop the columns that are constant or a multiple of another, whose sums prove nothing."""
    kept: list[Array] = []
    for column in map(np.nan_to_num, columns):
        if (total := column.sum()) > 0 and np.ptp(column):
            shares = column[:_LONG_TABLE] / total
            if not any(np.allclose(shares, c[:_LONG_TABLE] / c.sum(), atol=0) for c in kept):
                kept.append(column)
    return kept


def _count_sums(columns: Sequence[Array], row: int, first: int, last: int) -> int:
    """Count the columns in which a row holds the sum of the rows from `first` to `last`."""
    return sum(c[row] > 0 and np.isclose(c[first : last + 1].sum(), c[row]) for c in columns)


def _sums_of_neighbours(columns: Sequence[Array], lacks_code: Mask) -> dict[int, RowRange]:
    """Return each row that is the sum of two or more rows just above or below it, with those rows.

    Candidates are found in the first column, the demand, by binary search in its running sum. That
    may add up by chance, so one of these must hold as well:

    - A second column adds up, and in a long table a third.
    - The row `lacks_code`.
    - It sums all the other rows, and those are at least three.
    - The candidates and their groups cover the table.
    """
    demand, *others = columns
    size = len(demand)
    every_row = np.arange(size)
    running = np.concatenate([[0], np.cumsum(demand)])
    tolerance = np.where(lacks_code, _SUM_TOLERANCE, 1e-6) * demand
    start_above = np.searchsorted(running, running[:-1] - demand - tolerance).clip(max=size)
    end_below = np.searchsorted(running, running[1:] + demand - tolerance).clip(max=size)
    columns_needed = 3 if size > _LONG_TABLE else 2
    found: dict[int, RowRange] = {}
    for start, end in ((start_above, every_row), (every_row + 1, end_below)):
        is_sum = np.abs(running[end] - running[start] - demand) <= tolerance
        rows = np.flatnonzero(is_sum & (end - start > 1) & (demand > 0))
        if not len(rows):
            continue
        start, end = start[rows], end[rows]
        columns_adding_up = np.ones(len(rows))
        for column in others:
            sums = np.concatenate([[0], np.cumsum(column)])
            adds_up = np.isclose(sums[end] - sums[start], column[rows])
            columns_adding_up += adds_up & (column[rows] > 0)
        confirmed = (columns_adding_up >= columns_needed) | lacks_code[rows]
        confirmed |= (end - start == size - 1) & (size > 3)
        confirmed |= _cover_table(np.minimum(start, rows), np.maximum(end, rows + 1), size)
        ranges = zip(start[confirmed].tolist(), (end[confirmed] - 1).tolist(), strict=True)
        found |= zip(rows[confirmed].tolist(), ranges, strict=True)
    # A grand total, in the first or the last row, sums the rows that are not subtotals.
    for row, rest in ((0, (1, size - 1)), (size - 1, (0, size - 2))):
        if found and np.isclose(demand.sum() - demand[list({*found, row})].sum(), demand[row]):
            found.setdefault(row, rest)
    return found


def _cover_table(starts: Index, ends: Index, size: int) -> bool:
    """Tell whether two or more groups of rows, end to end, cover a table but for a grand total."""
    end_of = dict(zip(starts.tolist(), ends.tolist(), strict=True))
    row = 0 if 0 in end_of else 1
    group_count = 0
    while row in end_of:
        row = end_of[row]
        group_count += 1
    return group_count > 1 and row >= size - 1
