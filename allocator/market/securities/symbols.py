"""One spelling for each ticker."""

import re
import unicodedata
from collections.abc import Container, Iterable

from allocator.market.calendars.exchanges import BLOOMBERG_CODES, split_suffix

DEMO_MARK = "DEMO:"  # begins every simulated name, and no real one

_HOME_MARKET = re.compile(r"( U[SNWQ])? (EQUITY|INDEX)$|[. ]US$")
_SHARE_CLASS = re.compile(r"^([A-Z0-9]+)[-/ ]([A-Z]{1,2})$")
_BLOOMBERG = re.compile(r"([A-Z0-9][A-Z0-9&./-]*?)[/*]? ([A-Z][A-Z12])")  # BT/A LN or BP/ LN
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-")


def canonical(symbol: str, legacy: Container[str] = ()) -> str:
    """Upper case, with a dot before a class or Yahoo's suffix: brk-b is BRK.B, `VOD LN` VOD.L.

    Releases before 0.3 stored `VOD LN` as VOD.LN. It still means that, if that is in `legacy`.
    """
    typed = unicodedata.normalize("NFKC", symbol).translate(_INVISIBLE | _DASHES)
    plain = _HOME_MARKET.sub("", " ".join(typed.upper().split()).rstrip("."))
    dotted = _SHARE_CLASS.sub(r"\1.\2", plain)
    return dotted if dotted in legacy else _from_bloomberg(plain) or dotted


def with_yahoo_suffix(symbol: str) -> str:
    """A stored symbol with its exchange written as Yahoo does: VOD.L for VOD.LN."""
    return _from_bloomberg(symbol) or _joined(*split_suffix(symbol))


def _from_bloomberg(ticker: str) -> str:
    """Our symbol for a ticker that ends in a space and Bloomberg's exchange code, or else empty."""
    if not (match := _BLOOMBERG.fullmatch(ticker)):
        return ""
    root, code = match.groups()
    if code in ("CH", "SS") and root.isdigit():  # in China, the number tells the exchange
        return _joined(root, "SS" if code == "SS" or root[0] in "569" else "SZ")
    if (suffix := BLOOMBERG_CODES.get(code)) is None:
        return ""
    return (
        _joined(re.sub("[./]", "-", root), suffix) if suffix else _SHARE_CLASS.sub(r"\1.\2", root)
    )


def _joined(root: str, suffix: str) -> str:
    padded = root.zfill(4) if suffix == "HK" and root.isdigit() else root
    return f"{padded}.{suffix}" if suffix else root


def symbols_in(lists: Iterable[str] | None) -> list[str]:
    """The symbols given by a flag that may be repeated, and may list several with commas."""
    return sorted({canonical(name) for text in lists or () for name in text.split(",")} - {""})
