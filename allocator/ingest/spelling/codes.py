"""Cells that join a security's code to a field or a name: @AAPL(RI), U:IBM(P)~U$, 7203 トヨタ."""

import re

_CODE = re.compile(r"(?:@|U:)?([\w:.&$-]+?)(?:\(([A-Z][A-Z0-9]{0,6})#?[A-Z]?\)(?:~\S{1,3})?)?")
_FIELDS = {"RI": "adj_close", "P": "close", "PI": "close", "UP": "raw_close", "MV": "market_cap"}


def code_and_field(text: str) -> tuple[str, str]:
    """Split a code into symbol and field. Other text is returned with no field."""
    if numbered := re.match(r"(\d[0-9A-Z]{3,5})\s.*[^\x00-\u2fff]", text):
        return numbered[1], ""
    match = _CODE.fullmatch(text)
    if match and match[2]:
        is_known = match[2] in _FIELDS or re.fullmatch(r"VO|P[OHLAB]|DY|PE|NOSH|WC\d+", match[2])
        return (match[1], _FIELDS.get(match[2], "other")) if is_known else (text, "")
    return (match[1], "") if match and text.startswith("@") else (text, "")
