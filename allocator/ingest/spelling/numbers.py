"""Numbers as people spell them."""

from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Decimal = Literal["point", "comma"]
MARKS: tuple[Decimal, ...] = "point", "comma"
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# "#N/A Requesting Data..." is left out: that workbook was saved before its values arrived.
MISSING = (
    r"(?i)^(|\.|-+|–|—|n\.?/?a\.?|n/d|nan|nat|null|none|nil|missing|<na>|\\N"
    r"|(?-i:[a-z]\.[a-z]\.)"  # as n.d. and k.a. are in other languages
    r"|#n/a( (n/a|invalid.*|field.*))?|#na|#nv|\$\$er:.*)$"
)
_CURRENCY = r"(?i)(us|[cas]|hk|r)?\$|[€£¥₹]|usd|eur|gbp|gbx|zar|zac|ils|ila|chf|jpy|cad|aud|hkd"
_GAP = r"[\s\x{a0}\x{202f}\x{2009}]"


def matches(texts: pa.Array, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(texts, pattern))


def parse_numbers(texts: pa.Array, decimal: Decimal) -> tuple[Floats, Mask]:
    """The values, NaN where missing, and which cells are not numbers. 5% is 0.05."""
    if decimal == "point":
        try:
            present = pc.if_else(pc.equal(texts, ""), None, texts)
            values = present.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
        else:
            return values, np.isinf(values)
    bare = _bare(texts)
    valid = matches(bare, _pattern(decimal))
    digits = pc.replace_substring_regex(bare, "[, ]" if decimal == "point" else "[. ]", "")
    plain = pc.if_else(valid, pc.replace_substring(digits, ",", "."), None)
    values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    values = np.where(matches(texts, "%"), values / 100, values)
    return values, np.isinf(values) | ~(valid | matches(texts, MISSING))


def decimal_evidence(texts: pa.Array) -> tuple[set[Decimal], str | None]:
    """The decimal marks that some cell proves, and an ambiguous cell, such as 1,234, if any."""
    bare = _bare(texts)
    point, comma = (matches(bare, _pattern(mark)) for mark in MARKS)
    proofs: dict[Decimal, Mask] = {"point": point & ~comma, "comma": comma & ~point}
    ambiguous = np.flatnonzero(point & comma & matches(bare, "[.,]"))
    example = pc.min(bare.take(ambiguous)).as_py()
    return {mark for mark, cells in proofs.items() if cells.any()}, example


def _bare(texts: pa.Array) -> pa.Array:
    """Strip currency and percent signs, and normalise minus signs and spaces."""
    for pattern, replacement in (
        (rf"^=\"|\"$|^'|{_CURRENCY}|%", ""),
        (r"(\d) ?p$", r"\1"),  # pence
        (rf"{_GAP}+|['’]", " "),
        ("[−–]", "-"),
        (r"^ ?\( ?(.*\d) ?\) ?$|^ ?(.*\d) ?-$", r"-\1\2"),
        (r"^ ?([+-]?) ?(.*?) ?$", r"\1\2"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _pattern(decimal: Decimal) -> str:
    mark, group = (r"\.", "[, ]") if decimal == "point" else (",", "[. ]")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[+-]?({whole}({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?$"
