"""InputError, the one exception that users are meant to see, and parts for writing its text."""

from collections.abc import Iterable
from difflib import get_close_matches
from traceback import extract_tb


class InputError(ValueError):
    """The input cannot be used. It is a ValueError, and its text has one line for each fault.

    Attributes:
        problems: Every fault that was found, each as a sentence or two that name the field, the
            value and the remedy.

    >>> try:
    ...     fm.solve("two_level_credit", fm.example("two_level_credit") | {"demand": -5})
    ... except fm.InputError as error:
    ...     print(error.problems)
    ['demand (D) = -5 is zero or negative. Give a value above 0.']
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


def user_code_error(error: BaseException, file: str) -> InputError:
    """Turn an exception from a user's Python `file` into an InputError that gives its line."""
    lines = [frame.lineno for frame in extract_tb(error.__traceback__) if frame.filename == file]
    place = f"{file}, line {lines[-1]}" if lines else file or "Your function"
    return InputError(f"{place}: {type(error).__name__}: {error}. Correct the code there.")


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'demand'?" for a misspelt word, or "" if no known name is near."""
    names = list(dict.fromkeys(known))
    nearest = [name for name in names if name.lower() == word.lower()]
    if not nearest:
        by_lower_case = {name.lower(): name for name in names}
        nearest = [by_lower_case[m] for m in get_close_matches(word.lower(), by_lower_case, n=1)]
    return f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""


def shorten(value: object, length: int = 60) -> str:
    """Quote a user's value for a message, and cut it to at most `length` characters."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def in_one_line(error: BaseException) -> str:
    """Return an exception's type and text as a single line of limited length."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:400]
