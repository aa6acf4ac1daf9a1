"""One spelling for each ticker."""

import re
import unicodedata

DEMO_MARK = "DEMO:"  # begins every simulated name, and no real one

_HOME_MARKET = re.compile(r"( U[SNWQ])? (EQUITY|INDEX)$|[. ]US$")
_SHARE_CLASS = re.compile(r"^([A-Z0-9]+)[-/ ]([A-Z]{1,2})$")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-")


def canonical(symbol: str) -> str:
    """Upper case, with a dot before a share class: brk-b and `BRK/B US Equity` are BRK.B."""
    typed = unicodedata.normalize("NFKC", symbol).translate(_INVISIBLE | _DASHES)
    plain = " ".join(typed.upper().split()).rstrip(".")
    return _SHARE_CLASS.sub(r"\1.\2", _HOME_MARKET.sub("", plain))
