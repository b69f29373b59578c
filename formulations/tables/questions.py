"""What a table leaves unsettled, with the settings that settle it.

A number is used only if its cell, its header, a parameter's own name or a flag says what it means.
Anything else is a `Question`, and nothing is solved until each has been answered.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from formulations.inputs.written_units import powers_of
from formulations.modeling import units

# The flag for each section of a settings file that an answer may use.
FLAGS = {
    "columns": "column",
    "units": "unit",
    "values": "set",
    "convert": "convert",
    "accept": "accept",
}
_PERIODS = ("day", "week", "month", "year")


class Setting(NamedTuple):
    """One line of a settings file. In the list `accept`, a line has only a key."""

    section: str
    key: str
    value: str = ""

    @property
    def flag(self) -> str:
        text = f"{self.key}={self.value}" if self.value else self.key
        return f"--{FLAGS[self.section]} {shlex.quote(text)}"


class Answer(NamedTuple):
    """One way to read a table, in words, and the settings that choose it."""

    meaning: str
    settings: Sequence[Setting]
    working: Sequence[str] = ()  # what it makes of one row


@dataclass(frozen=True)
class Question:
    """Something that the user must settle. The last answer says that it is right as it stands."""

    text: str
    answers: Sequence[Answer] = ()
    row: int = 0  # the position of an item that it concerns

    def __str__(self) -> str:
        lines = [self.text]
        for meaning, settings, working in self.answers:
            lines.append(f"  {meaning}: {' '.join(setting.flag for setting in settings)}")
            lines += [f"  {line}" for line in working]
        return "\n".join(lines)


def answer(meaning: str, section: str, key: str, value: str = "") -> Answer:
    """Return an answer that takes one setting."""
    return Answer(meaning, [Setting(section, key, value)])


def unit_answers(name: str, unit: str) -> list[Answer]:
    """Return the usual units of a column that is needed in `unit`, with that unit last."""
    if unit in (units.RATE, units.FRACTION):
        meanings = {"%": "2 means 2%", units.FRACTION: "0.02 means 2%"}
    elif unit == units.YEARS:
        meanings = {f"{period}s": f"in {period}s" for period in ("hour", *_PERIODS)}
    elif powers_of(unit).time == -1 and unit.endswith("/year"):
        meanings = {unit.replace("year", period): f"per {period}" for period in _PERIODS}
    else:
        meanings = {unit: f"in {unit}"}
    return [answer(meaning, "units", name, written) for written, meaning in meanings.items()]


def unused(header: str) -> str:
    """Return what a user accepts, to say that a column is rightly left unread."""
    return f"{header.strip()} is unused"
