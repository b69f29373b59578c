"""Opening a text file that is in Unicode, or in an encoding that the user names."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError, shorten

BLOCK_SIZE = 1 << 22  # bytes or characters that are read at a time


@contextmanager
def as_utf8(path: Path, encoding: str | None) -> Iterator[Path]:
    """Provide the path of the file in UTF-8: the file itself, or a temporary converted copy.

    With no `encoding`, its first bytes say which kind of Unicode it is. Nothing else is guessed.
    """
    with path.open("rb") as file:
        encoding = encoding or json.detect_encoding(file.read(4))
    needs_copy = encoding not in ("utf-8", "utf-8-sig")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "utf8")
        try:
            with path.open(encoding=encoding, newline="") as text, copy.open("wb") as out:
                while block := text.read(BLOCK_SIZE):
                    if needs_copy:
                        out.write(block.encode())
        except LookupError:
            raise InputError(
                f"Unknown encoding {shorten(encoding)}. Give one such as utf-8, utf-16 or cp1252."
            ) from None
        except UnicodeError:
            raise InputError(
                f'{path} is not {encoding} text. Save it as UTF-8, which Excel calls "CSV UTF-8". '
                "Or name its encoding: --encoding cp1252 for Windows in Western Europe and the "
                "Americas, or cp1250 in Central Europe."
            ) from None
        yield copy if needs_copy else path
