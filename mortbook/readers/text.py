"""From a file's bytes to text, whichever system saved it."""

import codecs
from pathlib import Path
from typing import Any

from mortbook.errors import DataError, notify

MAX_BYTES = 500_000_000
_SPACES = "\xa0\u2009\u202f"


def check_size(size: int, label: str, limit: int | None = None) -> None:
    """Refuse more than `MAX_BYTES`, or than another limit."""
    limit = limit or MAX_BYTES
    if size > limit:
        raise DataError(
            f"{label} is larger than the limit of {limit / 1e6:,g} MB. "
            "Check that it is the right file, or keep one population in it."
        )


def read_path(path: Path, label: str) -> bytes:
    """Read a file, unless its size on disk is already past the limit."""
    check_size(path.stat().st_size, label)
    with path.open("rb") as file:
        return read_limited(file, label)


def read_limited(file: Any, label: str) -> Any:
    """Read the bytes or the text of an open file, and stop at the limit."""
    pieces, size = [], 0
    while piece := file.read(1 << 18):
        size += len(piece)
        check_size(size, label)
        pieces.append(piece)
    return pieces[0][:0].join(pieces) if pieces else b""


def decode(data: bytes, label: str, encoding: str | None = None) -> str:
    """Return the text, in the encoding that is given or that the bytes show."""
    found = encoding or _encoding(data)
    try:
        text = data.decode(found)
    except UnicodeError:
        if found != "utf-8-sig" or encoding:
            raise DataError(
                f"{label} is not {found.upper()} text, or is damaged. "
                "Check its encoding, download it again, or save it as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            notify(
                f"{label} is not UTF-8, and was read as Windows-1252. If names look "
                "wrong, save it as UTF-8, or give read_table its encoding='cp1250'."
            )
    if "\0" in text:
        raise DataError(
            f"{label} is not a text file, or is damaged. "
            "Unpack it, download it again, or save it as UTF-8 text."
        )
    return tidy(text)


def tidy(text: str) -> str:
    """The text with plain newlines and spaces, and no byte-order mark."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for space in _SPACES:
        text = text.replace(space, " ")
    return text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:16:2], data[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8-sig"
