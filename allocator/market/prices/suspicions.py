"""The reasons for which a monthly return is set aside until a person has reviewed it."""

from dataclasses import dataclass, field
from enum import StrEnum


class Code(StrEnum):
    """A kind of suspicion. The values are stored in `returns.suspicion_code`: never change one."""

    EXTREME = "extreme"  # too large a gain or loss
    FLAT = "flat"  # no change for several months
    MISSING_DAYS = "missing_days"  # compounded from daily returns with a gap
    UNLINKED_STEP = "unlinked_step"  # a jump between prices that may be on two scales
    UNADJUSTED_STEP = "unadjusted_step"  # a split-sized jump in closes not marked as adjusted
    STATED_SPLIT = "stated_split"  # a jump that matches a split on record
    CURRENCY_CHANGE = "currency_change"  # the file's currency column changes
    UNEXPLAINED_CHANGE = "unexplained_change"  # a new price for a stored day, of unknown cause

    @property
    def outlasts_later_prices(self) -> bool:
        """False if the returns alone show it, so that it is judged afresh with each new price."""
        return self not in (Code.EXTREME, Code.FLAT)

    @property
    def is_stated_by_file(self) -> bool:
        """True if a column of the file shows it, so it applies even to an unchanged return."""
        return self is Code.CURRENCY_CHANGE

    @property
    def is_cleared_by_adjusted_prices(self) -> bool:
        return self is Code.UNADJUSTED_STEP


@dataclass(frozen=True)
class Suspicion:
    code: Code
    sentence: str = field(compare=False)  # for display only, so it may be reworded freely

    def __str__(self) -> str:
        return self.sentence
