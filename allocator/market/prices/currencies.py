"""The units in which prices are quoted: currencies, and the hundredths that some exchanges use."""

import re

from allocator.market.calendars.exchanges import EXCHANGES, exchange_by_suffix
from allocator.market.calendars.venues import Venues

_MAJOR = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
# Yahoo and Bloomberg mark a hundredth by a small last letter, so case matters here.
_BY_CASE = {"GBp": "GBX", "ZAr": "ZAC", "ILs": "ILA", "USd": "USX"}
_OTHER_NAMES = {"P": "GBX", "PENCE": "GBX", "ZAX": "ZAC", "AGOROT": "ILA", "£": "GBP", "€": "EUR"}
_QUOTED_IN_HUNDREDTHS = re.compile(r"[.:](L|LN|LON|LSE|XLON|UK|JO|SJ|JSE|TA)$|^(LON|LSE|JSE|TLV):")


def unit_named(text: str) -> str:
    """The three-letter code of a unit, such as GBX for GBp; empty if the text names none."""
    name = _BY_CASE.get(text) or _OTHER_NAMES.get(text.upper(), text.upper())
    return name if re.fullmatch("[A-Z]{3}", name) else ""


def currency_of(unit: str) -> str:
    """The currency of a unit: GBP for both GBX and GBP."""
    return _MAJOR.get(unit, unit)


def home_currency(calendar: str) -> str:
    """The currency of the calendar's exchange; USD if the exchange is unknown."""
    return EXCHANGES.get(calendar, EXCHANGES["NYSE"]).currency


def assumed_currency(symbol: str, venues: Venues) -> str:
    """The currency of the symbol's exchange.

    A strategy's calendar counts only for a numeric ticker, since any other may be New York's.
    """
    known = venues if symbol[:1].isdigit() else Venues(venues.given)
    return home_currency(known.known(symbol) or exchange_by_suffix(symbol))


def is_currency(code: str) -> bool:
    """Whether ISO 4217 has the code, now or in the past."""
    from babel.numbers import is_currency as is_known

    return is_known(code)


def is_hundredth(unit: str) -> bool:
    return unit in _MAJOR


def may_be_in_hundredths(symbol: str, calendar: str) -> bool:
    """True in London, Johannesburg and Tel Aviv, where a price may be in either unit."""
    return calendar in ("LSE", "XJSE", "XTAE") or bool(_QUOTED_IN_HUNDREDTHS.search(symbol))
