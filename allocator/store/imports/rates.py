"""Storing exchange rates, unless they look upside down or jump tenfold."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from allocator.errors import InvalidInput, listing
from allocator.ingest.batches import Batch
from allocator.ingest.spelling.numbers import Floats, Mask
from allocator.market.currencies.rates import in_words, third_currencies
from allocator.store.imports.versions import RATES, VersionWriter
from allocator.store.market.currencies import load_pairs

# Frames of rates are indexed by day. A new rate has `rate`, `source` (its file) and `line`.
# A known one has `rate`, `source` (its pair, or the two that are crossed) and `version`.
Known = dict[str, pd.DataFrame]  # by pair

_TENFOLD = np.log(8)  # a slipped decimal mark, less what the market may have moved
_BETWEEN_SOURCES, _DAILY_MOVE = 0.03, 0.01  # a true rate seldom differs or moves by more
_SAME = 1e-9
_MOST_PAIRS = 50  # that are said back


def import_rates(writer: VersionWriter, batches: Sequence[Batch], accepted: Collection[str]) -> str:
    """Return the newest rates in words. The checks only warn for the `accepted` pairs."""
    rows = pd.concat(batch.frame.assign(source=batch.source) for batch in batches)
    known = {
        pair: pd.DataFrame({"rate": own.rates, "source": pair, "version": own.versions}, own.days)
        for pair, own in load_pairs(writer.session, writer.version).items()
    }
    newest = []
    for pair in rows["pair"].unique():
        given = _one_a_day(pair, rows[rows["pair"] == pair])
        newest.append(in_words(pair, given["rate"].iloc[-1]))
        stored = known[pair]["rate"] if pair in known else given["rate"][:0]
        new = given[~np.isclose(given["rate"], stored.reindex(given.index), rtol=_SAME, atol=0)]
        if len(new):
            _check(writer, pair, new, _known_rates(known, pair, new), pair in accepted)
            _write(writer, pair, stored[stored.index.isin(new.index)], new["rate"])
            added = new[["rate"]].assign(source=pair, version=writer.version)
            known[pair] = _first_of([added, known.get(pair, added)])
    return f"The newest rates read: {listing(newest, _MOST_PAIRS)}."


def _one_a_day(pair: str, rows: pd.DataFrame) -> pd.DataFrame:
    """A repeat is dropped if it agrees, and refused if not."""
    rows = rows.set_index("date").sort_index(kind="stable")
    is_repeat, rates = rows.index.duplicated(), rows["rate"]
    for row in np.flatnonzero(is_repeat & ~np.isclose(rates, rates.shift(), rtol=_SAME, atol=0)):
        one, other = rows.iloc[row - 1], rows.iloc[row]
        are_apart = one["source"] != other["source"]
        remedy = "Import the files one at a time" if are_apart else "Keep one of the two rows"
        raise InvalidInput(f"{_described(pair, one)}, but {_described(pair, other)}. {remedy}.")
    return rows[~is_repeat]


def _known_rates(known: Known, pair: str, new: pd.DataFrame) -> pd.DataFrame:
    """The pair's rate on each day that has one: as stored, else inverted, else crossed."""

    def leg(one: str, other: str) -> list[pd.DataFrame]:
        found = [known[one + other]] if one + other in known else []
        if (inverse := known.get(other + one)) is not None:
            found.append(inverse.assign(rate=1 / inverse["rate"]))
        return found

    one, other = pair[:3], pair[3:]
    found = leg(one, other)
    for via in third_currencies(known, one, other):
        a, b = _first_of(leg(one, via)).align(_first_of(leg(via, other)), join="inner", axis=0)
        source, version = a["source"] + " and " + b["source"], a["version"].clip(b["version"])
        found.append(a.assign(rate=a["rate"] * b["rate"], source=source, version=version))
    return _first_of(found) if found else new[:0]


def _first_of(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """For each day, the row of the first frame that has one."""
    rows = pd.concat(frames)
    return rows[~rows.index.duplicated()].sort_index()


def _check(
    writer: VersionWriter, pair: str, new: pd.DataFrame, known: pd.DataFrame, is_accepted: bool
) -> None:
    ours, theirs = _neighbours(new, known)
    jumps, is_inverse, may_be_inverse = _compare(ours, theirs)

    def first(rows: Mask) -> str:
        one, other = ours.iloc[rows.argmax()], theirs.iloc[rows.argmax()]
        return f"{_described(pair, one)}, but {_described(pair, other, writer.version)}"

    if not (rows := is_inverse if is_inverse.any() else jumps).any():
        if may_be_inverse.any():
            writer.warn(
                "Check that these are the right way up", f"{pair} ({first(may_be_inverse)})"
            )
        return
    problem, remedy = "jumps tenfold or so", "Correct the file, or leave the row out."
    if is_inverse.any():
        problem = "looks upside down"
        remedy = f"If it is {pair[3:]}{pair[:3]}, say so with --pair or in the file."
    if is_accepted:
        writer.warn(f"Accepted, though it {problem}", f"{pair} ({first(rows)})")
        return
    if theirs.iloc[rows.argmax()].get("version", np.nan) < writer.version:
        remedy += " If the stored rate is wrong, `allocator data undo` takes its version back."
    raise InvalidInput(
        f"{pair} {problem}: {first(rows)}. {remedy} If both are right, as after a redenomination, "
        f"import it with --accept {pair}."
    )


def _compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[Mask, Mask, Mask]:
    """Which of our rates jump tenfold from theirs, are the inverse of a known one, or may be."""
    one, other = np.log(ours["rate"].to_numpy()), np.log(theirs["rate"].to_numpy())
    as_given, inverted = np.abs(one - other), np.abs(one + other)
    days = np.abs((ours.index.to_numpy() - theirs.index.to_numpy()) / np.timedelta64(1, "D"))
    usual, is_shared = _BETWEEN_SOURCES + _DAILY_MOVE * np.sqrt(days), days == 0
    flips = inverted < np.minimum(as_given / 2, 2 * usual)
    is_known = theirs["line"].isna().to_numpy()
    is_mirrored = _are_mirrored(as_given[is_shared], inverted[is_shared])
    is_inverse = flips & is_known & np.where(is_shared, is_mirrored, as_given > usual)
    # Where series only adjoin, near 1 or after a long gap, an inversion looks like a true move.
    adjoins = is_known & (not is_shared.any())
    return as_given > _TENFOLD, is_inverse, flips & (as_given > np.where(adjoins, usual / 2, usual))


def _neighbours(new: pd.DataFrame, known: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """New rates, each beside a rate to compare it with: its own day's, the one before or after."""
    shared, merged = new.index.intersection(known.index), _first_of([new, known])
    is_new = merged.index.isin(new.index)
    later, earlier = np.flatnonzero(is_new[1:]) + 1, np.flatnonzero(is_new[:-1] & ~is_new[1:])
    ours = [new.loc[shared], merged.iloc[later], merged.iloc[earlier]]
    theirs = [known.loc[shared], merged.iloc[later - 1], merged.iloc[earlier + 1]]
    return pd.concat(ours), pd.concat(theirs)


def _are_mirrored(as_given: Floats, inverted: Floats) -> bool:
    """Whether two series are each other's inverse. Near 1 no single day shows it, but many do."""
    off, off_inverted = as_given.sum(), inverted.sum()
    is_exact = len(as_given) > 2 and off > 20 * off_inverted
    return bool(is_exact or off > max(2 * off_inverted, _BETWEEN_SOURCES))


def _described(pair: str, row: "pd.Series[Any]", version: int = 0) -> str:
    if pd.notna(row.get("line")):
        origin = f"{row['source']} line {row['line']:.0f}"
    elif row["version"] == version:
        origin = f"{row['source']} in this import"
    else:
        origin = f"{row['source']} in data version {row['version']:.0f}"
    return f"{in_words(pair, row['rate'])} on {row.name:%Y-%m-%d} by {origin}"


def _write(
    writer: VersionWriter, pair: str, old: "pd.Series[float]", new: "pd.Series[float]"
) -> None:
    before, after = (
        {pair: set(zip(pd.DatetimeIndex(own.index).date, own.tolist(), strict=True))}
        for own in (old, new)
    )
    writer.write(RATES, before, after)
    if len(old):
        days = f"{len(old):,} days from " * (len(old) > 1) + f"{old.index[0]:%Y-%m-%d}"
        most = (new / old - 1).abs().max()
        writer.warn("Rates were restated", f"{pair} ({days}, by up to {100 * most:.2g}%)")
