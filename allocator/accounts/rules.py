"""An account's rules: how its statements are read, and how its orders are made."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, Literal, Self

from pydantic import TypeAdapter, ValidationError

from allocator.errors import InvalidInput
from allocator.ingest.flags import FLAGS, STATEMENT_FLAGS
from allocator.ingest.tables.columns import role_called
from allocator.market.prices.currencies import unit_named
from allocator.market.securities.symbols import canonical
from allocator.model.checks import require
from allocator.strategy.settings import suggest

_ZERO = Decimal(0)
SMALLEST_LOT = Decimal("1e-9")
SYMBOL_LISTS = "keep", "cash_funds", "no_buy", "no_sell"
# For each rule that is a number: its least and most value, and what to give instead.
_RANGES = {
    "lot_size": (SMALLEST_LOT, 10**15, f"{SMALLEST_LOT:f} shares or more"),
    "min_trade": (0, 10**15, "0 or more"),
    "cash_buffer": (0, Decimal("0.999999999"), "a fraction, such as 0.01"),
    "fee": (0, 10**15, "0 or more"),
    "fee_rate": (0, Decimal("0.1"), "a fraction up to 0.1, such as 0.001 for 0.1%"),
    "band": (0, Decimal("0.1"), "a fraction up to 0.1, such as 0.002 for 0.2%"),
}


@dataclass(frozen=True)
class Rules:
    lot_size: Decimal = Decimal(1)
    min_trade: Decimal = _ZERO  # in money
    cash_buffer: Decimal = _ZERO  # a fraction of net asset value
    fee: Decimal = _ZERO  # for each order
    fee_rate: Decimal = _ZERO  # a fraction of the order's value
    band: Decimal = _ZERO  # a name this close to its target weight is left alone
    keep: frozenset[str] = frozenset()  # neither traded nor counted
    cash_funds: frozenset[str] = frozenset()  # counted as cash
    no_buy: frozenset[str] = frozenset()
    no_sell: frozenset[str] = frozenset()
    number: str = ""  # as on the broker's statements
    # The rest stand for the flags that say how to read a file.
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Sequence[str] = ()
    header_row: int | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        for rule, (least, most, wanted) in _RANGES.items():
            require(least <= (value := getattr(self, rule)) <= most, rule, float(value), wanted)
        if both := self.keep & self.cash_funds:
            raise InvalidInput(f"{min(both)} is in both keep and cash_funds. Choose one.")
        for flag, value in self.file_options({}).items():
            if parse := FLAGS[flag].parse:
                for each in value if flag in ("column", "where") else [value]:
                    parse(str(each))
        require(self.number.isprintable(), "number", self.number, "as on the statements")

    @property
    def has_fees(self) -> bool:
        return bool(self.fee or self.fee_rate)

    def fee_on(self, value: Decimal) -> Decimal:
        return self.fee + self.fee_rate * value

    def file_options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The saved fields of `Options`, under those that are given. Columns go role by role."""
        saved = {flag: vars(self).get(flag) for flag in STATEMENT_FLAGS}
        roles = {role_called(text.partition("=")[0]) for text in given.get("column", ())}
        columns = [f"{r}={name}" for r, name in self.columns.items() if role_called(r) not in roles]
        merged = {**saved, **given, "column": [*columns, *given.get("column", ())]}
        return {flag: value for flag, value in merged.items() if value or value == 0}

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> Self:
        known = [rule.name for rule in fields(cls)]
        for key in given.keys() - known:
            raise InvalidInput(f"The rule {key} is unknown.{suggest(key, known)}")
        try:
            text = json.dumps({key: _normalised(key, given[key]) for key in given}, default=str)
            return _ADAPTER.validate_json(text, strict=True)  # type: ignore[return-value]
        except ValidationError as error:
            problem = error.errors()[0]
            if isinstance(ours := problem.get("ctx", {}).get("error"), InvalidInput):
                raise ours from None
            key = str(problem["loc"][0])
            wanted = _RANGES[key][2] if key in _RANGES else problem["msg"].partition(" be ")[2]
            raise InvalidInput(
                f"The rule {key} cannot be {given[key]!r}. Make it {wanted}."
            ) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON or TOML, without the rules that have their defaults."""
        defaults = vars(Rules())
        own = {key: value for key, value in vars(self).items() if value != defaults[key]}
        return {key: _plain(value) for key, value in own.items() if value or value == 0}


_ADAPTER = TypeAdapter(Rules)


def _normalised(key: str, value: Any) -> Any:
    """A value of the wrong type is left for validation to report."""
    match value:
        case str() | int() if key in SYMBOL_LISTS and not isinstance(value, bool):
            return _normalised(key, str(value).split(","))
        case list() if key in SYMBOL_LISTS and all(isinstance(name, str) for name in value):
            return sorted({canonical(name) for name in value} - {""})
        case str() | int() if key in ("number", "sheet") and not isinstance(value, bool):
            return str(value).strip()
        case str() if key == "currency":
            return unit_named(value.strip()) or value
        case str() if key == "where":
            return [value]
        case dict() if key == "where":
            return [f"{column}={wanted}" for column, wanted in value.items()]
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return sorted(value) if isinstance(value, frozenset) else value
