"""Opening a text file in whichever encoding it was saved.

Unless the user names the encoding, it is taken from a byte order mark, or from the zero bytes that
UTF-16 has. Failing that, the file is tried as UTF-8. Only if that fails is a code page guessed, and
the user is told of the guess.
"""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError, shorten

BLOCK_SIZE = 1 << 22  # bytes or characters that are read at a time

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
# Another script, read as Western European, shows as a run of accented letters or a sign in a word.
_GARBLED = re.compile(r"[^\0-\x7f\xa0]{4}|[^\W\d][¡-³µ-¿×÷†‡‰ˆ˜‹›][^\W\d]|[¡-¿×÷]{2}")
_STRAY_BYTES = "formulations.stray_byte"  # the name of the error handler below


def _read_stray_byte(error: UnicodeError) -> tuple[str, int]:
    """Decode one byte that does not fit the encoding as Western European, and go on after it."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_STRAY_BYTES, _read_stray_byte)


@contextmanager
def as_utf8(path: Path, encoding: str | None, notes: list[str]) -> Iterator[Path]:
    """Provide the path of the file in UTF-8: the file itself, or a temporary converted copy.

    With no `encoding`, it is detected. If it has to be guessed, a warning is appended to `notes`.
    """
    errors = "strict"
    if encoding is None:
        encoding, errors = _detect_encoding(path, notes)
    if encoding is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "utf8")
        try:
            with (
                path.open(encoding=encoding, errors=errors, newline="") as text,
                copy.open("wb") as out,
            ):
                while block := text.read(BLOCK_SIZE):
                    out.write(block.encode())
        except LookupError:
            raise InputError(
                f"Unknown encoding {shorten(encoding)}. Give one such as utf-8, utf-16 or cp1252."
            ) from None
        except UnicodeError as error:
            raise InputError(
                f"{path} is not {encoding} text ({error}). Name its encoding with --encoding, or "
                "save it as UTF-8."
            ) from None
        yield copy


def _detect_encoding(path: Path, notes: list[str]) -> tuple[str | None, str]:
    """Return the encoding, or None for clean UTF-8, and the handler for bytes that do not fit."""
    with path.open("rb") as file:
        block = file.read(BLOCK_SIZE)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if block.startswith(mark):
                return encoding, "strict"
        head = block[:1000]
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2:
                return encoding, "strict"
        decoder = codecs.getincrementaldecoder("utf-8")()
        seen_utf8 = block.startswith(codecs.BOM_UTF8)
        try:
            while block:
                seen_utf8 |= not decoder.decode(block).isascii()
                block = file.read(BLOCK_SIZE)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            start = max(error.start - BLOCK_SIZE // 32, 0)
            sample = error.object[start : start + BLOCK_SIZE // 16]
            return _guess_encoding(path, sample, seen_utf8, notes)
    return None, "strict"


def _guess_encoding(
    path: Path, sample: bytes, seen_utf8: bool, notes: list[str]
) -> tuple[str, str]:
    """Guess the encoding and error handler from the bytes around the first that is not UTF-8.

    The file counts as UTF-8 with stray bytes if it has shown itself to be UTF-8 earlier
    (`seen_utf8`), or if at least half of the sample's runs of non-ASCII bytes are valid UTF-8.
    """
    fields = re.split(rb'[,;\t\r\n"]+', sample)
    foreign = list(dict.fromkeys(field for field in fields if not field.isascii()))
    broken = [field for field in foreign if not _decodes(field, "utf-8")]
    is_valid = [_decodes(run, "utf-8") for run in re.findall(rb"[\x80-\xff]+", sample)]
    if seen_utf8 or 2 * sum(is_valid) >= len(is_valid):
        encoding, errors = "utf-8", _STRAY_BYTES
        description = "UTF-8 with some bytes in cp1252"
    else:
        encoding, errors = _guess_code_page(path, b"\n".join(foreign)), "strict"
        description = encoding
    shown = shorten(broken[0].decode(encoding, _STRAY_BYTES))
    notes.append(
        f"{path} does not mark its encoding. It is read as {description}, which gives {shown}. "
        "If that is wrong, pass --encoding."
    )
    return encoding, errors


def _guess_code_page(path: Path, text: bytes) -> str:
    """Return cp1252 if the text looks right in it, and otherwise charset-normalizer's best guess.

    That library is not asked first, since it misreads short Western text: `señal` as `seńal`.
    """
    from charset_normalizer import from_bytes

    western = _decodes(text, "cp1252")
    if western and not _GARBLED.search(text.decode("cp1252")):
        return "cp1252"
    best = from_bytes(text, cp_isolation=_CODE_PAGES).best()
    if best is None and not western:
        raise InputError(
            f"{path} is in no encoding that can be recognised. Name it with --encoding, or save "
            "the file as UTF-8."
        )
    return best.encoding if best else "cp1252"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
