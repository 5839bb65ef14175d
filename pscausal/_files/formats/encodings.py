"""Find how a text file is encoded, and open it as UTF-8."""

import codecs
import io
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from ..source import folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The first that fits wins, so the commonest comes first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)


def _decode(data: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, list[str]]:
    """Return the text, and a note if its encoding had to be assumed."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    # In UTF-16 up to half of the bytes are 0, by its digits and delimiters; in other text none.
    if encoding is None and head.count(0) > len(head) / 5:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), []
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {encoding} text (byte {error.start:,}). Name its encoding "
                "with --encoding, or save it again as UTF-8."
            ) from None
        # Text in a code page seldom has bytes that happen to be valid UTF-8.
        lenient = data.decode("utf-8", "replace")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * lenient.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"The file is UTF-8 but for a stray byte on line {line:,}, so two spellings of a "
                "label may be mixed. Mend that line, or name the encoding with --encoding."
            ) from None
    # Any code page keeps numbers, and distinct labels, as they are. The names typed can tell
    # which one spells them right.
    best = -1, "", ""
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        start = folded(text[:100_000])  # enough to hold the header
        if (count := sum(folded(name) in start for name in wanted)) > best[0]:
            best = count, page, text
        if count == len(wanted):
            break
    return best[2], [assumed(best[1])]


def assumed(encoding: str) -> str:
    """Say that an encoding was a guess."""
    return (
        f"The file is not UTF-8 and was read as {encoding}; if labels look wrong, pass --encoding."
    )


def standard_name(encoding: str) -> str:
    """Return Python's own name for a text encoding."""
    try:
        "a".encode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try one such as cp1252.") from None
    return codecs.lookup(encoding).name


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while block := file.read(2**18):
                if b"\0" in block:
                    return False
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def open_utf8(path: Path, encoding: str | None, names: Sequence[str]) -> tuple[BinaryIO, list[str]]:
    """Return a stream that stands after any byte-order mark, and notes on its encoding."""
    file: BinaryIO
    notes: list[str] = []
    if encoding in (None, "utf-8", "utf-8-sig") and _is_utf8(path):
        file = path.open("rb")
    else:
        text, notes = _decode(path.read_bytes(), encoding, names)
        text = text.rstrip("\0")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(
                f"The file is not text (line {line:,} holds a NUL byte), nor an Excel, SAS, Stata, "
                "SPSS, R, Parquet or Feather file. Mend it, or save it as one of those."
            )
        file = io.BytesIO(text.encode())
    if file.read(3) != codecs.BOM_UTF8:
        file.seek(0)
    return file, notes
