"""The units in which prices are quoted: currencies, and the hundredths that some exchanges use."""

import re

from allocator.market.calendars.exchanges import EXCHANGES

_MAJOR = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
# Yahoo and Bloomberg mark a hundredth by a small last letter, so case matters here.
_BY_CASE = {"GBp": "GBX", "ZAr": "ZAC", "ILs": "ILA", "USd": "USX"}
_OTHER_NAMES = {"P": "GBX", "PENCE": "GBX", "ZAX": "ZAC", "AGOROT": "ILA", "£": "GBP", "€": "EUR"}
_QUOTED_IN_HUNDREDTHS = re.compile(r"[.:](L|LN|LON|LSE|XLON|UK|JO|SJ|JSE|TA)$|^(LON|LSE|JSE|TLV):")


def unit_named(text: str) -> str:
    """Three capitals, with one spelling for each hundredth; empty if the text names no unit."""
    name = _BY_CASE.get(text) or _OTHER_NAMES.get(text.upper(), text.upper())
    return name if re.fullmatch("[A-Z]{3}", name) else ""


def currency_of(unit: str) -> str:
    """GBP, for both GBX and GBP."""
    return _MAJOR.get(unit, unit)


def home_currency(calendar: str) -> str:
    """Dollars, for a calendar that is no exchange's."""
    return EXCHANGES.get(calendar, EXCHANGES["NYSE"]).currency


def is_hundredth(unit: str) -> bool:
    return unit in _MAJOR


def may_be_in_hundredths(symbol: str, calendar: str) -> bool:
    """Whether it is listed in London, Johannesburg or Tel Aviv, where prices come both ways."""
    return calendar in ("LSE", "XJSE", "XTAE") or bool(_QUOTED_IN_HUNDREDTHS.search(symbol))
