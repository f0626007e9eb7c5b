"""Age labels such as 0, 1-4 and 110+."""

import re
from typing import NamedTuple

_LABEL = re.compile(r"(\d{1,3})(?:\.0+)?\s*(?:(\+)|[-–—]\s*(\d{1,3}))?")


class AgeGroup(NamedTuple):
    """The first and last age of a group; an open group has no last age."""

    first: int
    last: int | None


def parse_age(label: str) -> AgeGroup | None:
    """Return the ages that a label covers, or None if it is not an age."""
    match = _LABEL.fullmatch(label.strip())
    if match is None:
        return None
    first, last = int(match[1]), int(match[3] or match[1])
    if last < first:
        return None
    return AgeGroup(first, None if match[2] else last)
