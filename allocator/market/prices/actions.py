"""Splits and cash dividends, and what they do to a position."""

import math
from collections.abc import Iterable
from datetime import date
from typing import Literal, NamedTuple

Kind = Literal["split", "dividend"]


class Action(NamedTuple):
    day: date  # the ex-date
    kind: Kind
    amount: float  # new shares for one old, or cash for one share
    unit: str | None = None  # of a dividend; None for that of the closes
    is_removed: bool = False  # the imported prices had the split's step, and the stored ones do not

    @property
    def is_void(self) -> bool:
        """True for a split of 1 or a dividend of 0, which takes back an action on its day."""
        return self.amount == (1 if self.kind == "split" else 0)

    def __str__(self) -> str:
        ratio = " for 1" if self.kind == "split" else ""
        return f"a {self.kind} of {self.amount:.6g}{ratio} on {self.day}"


class Carried(NamedTuple):
    quantity: float
    cash: float  # from dividends; negative for a short, which owes them


def between(actions: Iterable[Action], after: date, through: date) -> list[Action]:
    """The actions in the order that they apply. On one day, a split comes before a dividend."""
    chosen = (action for action in actions if after < action.day <= through and not action.is_void)
    return sorted(chosen, key=lambda action: (action.day, action.kind != "split"))


def splits_among(actions: Iterable[Action]) -> list[Action]:
    return sorted(action for action in actions if action.kind == "split" and not action.is_void)


def carry(quantity: float, actions: Iterable[Action], after: date, through: date) -> Carried:
    """What a position held at the close of `after` has become by the close of `through`."""
    payments = []
    for action in between(actions, after, through):
        if action.kind == "split":
            quantity *= action.amount
        else:
            payments.append(quantity * action.amount)
    return Carried(quantity, math.fsum(payments))


def carry_price(price: float, actions: Iterable[Action], after: date, through: date) -> float:
    """The price on `through` at which a share carried from `after` has kept its worth."""
    shares, cash = carry(1, actions, after, through)
    return (price - cash if cash < price else price) / shares
