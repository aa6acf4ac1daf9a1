"""The tracked portfolio of a month: a table of weights, or the members at their caps."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.errors import Blocked, give, some, supply
from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import currency_of
from allocator.market.prices.days import Floats
from allocator.market.snapshot import Cap
from allocator.model.interface import Note
from allocator.strategy.candidates import LONGER_HISTORY, Candidates, meant_by

_OLDEST_CAP = 12  # months; every window reaches that far back
_WARNING_SHARE, _BLOCKING_SHARE = 0.25, 0.5  # of the index, left out
_IMPORT_CAPS = supply("Run {} with market caps or the index's weights.", "caps")
_DATE_CAPS = " They must be dated before the month" + give(": date a file with {} DAY.", "as-of")
_ROUNDS = 12  # each cuts the error by about the spread of the members' returns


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
    for symbol in missing:
        if meant_by(symbol, candidates.market, candidates.settings) in candidates.delisted:
            raise Blocked(candidates.why_unusable(symbol) + " Replace it in track.")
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
    oldest, remedy = (month - _OLDEST_CAP).first_day, _IMPORT_CAPS + _DATE_CAPS
    _require_one_currency({s: cap for s, cap in latest.items() if cap.day >= oldest}, candidates)
    stated = {s: cap._replace(value=cap.stated_value or cap.value) for s, cap in latest.items()}
    known = {security: cap for security, cap in stated.items() if cap.value > 0}
    if not known:
        raise Blocked(f'track = "caps", but no member has a cap from before {month}. ' + remedy)
    if (newest := max(cap.day for cap in known.values())) < oldest:
        raise Blocked(f"The newest caps before {month} are of {newest}, over a year old. " + remedy)
    return {security: cap for security, cap in known.items() if cap.day >= oldest}


def _require_one_currency(caps: Mapping[int, Cap], candidates: Candidates) -> None:
    """Block the month if caps in a stated currency cannot be compared with the others."""
    base, priced = candidates.settings.base_currency, candidates.market.currencies
    for cap in caps.values():
        if math.isnan(cap.stated_value or 0):
            lack = (
                f"There is no rate for {currency_of(cap.unit)}{base} on {cap.day}, for the caps. "
            )
            raise Blocked(lack + supply("Run {}.", "rates"))
    own = {s: priced[s].code for s, cap in caps.items() if s in priced and not cap.is_weight}
    stated = {s: currency_of(caps[s].unit) or code for s, code in own.items()}
    if not base and stated != own and len(codes := {*stated.values()}) > 1:
        raise Blocked(f"The caps are in several currencies ({some(codes)}). Set base_currency.")


def _grown(caps: Mapping[int, Cap], candidates: Candidates) -> Floats:
    """Each cap at last month's close, on one scale."""
    days, rows = np.unique(np.array([cap.day for cap in caps.values()]), return_inverse=True)
    growths = np.array([_growths_since(day, list(caps), candidates) for day in days])
    grown = np.array([cap.value for cap in caps.values()]) * growths[rows, np.arange(len(caps))]
    sizes = grown
    if len(days) > 1 and any(cap.is_weight for cap in caps.values()):
        # A weight is a share of the index on its day, so it is divided by the index's growth since.
        # That growth depends on the sizes in turn.
        shrinkages = np.divide(1, growths, out=np.zeros_like(growths), where=growths > 0)
        for _ in range(_ROUNDS):
            sizes = grown * (shrinkages @ sizes / sizes.sum())[rows]
    return np.asarray(sizes)


def _growths_since(day: date, securities: list[int], candidates: Candidates) -> Floats:
    """What each has grown by, up to last month's close. An unknown return counts as 0."""
    market, month, settings = candidates.market, candidates.month, candidates.settings
    sessions = market.scope.calendar(settings.calendar).sessions(Month.of(day))
    later, months = sum(s > day for s in sessions), month.ordinal - Month.of(day).ordinal
    growths = 1 + np.nan_to_num(market.window(month, months, securities))
    if later and settings.daily_calendar:
        daily = market.window(Month.of(day) + 1, 1, securities, settings.calendar)
        growths[0] = (1 + np.nan_to_num(daily[-later:])).prod(axis=0)
    else:  # without days, the rest of the cap's own month is taken pro rata
        growths[0] **= later and later / len(sessions)
    return np.asarray(growths.prod(axis=0))


def _left_out(candidates: Candidates, caps: Mapping[int, Cap], share: float) -> tuple[Note, ...]:
    members, trackable = candidates.tracked, candidates.trackable
    young, uncapped = members - trackable, trackable - caps.keys()
    if not (young or uncapped):
        return ()
    month, months = candidates.month, candidates.settings.window_months
    suspect = {s for s in young if candidates.market.has_suspect(s, month, months)}
    kind = "weight" if any(cap.is_weight for cap in caps.values()) else "cap"
    lacks = (
        (young - suspect, "without the history", LONGER_HISTORY),
        (suspect, "with a suspect return", give("Review with `allocator data check`.", "accept")),
        (uncapped, f"without a recent {kind}", _IMPORT_CAPS),
    )
    reasons = [
        f"{len(names)} {lack} ({some(candidates.symbols(names), 4)})"
        for names, lack, _ in lacks
        if names
    ]
    message = (
        f"The tracked portfolio leaves out {share:.1%} of the index: of its {len(members)} "
        f"members, {' and '.join(reasons)}."
    )
    if share <= _WARNING_SHARE:
        return (Note("assumed", "tracked_coverage", message, 1.0, 1 - share),)
    message += " " + max(lacks, key=lambda lack: len(lack[0]))[2]
    if share > _BLOCKING_SHARE:
        raise Blocked(message)
    return (Note("warning", "poor_coverage", message, 1.0, 1 - share),)
