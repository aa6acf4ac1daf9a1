"""One spelling for each ticker."""

import re

_BLOOMBERG_SUFFIX = re.compile(r"( U[SNWQ])? (EQUITY|INDEX)$")
_SHARE_CLASS = re.compile(r"^([A-Z0-9]+)[-/ ]([A-Z]{1,2})$")


def canonical(symbol: str) -> str:
    """Upper case, with a dot before a share class: brk-b and `BRK/B US Equity` are BRK.B."""
    bare = _BLOOMBERG_SUFFIX.sub("", " ".join(symbol.upper().split())).removesuffix(".US")
    return _SHARE_CLASS.sub(r"\1.\2", bare)
