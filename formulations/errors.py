"""The one exception that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. `problems` lists every fault found, each with its remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names, or nothing if none is near."""
    names = list(dict.fromkeys(known))
    nearest = [name for name in names if name.lower() == word.lower()]
    if not nearest:
        by_lower_case = {name.lower(): name for name in names}
        nearest = [by_lower_case[m] for m in get_close_matches(word.lower(), by_lower_case, n=1)]
    return f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""


def shorten(value: object, length: int = 60) -> str:
    """A user's value, quoted and cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
