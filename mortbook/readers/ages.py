"""Age labels such as 0, <1, 1-4, 5 to 9 years and 85 and over."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mortbook.surface import LIMITS

_FILLER = re.compile(
    r"^(?:aged?s?|x|y)[ _]?|(?:years?|yrs?|ans|jahre?)(?: old| of age)?"
)
_OPEN = (
    r"\+|plus|(?:and|or|&) ?(?:over|older|above|more|up)"
    r"|und (?:mehr|älter)|(?:et|ou) plus"
)
_CLOSED = re.compile(r"(\d{1,3})(?:[.,]0+)?(?: ?(?:[-–—−]|to|à|bis) ?y?(\d{1,3}))?")
_BELOW = re.compile(r"(?:<|under|less than|below|unter|lt) ?(\d{1,3})")
_FROM = re.compile(rf"(\d{{1,3}}) ?(?:{_OPEN})|(?:>=|≥|ge) ?(\d{{1,3}})")
_NO_AGE = re.compile(r"totals?|tot|all|all ages|sum|unk|unknown|not stated|ns", re.I)


class AgeGroup(NamedTuple):
    """The first and last age of a group; an open group has no last age."""

    first: int
    last: int | None

    def __str__(self) -> str:
        if self.last is None:
            return f"{self.first}+"
        return str(self.first) + f"-{self.last}" * (self.last > self.first)


@lru_cache(maxsize=4096)
def parse_age(label: str) -> AgeGroup | None:
    """Return the ages that a label covers, or None if it is not an age of 0 to 130."""
    words = " ".join(_FILLER.sub(" ", label.strip().lower()).split())
    if match := _CLOSED.fullmatch(words):
        group = AgeGroup(int(match[1]), int(match[2] or match[1]))
    elif match := _BELOW.fullmatch(words):
        group = AgeGroup(0, int(match[1]) - 1)
    elif match := _FROM.fullmatch(words):
        group = AgeGroup(int(match[1] or match[2]), None)
    else:
        return None
    last = group.first if group.last is None else group.last
    return group if group.first <= last <= LIMITS["age"][1] else None


def is_no_age(label: str) -> bool:
    """Tell a row of totals, or of unknown age, by its label."""
    return bool(_NO_AGE.fullmatch(label))


def in_order(groups: set[AgeGroup]) -> list[AgeGroup]:
    """The groups from youngest to oldest."""
    return sorted(groups, key=lambda g: (g.first, g.last is None, g.last))


def one_top(groups: list[AgeGroup]) -> list[AgeGroup]:
    """Read a last age of 100 or more as open, if some rows write 110 and some 110+."""
    top = max(group.first for group in groups if group)
    if top < 100 or AgeGroup(top, None) not in groups:
        return groups
    return [AgeGroup(top, None) if g == AgeGroup(top, top) else g for g in groups]


def are_lower_bounds(groups: list[AgeGroup]) -> bool:
    """Tell whether plain ages such as 0, 1, 5, 10 stand for the groups they begin."""
    if any(group.last not in (group.first, None) for group in groups):
        return False
    if any(group.last is None for group in groups[:-1]):
        return False
    ages = [group.first for group in groups]
    if ages[:3] == [0, 1, 5]:
        return len(ages) == 3 or _steps(ages[2:]) in ({5}, {10})
    return ages[0] % 5 == 0 and _steps(ages) in ({5}, {10})


def _steps(ages: list[int]) -> set[int]:
    return {b - a for a, b in pairwise(ages)}
