"""Random draws that anyone can repeat."""

from collections.abc import Mapping
from hashlib import sha256

from allocator.market.calendars.months import Month


def draw(candidates: Mapping[int, str], count: int, seed: int, month: Month) -> list[int]:
    """The `count` candidates whose SHA-256 of "seed|YYYY-MM|identifier" is lowest.

    Unlike a random generator, this depends on no library's version and no order of rows.
    """
    key = f"{seed}|{month}|"
    return sorted(candidates, key=lambda c: sha256((key + candidates[c]).encode()).digest())[:count]
