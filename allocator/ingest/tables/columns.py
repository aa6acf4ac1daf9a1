"""The roles that columns play, and which of them each kind of file needs."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from allocator.ingest.tables.vocabulary import ENGLISH, TRANSLATED

IGNORE = "ignore"  # the role of a column that the user wants left unread
FIELD_ROLES = ("adjusted", "close", "unadjusted", "return", "cap")  # what a wide table can stack
DATE_ROLES = {"date", "ex_date", "delisting_date", "start", "since", "end", "last_day"}
NUMBER_ROLES = {
    *FIELD_ROLES,
    *("crsp_price", "value", "delisting_return", "crsp_cap", "shrout", "weight", "market_value"),
    *("quantity", "short_quantity", "multiplier", "quote", "position_value"),
    *("shares_outstanding", "divisor", "factor", "split", "dividend", "rate"),
}

_PERCENT = re.compile(r"%|(?<=[a-z_ (])(pct|percent(age)?)\b", re.IGNORECASE)
_CURRENCIES = "usd|eur|gbp|gbx|pence|zar|zac|ils|ila|chf|jpy|cad|aud|hkd"
# These count only in brackets, since the NOK of Close_NOK is a ticker.
_BRACKETED = "sek|nok|dkk|pln|czk|huf|try|nzd|sgd|cny|inr|krw|twd|thb|myr|idr|brl|mxn"
_UNIT = re.compile(
    rf"[(\[](in )?({_CURRENCIES}|{_BRACKETED}|us|p|円|元|株|股)?[ $€£%]*"
    r"(k|m|mm|mn|b|bn|thousands|millions|billions)?[)\]]"
    r"|(?<=close) ?(adjusted )?close price adjusted for.*"  # Yahoo's page explains its columns
    rf"|[ _]([ie]n |em )?({_CURRENCIES}|thousands|millions|billions)$"
)
_SCALES = {
    1e9: r"b|bn|billions?|mrd|mld|mill?[ij]ard\w*|bilhões|mil(es de)? mil[lh]\w+",
    1e6: r"m|mm|mn|mio|mln|mil+[ijh]?(on|oen|õe)(s|es|en|i)?|百万\w*",
    1e3: r"k|thousands?|tsd|tausend|milliers|miles|milhares|migliaia",
}
_MARK = "\0"  # sets a role apart from a heading; files that hold a NUL are refused
# If --column names the key, its rival role is not matched, since it would be read instead.
_RIVALS = {"weight": "market_value", "last_day": "end", "date": "delisting_date"}
_DISPLAY_NAMES = {"adjusted": "adj_close", "cap": "market_cap", "position_value": "value"}
_DISPLAY_NAMES |= {"added": "add", "removed": "remove"}


@dataclass(frozen=True)
class Form:
    """The roles of a table with one record a row, separated by spaces. `a|b` needs either."""

    needs: str
    may_have: str = ""
    wide: bool = False  # also found with a column for each symbol, or a file for each

    @property
    def roles(self) -> list[str]:
        return f"{self.needs} {self.may_have}".replace("|", " ").split()

    def match(self, header: list[str]) -> dict[str, int] | None:
        """The column of each role, if the header has all that are needed."""
        found, missing = self.attempt(header)
        return None if missing else found

    def attempt(self, header: list[str]) -> tuple[dict[str, int], list[str]]:
        """The column of each role that the header has, and the needed roles that it lacks."""
        free = {normal(cell): n for n, cell in reversed(list(enumerate(header)))}
        barred = {rival for role, rival in _RIVALS.items() if _MARK + role in free}
        has_permno = any(name in free for name in NAMES["permno"])
        found: dict[str, int] = {}
        for role in (role for role in self.roles if role not in barred):
            stand_ins = NAMES["stand_in"] if role == "symbol" and not has_permno else []
            if name := next((name for name in NAMES[role] + stand_ins if name in free), None):
                found[role] = free.pop(name)
        needs = (need.split("|") for need in self.needs.split())
        return found, [roles[0] for roles in needs if not found.keys() & roles]


_BESIDE_A_SERIES = (
    "symbol permno delisting_return delisting_code currency split dividend divisor factor"
)
FORMS = {
    "prices": [
        Form("date close|adjusted|unadjusted|crsp_price|return|value", _BESIDE_A_SERIES, wide=True)
    ],
    "returns": [
        Form("date return|adjusted|close|unadjusted|crsp_price|value", _BESIDE_A_SERIES, wide=True)
    ],
    "constituents": [
        Form("symbol|permno start|since end|last_day", "index"),
        Form("symbol|permno start", "index"),
        Form("date added|removed", "index"),
        Form("date symbol|permno action", "index"),
        Form("date members", "index"),
        Form("symbol|permno|members", "date since asset_class is_member index"),
    ],
    "symbols": [
        Form("old new date"),
        Form("date action symbol other_symbol"),
        Form("symbol permno|company", "start end last_day"),
    ],
    "actions": [
        Form("date|ex_date split|dividend", "symbol permno currency"),
        Form("date|ex_date action value", "symbol permno currency"),
        Form("date|ex_date row_type value", "symbol permno currency"),
    ],
    "delistings": [
        Form(
            "symbol|permno date|delisting_date",
            "delisting_return return delisting_code reason action",
        )
    ],
    "sectors": [Form("symbol|permno sector", "date start asset_class")],
    "attributes": [Form("symbol|permno", "date start sector")],
    "caps": [
        Form("symbol|permno cap|crsp_cap", "date asset_class currency", wide=True),
        Form("symbol|permno crsp_price shrout date"),
        Form("symbol unadjusted shares_outstanding date", "currency"),
        Form("symbol|permno weight|market_value", "date asset_class"),
    ],
    "factors": [Form("date name|symbol return|value", wide=True)],
    "benchmarks": [Form("date close|adjusted|value", "symbol name currency", wide=True)],
    "rates": [
        Form("date rate|close|adjusted|value", "base_currency quote_currency pair", wide=True)
    ],
    "positions": [
        Form(
            "symbol quantity",
            "unadjusted close quote position_value side statement_date acquired short_quantity"
            " currency multiplier account",
        )
    ],
    "quotes": [Form("symbol close|unadjusted|crsp_price|quote", "date asset_class currency")],
}


@lru_cache(maxsize=2**16)
def normal(name: str) -> str:
    """A column's name without case, accent, punctuation or unit: `Adj. Close (USD)` is adjclose."""
    if role := role_marked(name):
        return _MARK + role
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"[\W_]", "", _UNIT.sub("", _PERCENT.sub("", plain)))


def marked(name: str, role: str) -> str:
    """Tag a heading with a role, which then wins over any match by name."""
    return f"{_MARK}{role}{_MARK}{name}"


def role_marked(name: str) -> str:
    return name.split(_MARK)[1] if name.startswith(_MARK) else ""


def unmarked(name: str) -> str:
    return name.rpartition(_MARK)[2]


NAMES = {
    role: [
        _MARK + role,
        *map(normal, f"{ENGLISH.get(role, '')} {TRANSLATED.get(role, '')}".split()),
    ]
    for role in (*ENGLISH, *TRANSLATED, IGNORE)
}
KNOWN_NAMES = {name for names in NAMES.values() for name in names}


def is_named(cell: str, *roles: str) -> bool:
    return any(normal(cell) in NAMES[role] for role in roles)


def roles_of(kinds: Iterable[str]) -> list[str]:
    roles = (role for kind in sorted(kinds) for form in FORMS[kind] for role in form.roles)
    return [*dict.fromkeys(roles), IGNORE]


def role_called(word: str, kinds: Iterable[str] = FORMS) -> str | None:
    """The role that a word names, itself or as a column's name: adj_close gives `adjusted`."""
    roles = roles_of(kinds)
    own = (role for role in roles if normal(role) == normal(word))
    return next(own, None) or next((role for role in roles if is_named(word, role)), None)


def display_name(role: str) -> str:
    return _DISPLAY_NAMES.get(role, role)


def unit_in(name: str) -> str:
    """The currency in a heading, such as GBp in `Price (GBp)`; empty if there is none."""
    bracketed = rf"((?<=[(\[])|(?<=[(\[]in ))(p|{_BRACKETED})(?=[)\]])"
    stated = re.search(rf"(?i)(?<![a-z])({_CURRENCIES}|{bracketed})(?![a-z])|[£€]", name)
    return stated[0] if stated else ""


def is_in_percent(name: str) -> bool:
    return bool(_PERCENT.search(name))


def scale_of(name: str) -> float:
    """The multiplier that a heading states, such as 1e6 for `Market cap ($m)`."""
    if "(MV)" in name:  # Datastream's market value
        return 1e6
    words = (scale for scale, w in _SCALES.items() if re.search(rf"[\W_]({w})\b", name.lower()))
    return next(words, 1.0)
