"""Calendar months as values that can be compared and counted."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache, total_ordering
from itertools import groupby

from allocator.errors import InvalidInput

_MONTHS: dict[int, "Month"] = {}


@total_ordering
class Month:
    """There is one object for each month, so that the many dictionaries keyed by them are quick."""

    __slots__ = ("first_day", "ordinal")
    ordinal: int  # months since January of year 0
    first_day: date

    def __new__(cls, ordinal: int) -> "Month":
        if month := _MONTHS.get(ordinal):
            return month
        month, (year, number) = super().__new__(cls), divmod(int(ordinal), 12)
        month.ordinal, month.first_day = int(ordinal), date(min(max(year, 1), 9999), number + 1, 1)
        return _MONTHS.setdefault(month.ordinal, month)

    @staticmethod
    @lru_cache(maxsize=2**16)
    def of(day: date) -> "Month":
        return Month(day.year * 12 + day.month - 1)

    @classmethod
    def parse(cls, text: str) -> "Month":
        """Read YYYY-MM, or the first day of a month as the SQL views print it."""
        match = re.fullmatch(r"(19\d\d|20\d\d)-(0?[1-9]|1[0-2])(-01)?", text.strip(), re.ASCII)
        if not match:
            raise InvalidInput(f"{text!r} is not a month. Write it as YYYY-MM, such as 2009-03.")
        return cls.of(date(int(match[1]), int(match[2]), 1))

    def through(self, last: "Month") -> list["Month"]:
        return [Month(ordinal) for ordinal in range(self.ordinal, last.ordinal + 1)]

    def __add__(self, months: int) -> "Month":
        return Month(self.ordinal + months)

    def __sub__(self, months: int) -> "Month":
        return Month(self.ordinal - months)

    def __lt__(self, other: "Month") -> bool:
        return self.ordinal < other.ordinal

    def __reduce__(self) -> tuple[type["Month"], tuple[int]]:
        return Month, (self.ordinal,)

    def __repr__(self) -> str:
        return f"Month.parse('{self}')"

    def __str__(self) -> str:
        return self.first_day.isoformat()[:7]


def stretches(months: Iterable[Month]) -> list[list[Month]]:
    """Split rising months into runs of consecutive ones."""
    runs = groupby(enumerate(months), lambda pair: pair[1] - pair[0])
    return [[month for _, month in run] for _, run in runs]


ALL_MONTHS = Month(12 * 1000), Month(12 * 9000)  # a first and a last month that exclude nothing
