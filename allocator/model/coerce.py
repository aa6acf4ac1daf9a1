"""Python's own numbers, lists and dicts, from what users of pandas and numpy pass for them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from allocator.errors import InvalidInput, listing
from allocator.model.checks import require


@dataclass(frozen=True)
class Column:
    """The label of a value that was given by position."""

    position: int

    def __str__(self) -> str:
        return str(self.position)


def scalar(value: Any) -> Any:
    """A Python number for a numpy or decimal one, so that single precision cannot spread."""
    if type(value) in (str, int):
        return value
    if isinstance(value, float):  # as numpy's doubles are
        return float(value)
    if getattr(value, "ndim", None) == 0 and value.dtype.kind not in "Mm":
        value = value.item()
    return float(value) if isinstance(value, Decimal) else value


def is_collection(value: object) -> bool:
    return isinstance(scalar(value), Iterable) and not isinstance(value, str | bytes)


def by_label(values: Any, setting: str) -> dict[Any, Any]:
    """A dict from a mapping or a Series; or from a list or an array, keyed by `Column`."""
    if hasattr(values, "columns"):
        raise InvalidInput(f"{setting} is a whole table: give one of its columns or rows.")
    if hasattr(values, "items"):
        return unique(((scalar(label), scalar(value)) for label, value in values.items()), setting)
    ordered = is_collection(values) and not isinstance(values, Set)
    require(ordered, setting, values, "a mapping, a Series, or a value for each column in order")
    return {Column(position): scalar(value) for position, value in enumerate(values)}


def unique(pairs: Iterable[tuple[Any, Any]], setting: str) -> dict[Any, Any]:
    """The pairs as a dict. A repeated label is refused."""
    pairs = list(pairs)
    if len(mapping := dict(pairs)) < len(pairs):
        counts = Counter(label for label, _ in pairs)
        repeated = listing(str(label) for label, count in counts.items() if count > 1)
        raise InvalidInput(f"{setting} has {repeated} more than once: give each once.")
    return mapping


def chosen_labels(values: Any, setting: str) -> list[Any]:
    """The members of any collection; or, of flags by label, the labels that are flagged."""
    require(is_collection(values), setting, values, "a list of names")
    pairs = [] if hasattr(values, "columns") or not hasattr(values, "items") else [*values.items()]
    if pairs and all(isinstance(scalar(flag), bool) for _, flag in pairs):
        return [scalar(label) for label, flag in pairs if flag]
    labels = [scalar(label) for label in values]
    named = all(isinstance(label, Hashable) and not isinstance(label, bool) for label in labels)
    require(named, setting, labels, "a flat list of names, or a Series of flags by name")
    return labels


def attribute_name(text: str) -> str:
    """An attribute's name in lower case, with underscores between the words."""
    return "_".join(normalize("NFC", text).casefold().replace("_", " ").split())


@lru_cache
def attribute_key(text: str) -> str:
    """One key for "Asset Class", "asset_class" and "AssetClass"."""
    return attribute_name(text).replace("_", "")


def code_text(code: Any) -> str:
    """One spelling for 10, "10" and the 10.0 of a column with gaps. Empty if it is missing."""
    if isinstance(code := scalar(code), str):
        return code
    if code is None or str(code) in ("nan", "<NA>", "NaT"):
        return ""
    return str(int(code) if isinstance(code, float) and code.is_integer() else code)
