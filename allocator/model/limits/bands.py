"""Limits on a weighted sum over one month's names: a group's weight, a score, the mean return."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from allocator.errors import Blocked, InvalidInput, listing
from allocator.model.coerce import attribute_key
from allocator.model.interface import Array, Note, Window
from allocator.model.limits.constraints import SECTOR, Constraints


class Band(NamedTuple):
    """least ≤ coefficients·w ≤ most."""

    code: str  # the setting that asks for it
    subject: str
    coefficients: Array
    least: float
    most: float
    partition: str = ""  # a group's attribute: those with the same one share no name
    scale: float = 1.0  # of the coefficients, and so of the tolerances
    periods: int = 1  # the rows over which a user states a return

    @property
    def members(self) -> np.ndarray:
        return np.asarray(self.coefficients != 0)

    def stated(self, value: float) -> float:
        """In the user's terms."""
        return value if self.periods == 1 else max(1 + value, 0) ** self.periods - 1

    def from_least(self, stated: float) -> "Band":
        per_row = stated if self.periods == 1 else (1 + stated) ** (1 / self.periods) - 1
        return self._replace(least=per_row)


def attribute_bands(window: Window, constraints: Constraints) -> Iterator[Band]:
    """A name with no value is in no group, and scores 0."""
    grouping = dict.fromkeys(group.attribute for group in constraints.all_groups)
    labels = {key: np.array([x.casefold() for x in _values(window, key)]) for key in grouping}
    for setting, attribute, label, (least, most) in constraints.all_groups:
        members = labels[attribute] == label.casefold()
        subject = f"Sector {label}" if setting == "sectors" else f"The {attribute} group {label}"
        yield Band(setting, subject, members * 1.0, least, most, attribute_key(attribute))
    for attribute, (least, most) in constraints.scores.items():
        pairs = zip(window.names, _values(window, attribute), strict=True)
        scores = np.array([_score(attribute, name, text) for name, text in pairs])
        yield Band("scores", f"The {attribute} score", scores, least, most, scale=_size(scores))


def return_band(means: Array, least: float, periods: int) -> Band:
    band = Band("min_return", "The mean return", means, 0, math.inf, "", _size(means), periods)
    return band.from_least(least)


def coverage_notes(window: Window, constraints: Constraints, weights: Array) -> Iterator[Note]:
    """Where the limits on groups and scores do not reach."""
    labels: dict[str, list[str]] = {}
    for _, attribute, label, _ in constraints.all_groups:
        labels.setdefault(SECTOR if attribute_key(attribute) == SECTOR else attribute, []).append(
            label
        )
    for attribute, bounded in labels.items():
        kind = SECTOR if attribute == SECTOR else "group"
        yield from _unknown(window, attribute, weights, kind, f"no {attribute} bound covers them")
        known = {text.casefold() for text in _values(window, attribute)}
        if empty := [label for label in bounded if label.casefold() not in known]:
            message = f"No name held is in {listing(empty)}, so the bounds there limit nothing."
            yield Note("warning", f"empty_{kind}", message)
    for attribute in constraints.scores:
        yield from _unknown(window, attribute, weights, "score", "they score 0")


def _unknown(
    window: Window, attribute: str, weights: Array, kind: str, outcome: str
) -> Iterator[Note]:
    if columns := [i for i, text in enumerate(_values(window, attribute)) if not text]:
        names, held = listing(window.names[i] for i in columns), float(weights[columns].sum())
        message = f"No {attribute} is known for {names}, so {outcome}. They hold {held:.1%}."
        yield Note("warning", f"no_{kind}", message, applied=held)


def _values(window: Window, attribute: str) -> list[str]:
    known = window.attributes.get(key := attribute_key(attribute), {})
    if not any(values := [known.get(name, "") for name in window.names]):
        raise Blocked(
            f"There are {attribute} bounds, but no name has a known {attribute} by this month: "
            f"run `allocator import {'sectors' if key == SECTOR else 'attributes'} FILE`."
        )
    return values


def _score(attribute: str, name: str, text: str) -> float:
    try:
        if math.isfinite(score := float(text or 0)):
            return score
    except ValueError:
        pass
    raise InvalidInput(
        f"scores.{attribute} needs numbers, but {name} has {text!r}: correct that value, or "
        f"limit {attribute} under groups."
    )


def _size(coefficients: Array) -> float:
    return float(np.abs(coefficients).max()) or 1.0
