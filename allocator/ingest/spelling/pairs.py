"""Currency pairs as vendors spell them. Ours is EURUSD, which is dollars for one euro."""

import re

from allocator.market.prices.currencies import is_currency

# The countries of the Federal Reserve's H.10. DEXJPUS is Japan's currency for one of the US's.
_FRED = {
    entry[:2]: entry[3:]
    for entry in re.findall(
        r"\S+",
        "AL:AUD BZ:BRL CA:CAD CH:CNY DN:DKK EU:EUR HK:HKD IN:INR JP:JPY KO:KRW MA:MYR MX:MXN "
        "NO:NOK NZ:NZD SD:SEK SF:ZAR SI:SGD SL:LKR SZ:CHF TA:TWD TH:THB UK:GBP US:USD VZ:VES",
    )
}
_TWO_CODES = r"(?=(?:FX)?([A-Z]{3})([ _-]?(?:PER|TO)[ _-]?| ?[/._-]? ?)([A-Z]{3})(?![A-Z]))"
FOR_MANY_UNITS = r"(?<!\d)100+ ?[A-Z]{3}|[A-Z]{3}[ (]*100+(?!\d)"
_KEY = r"\w\.[A-Z]{3}\.[A-Z]{3}\.\w+\."  # of a statistical series, whose order says nothing
_START = r"(?<![A-Z])"


def pair_in(text: str) -> str:
    """The one pair that a text names, as in EUR/USD, USD per EUR, DEXUSEU or JPY=X; else empty."""
    text = text.upper()
    if re.search(f"{FOR_MANY_UNITS}|{_KEY}", text):
        return ""
    sides = [
        (other, one) if "PER" in link else (one, other)
        for one, link, other in re.findall(_START + _TWO_CODES, text)
    ]
    sides += [
        (_FRED.get(one, ""), _FRED.get(other, ""))
        for other, one in re.findall(rf"{_START}DEX(..)(..)(?![A-Z])", text)
    ]
    pairs = {one + other for one, other in sides if is_currency(one) and is_currency(other)}
    on_yahoo = re.findall(rf"{_START}([A-Z]{{3}})[=_]X(?![A-Z])", text)
    pairs = pairs or {f"USD{code}" for code in on_yahoo if is_currency(code)}
    return pairs.pop() if len(pairs) == 1 else ""
