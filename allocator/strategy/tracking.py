"""The tracked portfolio of a month: a table of weights, or the members at their caps."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from allocator.errors import Blocked, some, supply
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Cap
from allocator.model.interface import Note
from allocator.strategy.candidates import LONGER_HISTORY, Candidates, meant_by

_OLDEST_CAP = 12  # months; every window reaches that far back
_WARNING_SHARE, _BLOCKING_SHARE = 0.25, 0.5  # of the index, left out
_IMPORT_CAPS = supply("Run {} with market caps or the index's weights.", "caps")


class Tracked(NamedTuple):
    weights: Mapping[int, float]  # by security; empty if nothing is tracked
    notes: tuple[Note, ...] = ()


def tracked_portfolio(candidates: Candidates) -> Tracked:
    """Raises `Blocked` if the data cannot give it: no other portfolio may stand in."""
    track = candidates.settings.track
    if track == "caps":
        return _by_caps(candidates)
    return Tracked(_by_table(track, candidates) if track else {})


def _by_table(table: Mapping[str, float], candidates: Candidates) -> dict[int, float]:
    weights, total = defaultdict[int, float](float), math.fsum(table.values())
    missing = []
    for symbol in filter(table.get, sorted(table)):
        security = meant_by(symbol, candidates.market, candidates.settings)
        if security in candidates.trackable:
            weights[security] += table[symbol] / total  # two tickers may mean one security
        else:
            missing.append(symbol)
    if missing:
        why = candidates.why_unusable(missing[0])
        raise Blocked(f"Waiting for {some(missing)}, in track. " + why + " Or else change track.")
    return dict(weights)


def _by_caps(candidates: Candidates) -> Tracked:
    members = candidates.market.in_order(candidates.tracked)
    caps = _fresh_caps(candidates, members)
    sizes = _grown(caps, candidates)
    usable = np.array([security in candidates.trackable for security in caps])
    # The size of a member with no cap is unknown. The median stands in, for this share alone.
    whole = sizes.sum() + (len(members) - len(caps)) * np.median(sizes)
    notes = _left_out(candidates, caps, float(1 - sizes[usable].sum() / whole))
    weights = sizes[usable] / sizes[usable].sum()
    securities = [security for security in caps if security in candidates.trackable]
    return Tracked(dict(zip(securities, weights.tolist(), strict=True)), notes)


def _fresh_caps(candidates: Candidates, members: list[int]) -> dict[int, Cap]:
    month = candidates.month
    latest = candidates.market.latest_caps(members, month)
    known = {security: cap for security, cap in latest.items() if cap.value > 0}
    if not known:
        raise Blocked(
            f'track = "caps", but no member has a cap from before {month}. ' + _IMPORT_CAPS
        )
    oldest = (month - _OLDEST_CAP).first_day
    if (newest := max(cap.day for cap in known.values())) < oldest:
        raise Blocked(f"The newest caps are of {newest}, over a year old. " + _IMPORT_CAPS)
    return {security: cap for security, cap in known.items() if cap.day >= oldest}


def _grown(caps: Mapping[int, Cap], candidates: Candidates) -> Floats:
    """Each cap at last month's close. An unknown return counts as 0."""
    market, month, settings = candidates.market, candidates.month, candidates.settings
    securities, sizes = np.array(list(caps)), np.array([cap.value for cap in caps.values()])
    days = np.array([cap.day for cap in caps.values()])
    for day in set(days):
        own, months = securities[days == day].tolist(), month.ordinal - Month.of(day).ordinal
        sessions = market.scope.calendar(settings.calendar).sessions(Month.of(day))
        later = sum(session > day for session in sessions)
        growths = 1 + np.nan_to_num(market.window(month, months, own))
        if later and settings.daily_calendar:
            daily = market.window(Month.of(day) + 1, 1, own, settings.calendar)
            growths[0] = (1 + np.nan_to_num(daily[-later:])).prod(axis=0)
        else:  # without days, the rest of the cap's own month is taken pro rata
            growths[0] **= later and later / len(sessions)
        sizes[days == day] *= growths.prod(axis=0)
    return sizes


def _left_out(candidates: Candidates, caps: Mapping[int, Cap], share: float) -> tuple[Note, ...]:
    members, trackable = candidates.tracked, candidates.trackable
    young, uncapped = members - trackable, trackable - caps.keys()
    if not (young or uncapped):
        return ()
    reasons = [
        f"{len(names)} {lack} ({some(candidates.symbols(names), 4)})"
        for names, lack in ((young, "without the history"), (uncapped, "without a recent cap"))
        if names
    ]
    message = (
        f"The tracked portfolio leaves out {share:.1%} of the index: of its {len(members)} "
        f"members, {' and '.join(reasons)}."
    )
    if share <= _WARNING_SHARE:
        return (Note("assumed", "tracked_coverage", message, 1.0, 1 - share),)
    message += " " + (_IMPORT_CAPS if len(uncapped) > len(young) else LONGER_HISTORY)
    if share > _BLOCKING_SHARE:
        raise Blocked(message)
    return (Note("warning", "poor_coverage", message, 1.0, 1 - share),)
