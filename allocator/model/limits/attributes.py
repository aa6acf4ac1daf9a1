"""The labels and scores of a month's names, and notes on the names that have none."""

import math
from collections.abc import Iterator

import numpy as np

from allocator.errors import Blocked, InvalidInput, listing, supply
from allocator.model.coerce import attribute_key
from allocator.model.interface import Array, Note, Window
from allocator.model.limits.constraints import SECTOR, Constraints


def values_of(window: Window, attribute: str) -> list[str]:
    """Each name's value as text, which is empty where it is unknown."""
    known = window.attributes.get(key := attribute_key(attribute), {})
    if not any(values := [known.get(name, "") for name in window.names]):
        raise Blocked(
            f"There are {attribute} bounds, but no name has a known {attribute} by this month: "
            + supply("run {}.", "sectors" if key == SECTOR else "attributes")
        )
    return values


def scores_of(window: Window, attribute: str) -> Array:
    """Each name's value as a number, which is 0 where it is unknown."""
    pairs = zip(window.names, values_of(window, attribute), strict=True)
    return np.array([_score(attribute, name, text) for name, text in pairs])


def coverage_notes(window: Window, constraints: Constraints, weights: Array) -> Iterator[Note]:
    """Warnings of names that the limits on groups and scores miss, and of groups with no name."""
    if not constraints.attributes:
        return
    labels: dict[str, list[str]] = {}
    spelling, tracked = constraints.attributes, {*map(attribute_key, constraints.max_active_groups)}
    for _, spelt, label, _ in constraints.all_groups:
        labels.setdefault(attribute_key(spelt), []).append(label)
    held = window.without_barred(), weights[window.holdable]
    for key in dict.fromkeys([*labels, *sorted(tracked)]):
        attribute, kind = (SECTOR, SECTOR) if key == SECTOR else (spelling[key], "group")
        covered = (window, weights) if key in tracked else held
        yield from _unknown(*covered, attribute, kind, f"no {attribute} bound covers them")
        known = {text.casefold() for text in values_of(held[0], attribute)}
        if empty := [label for label in labels.get(key, ()) if label.casefold() not in known]:
            message = f"No name held is in {listing(empty)}, so the bounds there limit nothing."
            yield Note("warning", f"empty_{kind}", message)
    for attribute in constraints.scores:
        yield from _unknown(*held, attribute, "score", "they score 0")


def _unknown(
    window: Window, weights: Array, attribute: str, kind: str, outcome: str
) -> Iterator[Note]:
    if columns := [i for i, text in enumerate(values_of(window, attribute)) if not text]:
        names, held = listing(window.names[i] for i in columns), float(weights[columns].sum())
        message = f"No {attribute} is known for {names}, so {outcome}. They hold {held:.1%}."
        yield Note("warning", f"no_{kind}", message, applied=held)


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
