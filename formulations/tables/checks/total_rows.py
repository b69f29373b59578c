"""The rows of a table that are no items: totals, headings and footnotes."""

import operator
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from formulations.errors import shorten
from formulations.inputs.parameters import defaults
from formulations.modeling import units
from formulations.modeling.types import Array, Index, Mask
from formulations.tables.columns.headers import is_pack_size, names_an_item
from formulations.tables.columns.matching import Source
from formulations.tables.formats.arrow_text import STRING, raw_bytes, text_cells
from formulations.tables.formats.cells import is_blank
from formulations.tables.formats.delimited_writing import as_text, text_column
from formulations.tables.rows import Rows

_TOTAL = r"(?:(?:grand|overall|sub)[ -]?)?totals?|sum|summe|gesamt(?:summe)?|zwischensumme"
_SURELY = re.compile(rf"(?i)\W*(?:{_TOTAL})(?:\W*| *[:(].*| (?:for|of|all)\b.*)|sub-?total\b.*")
_AVERAGE = r"(?i)^average\W*$"
_PERHAPS = rf"{_AVERAGE}|^\W*(?:{_TOTAL})\b|\b(?:{_TOTAL})\W*$"
_LETTERS = b"otal OTAL um UM esamt ESAMT verage VERAGE".split()  # far quicker to look for
_NOTE = re.compile(
    r"(?i)[*†(]|# |[^\W\d]+(?: [^\W\d]+)*:(?: |$)|(?:source|notes?)\b|"
    r"(?:printed|generated|exported|page|as of) .*\d"
)
_STATISTIC = re.compile(
    r"(?i)(?:\b(?:summary|statistics|count(?:ed)?|number of|items|rows|lines|records|average|avg|"
    rf"mean|median|min(?:imum)?|max(?:imum)?|{_TOTAL})\b(?: (?:order|usage|demand|cost))? ?)+"
)
_CODE = r"[^\s()]*\d[^\s()]*"
_PACK_SIZE = re.compile(r"(?i)\d ?[a-z]{1,2}\b")  # 500ml names a product, whatever its numbers
_REMEDY = "If it is a total, delete it, or leave 'Total' as its only label."
_SENTENCE = 3  # words
_LAST_ROWS = 3
_LONGEST_BLOCK = 30  # rows of a summary
_LONG_TABLE = 2000
_MOST_LISTED = 10
_ROUNDING = 1e-3


def find_non_items(rows: Rows, sources: Sequence[Source]) -> dict[int, str]:
    """What each such row is, by position. `sources` are the columns with an item's numbers."""
    if not sources:
        return {}
    empty = np.arange(len(rows.frame))
    for source in sources:
        if len(empty):
            empty = empty[np.isnan(rows.read(source, empty).values)]
    numeric = {source.position for source in sources}
    words = [position for position in range(rows.frame.shape[1]) if position not in numeric]
    labels = _labels(rows.frame, words, empty)
    totals, sure_items = set[int](), set[int]()
    if labels:
        numbers = np.column_stack([rows.read(source).values for source in sources])
        totals, sure_items = _totals(numbers, rows.frame.iloc[:, words], labels)
    block = _summary_block(rows, sources, totals)
    sure = {*totals, *sure_items, *block}
    if doubtful := [r for r in labels if r not in sure and re.fullmatch(r"\D+", labels[r])]:
        rows.notes.append(
            f"Row {rows.frame.index[doubtful[0]]} is labelled {labels[doubtful[0]]!r}, but is "
            f"read as an item ({len(doubtful):,} such in all). " + _REMEDY
        )
    notes = dict(_notes(rows.frame, empty, [labels[row] for row in totals]))
    notes = dict.fromkeys(block, "a note") | notes
    items = _with_own_code(rows.frame.iloc[:, words], notes, of_any_shape=False)
    notes = {row: what for row, what in notes.items() if row not in items}
    return dict(sorted((notes | dict.fromkeys(totals, "a total")).items()))


def _summary_block(rows: Rows, sources: Sequence[Source], totals: set[int]) -> range:
    """Return the rows of labels with one figure each that are set apart below the items.

    The first shows two of three signs: it follows an empty row or a total, it is a heading, and it
    or a later row has a word like `Summary` or `Count`.
    """
    frame, start, is_named = rows.frame, len(rows.frame), False
    needed = len(sources) - len(rows.sources.keys() & defaults(rows.model).keys())
    for row in range(len(frame) - 1, max(len(frame) - _LONGEST_BLOCK, 0), -1):
        if not (filled := [cell for cell in frame.iloc[row] if not is_blank(cell)]):
            continue
        label = filled[0].strip(" :") if _has_letters(filled[0]) else ""
        # A row that has enough cells for an item is one, unless its label is a statistic's.
        could_be_item = len(filled) > min(needed, 2)
        if not label or (could_be_item and not _STATISTIC.fullmatch(label)):
            break
        is_apart = row - 1 in totals or all(map(is_blank, frame.iloc[row - 1]))
        is_apart |= frame.index.name == "row" and frame.index[row] != frame.index[row - 1] + 1
        is_named |= bool(_STATISTIC.search(label))
        if [is_apart, len(filled) == 1, is_named].count(True) > 1:
            start = row
    return range(start, len(frame))


def warn_of_hidden_totals(rows: Rows) -> None:
    """Warn of items that are the sum of the rows just above or below them, whatever their label."""
    demand = next((p.name for p in rows.model.parameters if p.unit == units.UNITS_PER_YEAR), "")
    read = {name: rows.parameters[name] for name in rows.matching.wanted if name in rows.sources}
    parts = rows.operands_of.get(demand, {}).values()
    # Sums are looked for in the demand's columns, and confirmed in the others.
    keys = [o.numbers.values for o in parts if not is_pack_size(o.source.header)]
    keys = _distinct(keys or [column for name, column in read.items() if name == demand])
    others = [o.numbers.values for own in rows.operands_of.values() for o in own.values()]
    others += [rows.today[name] for name, one in rows.todays.items() if isinstance(one, Source)]
    words = rows.frame.iloc[:, [i for i in range(rows.frame.shape[1]) if i not in rows.decimals]]
    size = len(rows.frame)
    suspect = np.zeros(size, bool)  # the rows without a code, where most have one
    if keys and size <= _LONG_TABLE:
        coded = list(_with_own_code(words, range(size), of_any_shape=True))
        suspect = ~np.isin(np.arange(size), coded) & (2 * len(coded) > size)
    sums, sure = dict[int, tuple[int, int]](), set[int]()
    for key in keys:
        columns = _distinct([key, *read.values(), *others])
        if sums := _sums_of_neighbours(columns, suspect):
            # A row with an article number is reported only if three or more columns add up.
            sure = {row for row, run in sums.items() if _count_sums(columns, row, *run) > 2}
            break
    if found := sorted(set(sums) - _with_own_code(words, sums, of_any_shape=False) | sure):
        label = rows.label(int(np.flatnonzero(rows.is_item)[found[0]]))
        first, last = (rows.frame.index[row] for row in sums[found[0]])
        listed = ", ".join(str(rows.frame.index[row]) for row in found[1:_MOST_LISTED])
        rows.notes.append(
            f"Row {rows.frame.index[found[0]]} ({shorten(label)}) equals the sum of rows {first} "
            f"to {last}, but is solved as an item and counts in the totals."
            + f" Rows like it: {listed}{', ...' * (len(found) > _MOST_LISTED)}." * bool(listed)
            + f" {_REMEDY}"
        )


def _count_sums(columns: Sequence[Array], row: int, first: int, last: int) -> int:
    """Count the columns in which a row holds the sum of the rows from `first` to `last`."""
    return sum(c[row] > 0 and np.isclose(c[first : last + 1].sum(), c[row]) for c in columns)


def _distinct(columns: Sequence[Array]) -> list[Array]:
    """Leave out the columns that are constant or a multiple of another, as they prove nothing."""
    kept: list[Array] = []
    for column in map(np.nan_to_num, columns):
        if (total := column.sum()) > 0 and np.ptp(column):
            shares = column[:_LONG_TABLE] / total
            if not any(np.allclose(shares, c[:_LONG_TABLE] / c.sum(), atol=0) for c in kept):
                kept.append(column)
    return kept


def _sums_of_neighbours(columns: Sequence[Array], suspect: Mask) -> dict[int, tuple[int, int]]:
    """Return each row that sums a run of two or more rows beside it, with the run's first and last.

    The first column may add up by chance. So it takes a second column (and a third in a long
    table), a `suspect` row, a run of three or more that is all the other rows, or runs that leave
    no row out.
    """
    size, key, found = len(columns[0]), columns[0], dict[int, tuple[int, int]]()
    every, sums = np.arange(size), np.concatenate([[0], np.cumsum(key)])
    slack = np.where(suspect, _ROUNDING, 1e-6) * key  # the figures may be rounded
    above = np.searchsorted(sums, sums[:-1] - key - slack).clip(max=size)
    below = np.searchsorted(sums, sums[1:] + key - slack).clip(max=size)
    for start, end in ((above, every), (every + 1, below)):
        fits = (end - start > 1) & (key > 0) & (np.abs(sums[end] - sums[start] - key) <= slack)
        at, start, end = every[fits], start[fits], end[fits]
        agreeing = np.ones(len(at))
        for column in columns[1:] if len(at) else ():
            running = np.concatenate([[0], np.cumsum(column)])
            agreeing += (column[at] > 0) & np.isclose(running[end] - running[start], column[at])
        sure = (agreeing > 1 + (size > _LONG_TABLE)) | ((end - start == size - 1) & (size > 3))
        groups = zip(np.minimum(start, at).tolist(), np.maximum(end, at + 1).tolist(), strict=True)
        sure |= suspect[at] | _tiles(dict(groups), size)
        runs = zip(start[sure].tolist(), (end[sure] - 1).tolist(), strict=True)
        found |= dict(zip(at[sure].tolist(), runs, strict=True))
    # A grand total sums the rows that are no subtotals.
    for row, rest in ((0, (1, size - 1)), (size - 1, (0, size - 2))) if found else ():
        if np.isclose(key.sum() - key[list({*found, row})].sum(), key[row]):
            found.setdefault(row, rest)
    return found


def _tiles(ends: dict[int, int], size: int) -> bool:
    """Tell whether two or more groups, given by start and end, cover all rows but a grand total."""
    row, count = 0 if 0 in ends else 1, 0
    while row in ends:
        row, count = ends[row], count + 1
    return count > 1 and row >= size - 1


def _labels(frame: pd.DataFrame, words: list[int], empty: Index) -> dict[int, str]:
    """The cells that start or end with a word for a total, by row."""
    labels: dict[int, str] = {}
    for position in sorted({0, *words}, reverse=True):
        text = text_cells(frame.iloc[:, position])
        if text is not None and any(map(raw_bytes(text).__contains__, _LETTERS)):
            found = pc.match_substring_regex(text, _PERHAPS).fill_null(False)
            cells = (cell.strip() for cell in text.filter(found).to_pylist())
            labels |= zip(np.flatnonzero(found).tolist(), cells, strict=True)
    ending = np.setdiff1d(np.arange(len(frame))[-len(empty) - _LAST_ROWS :], empty)
    for row in ending[-_LAST_ROWS:].tolist():
        if row > 1 and words and all(is_blank(frame.iat[row, column]) for column in words):
            labels.setdefault(row, "")  # a sum below the last item often has no label
    return dict(sorted(labels.items()))


def _totals(
    numbers: Array, words: pd.DataFrame, labels: dict[int, str]
) -> tuple[set[int], set[int]]:
    """Return the labelled rows that are totals, and those that are surely items.

    `Total` alone is a total. `Valves Total` must add up, as `Colgate Total` is an item.
    """
    whole = [row for row in labels if not np.isnan(numbers[row]).any()]
    coded = _with_own_code(words, whole, of_any_shape=True)
    coded |= _with_own_code(words, labels, of_any_shape=False)
    is_numbered = words.shape[1] and list(map(as_text, words.iloc[:2, 0])) == ["1", "2"]
    cells = dict(zip(labels, words.iloc[list(labels)].to_numpy(object), strict=True))
    plain = {row for row, label in labels.items() if _SURELY.fullmatch(label)}
    totals = {row for row in plain - coded if sum(map(_has_letters, cells[row])) <= 1}
    # Running sums of the items' numbers and, in the last column, of their count.
    own = np.column_stack([np.nan_to_num(numbers), ~np.isnan(numbers).all(axis=1)])
    own[list(totals)] = 0
    running = np.vstack([0 * own[0], np.cumsum(own, axis=0)])
    start, left_out, named, unsure = 0, 0 * own[0], set[int](), set[int]()
    adding_up = set[int]()
    for row, end in zip(labels, [*list(labels)[1:], len(numbers)], strict=True):
        from_top = running[row] - left_out
        groups = (running[row] - running[start], from_top, running[end] - running[row + 1])
        if row in totals:
            if _evidence(numbers[row], from_top):  # it adds up with these left out
                totals |= unsure
        elif re.match(_AVERAGE, labels[row]):
            if row in coded or not any(_means(numbers[row], sums).all() for sums in groups[:2]):
                continue
            totals.add(row)
        else:
            evidence = max(_evidence(numbers[row], sums) for sums in groups)
            adding_up |= {row} if evidence > 1 else set()
            # A running line number is no article number.
            is_line = is_numbered and row in plain and as_text(cells[row][0]) == str(row + 1)
            if not evidence or (row in coded and not is_line) or _PACK_SIZE.search(labels[row]):
                continue
            if evidence > 2 or (evidence > 1 and (row in plain or not labels[row])):
                totals.add(row)
            elif labels[row]:
                unsure.add(row)
            else:
                continue
            named |= {row} if labels[row] else set()
        start, left_out = row + 1, left_out + own[row]
    totals |= named if len(named) > 1 else set()  # chance does not strike twice
    return totals, coded - adding_up


def _evidence(cells: Array, sums: Array) -> int:
    """That a row sums a group. 1: it repeats one item. 2: one cell is a sum, and the rest could
    be an item's. 3: more cells are sums, or the rest are blank.
    """
    filled, size = cells > 0, sums[-1]
    equal = np.isclose(cells, sums[:-1], rtol=_ROUNDING, atol=0)[filled]
    # Prices and terms are often averaged or left blank in a row of totals.
    fits = (equal | _means(cells, sums)).all() or (size > 1 and 2 * equal.sum() >= len(equal))
    if not (equal.any() and fits):
        return 0
    return 1 if size == 1 else 3 if equal.sum() > 1 or np.isnan(cells).any() else 2


def _means(cells: Array, sums: Array) -> np.ndarray:
    """Which of the filled cells are the group's means."""
    return np.isclose(cells * sums[-1], sums[:-1], rtol=10 * _ROUNDING, atol=0)[cells > 0]


def _with_own_code(words: pd.DataFrame, among: Iterable[int], of_any_shape: bool) -> set[int]:
    """Return those of some rows that have an article number of their own.

    That is a word with a digit, in the first column or under a header like `Part no`, which no
    other row has. Unless it may be `of_any_shape`, it must also look like another row's.
    """
    coded, among = set[int](), list(among)
    for position, header in enumerate(words.columns if among else ()):
        if position > 0 and not names_an_item(str(header)):
            continue
        cells = pd.Series(pd.array(text_column(words.iloc[:, position]), STRING))
        own = cells.iloc[among]
        own = own[own.str.strip().str.fullmatch(_CODE) & ~own.str.contains(_PERHAPS)]
        if len(own):
            own = own[own.map(cells[cells.isin(own)].value_counts()) == 1]
        if len(own) and not of_any_shape:
            own = own[_shapes(own).isin(_shapes(cells.drop(among)[:_LONG_TABLE]))]
        coded |= set(own.index)
    return coded


def _shapes(codes: pd.Series) -> pd.Series:
    """Return the pattern of each code: `A-9` for `XK-204`."""
    letters = codes.str.strip().str.replace(r"[A-Za-z]+", "A", regex=True)
    return letters.str.replace(r"\d+", "9", regex=True)


def _notes(frame: pd.DataFrame, empty: Index, totals: list[str]) -> Iterator[tuple[int, str]]:
    """Of the rows without numbers, those that are not just an item waiting for its values."""
    last_item = np.setdiff1d(np.arange(len(frame)), empty).max(initial=-1) if len(empty) else 0
    if last_item < 0:
        return
    headers = [str(header) for header in frame.columns]
    groups = {re.sub(_PERHAPS, "", label).strip(" :-").lower() for label in totals} - {""}
    for row, cells in zip(empty.tolist(), frame.iloc[empty].to_numpy(object), strict=True):
        filled = [str(cell).strip() for cell in cells if not is_blank(cell)]
        if not filled:
            continue
        first, alone = filled[0], len(filled) == 1
        sentence = len(first.split()) >= _SENTENCE and (row > last_item or first.endswith("."))
        if 2 * sum(map(operator.eq, map(str, cells), headers)) > len(headers):
            yield row, "the header again"
        elif alone and first.lower() in groups:
            yield row, "a heading"
        elif re.search(_PERHAPS, first) and not re.search(r"\d", first) and alone:
            yield row, "a total"
        elif _NOTE.match(first) or (alone and sentence) or not re.search(r"\w", "".join(filled)):
            yield row, "a note"


def _has_letters(cell: object) -> bool:
    return isinstance(cell, str) and re.search(r"[^\W\d]{2}|^[A-Za-z]\d", cell) is not None
