"""From a file's bytes to text, whichever system saved it."""

import codecs
from typing import IO

from mortbook.errors import DataError, notify

MAX_BYTES = 64_000_000


def read_limited(file: IO[bytes], label: str) -> bytes:
    """Read an open file or zip member, unless it is larger than `MAX_BYTES`."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise DataError(
            f"{label} is larger than the limit of {MAX_BYTES / 1e6:g} MB. "
            "Check that it is the right file, or keep one population in it."
        )
    return data


def decode(data: bytes, label: str) -> str:
    """Return the text with plain newlines and spaces, and no byte-order mark."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise DataError(
                f"{label} is damaged {encoding.upper()} text at byte {error.start}. "
                "Download it again, or save it as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            notify(
                f"{label} is not UTF-8, and was read as Windows-1252. "
                "If names look wrong, save it as UTF-8."
            )
    if "\0" in text:
        raise DataError(
            f"{label} is not a text file, or is damaged. "
            "Unpack it, download it again, or save it as UTF-8 text."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")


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
