"""Amounts of money, as a person types them."""

from decimal import Decimal, InvalidOperation

from allocator.errors import InvalidInput
from allocator.market.currencies.money import Money
from allocator.market.prices.currencies import currency_of, is_currency, is_hundredth, unit_named


def amount(text: str | Decimal) -> Decimal:
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or abs(number) > 10**15:
        raise InvalidInput(f"{text!r} is not a number. Write it plainly, as 25000.50 is.")
    return number


def balance(text: str) -> Money:
    """Such as USD=500. A bare amount has no currency."""
    name, is_named, digits = text.rpartition("=")
    unit, number = unit_named(name.strip()), amount(digits)
    if is_named and not is_currency(currency_of(unit)):
        raise InvalidInput(f"{name!r} is not a currency. Write its code, as in USD=500.")
    return Money(number / 100 if is_hundredth(unit) else number, currency_of(unit))
