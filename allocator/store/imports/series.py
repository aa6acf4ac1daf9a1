"""From staged rows to each security's monthly returns and caps."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from statistics import median

import numpy as np

from allocator.errors import InvalidInput
from allocator.ingest.batches import Shape
from allocator.market.gates import Period, gate, split_suspicion
from allocator.market.linking import Linker, Price, supersedes
from allocator.market.months import Month
from allocator.market.series import Clock, Series, compound, months_with_holes
from allocator.market.snapshot import Flags, Floats
from allocator.market.spells import Span
from allocator.store.imports.histories import Histories
from allocator.store.imports.master import Master, TickerRun, permno_id
from allocator.store.imports.staging import Records, Source, Staging
from allocator.store.imports.versions import CAPS, VersionWriter

_GROUP_ROWS = 400_000
_GROUP_SECURITIES = 100


class SeriesImport:
    def __init__(
        self, writer: VersionWriter, master: Master, staging: Staging, clock: Clock
    ) -> None:
        self.writer = writer
        self.master = master
        self.staging = staging
        self.clock = clock
        self._ticker_runs: list[TickerRun] = []

    def apply(self, progress: Callable[[int, int], None]) -> None:
        """Rows with a PERMNO go first, since they say whose the tickers are."""
        done, total = 0, self.staging.rows.total()
        for stream in (self._by_permno, self._by_symbol):
            group: dict[int, Records] = {}
            for security, records in stream():
                group[security] = self._distinct(security, records)
                done += len(records)
                if len(group) >= _GROUP_SECURITIES or sum(map(len, group.values())) >= _GROUP_ROWS:
                    self._store(group)
                    progress(done, total)
                    group = {}
            self._store(group)
            self.master.learn(self._ticker_runs)
            self._ticker_runs = []

    def _by_permno(self) -> Iterator[tuple[int, Records]]:
        labels = defaultdict(list)
        for number, label in enumerate(self.staging.labels):
            if label.permno:
                labels[permno_id(label.permno)].append(number)
        for external_id in sorted(labels):
            records = self.staging.read(labels[external_id])
            self._ticker_runs += self._tickers_in(records, external_id)
            yield self.master.identified(external_id), records

    def _by_symbol(self) -> Iterator[tuple[int, Records]]:
        bare = sorted((x.symbol, n) for n, x in enumerate(self.staging.labels) if not x.permno)
        routes: dict[int, list[tuple[int, Span]]] = defaultdict(list)
        for symbol, number in bare:
            for span, security in self.master.tickers.routes(symbol):
                if self._has_rows(number, span, is_known=security is not None):
                    routes[self.master.owner(symbol, span.first)].append((number, span))
        for security, own in routes.items():
            records = np.concatenate([self._rows(number, span) for number, span in own])
            if len(records):
                yield (
                    security,
                    records[np.argsort(records["day"], kind="stable")] if own[1:] else records,
                )

    def _has_rows(self, label: int, span: Span, is_known: bool) -> bool:
        """Exact only for a span with no known holder, where a wrong yes would create a security."""
        first, last = self.staging.extents[label]
        if span.covers(first) or span.covers(last):
            return True
        return first < span.first <= last and (is_known or bool(self._rows(label, span).size))

    def _rows(self, label: int, span: Span) -> Records:
        records = self.staging.read([label])
        first, end = np.searchsorted(records["day"], np.array(span, "M8[D]"))
        return records[first:end]

    def _tickers_in(self, records: Records, external_id: str) -> Iterator[TickerRun]:
        blank = [n for n in np.unique(records["label"]) if not self.staging.labels[n].symbol]
        named = records[~np.isin(records["label"], blank)]
        runs = np.split(named, np.flatnonzero(np.diff(named["label"])) + 1) if len(named) else []
        starts: list[date | None] = [run["day"][0].item() for run in runs]
        for run, until in zip(runs, [*starts[1:], None], strict=False):
            seen = Span(run["day"][0].item(), run["day"][-1].item() + timedelta(1))
            if until != seen.first:
                yield TickerRun(
                    seen, external_id, self.staging.labels[run["label"][0]].symbol, until
                )

    def _distinct(self, security: int, records: Records) -> Records:
        """One row a day. A repeat is dropped if it agrees, and refused if not."""
        source = self._source_of(security, records)
        monthly_returns = source.shape is Shape.RETURNS and source.monthly
        keys = records["day"].astype("M8[M]") if monthly_returns else records["day"]
        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        values = records["value"]
        agree = np.isclose(values[repeats], values[repeats + 1], rtol=1e-9, atol=0, equal_nan=True)
        if not agree.all():
            first, second = records[repeats[~agree][0] :][:2]
            remedy = "Keep one of the two rows."
            if first["source"] != second["source"]:
                remedy = (
                    "If the files were downloaded apart, import them one at a time, oldest first."
                )
            raise InvalidInput(
                f"{self._name(security, first)} on {first['day']} is {first['value']:.10g} in "
                f"{self.staging.place(first)} but {second['value']:.10g} in "
                f"{self.staging.place(second)}. {remedy}"
            )
        return np.delete(records, repeats) if len(repeats) else records

    def _source_of(self, security: int, records: Records) -> Source:
        sources: list[int] = np.unique(records["source"]).tolist()
        first, *others = (self.staging.sources[n] for n in sources)
        for other in others:
            cadence_differs = first.shape is Shape.RETURNS and first.monthly != other.monthly
            if (first.shape, first.weights) != (other.shape, other.weights) or cadence_differs:
                raise InvalidInput(
                    f"{first.name} and {other.name} give different kinds of value for "
                    f"{self._name(security, records[0])}. Import them one at a time."
                )
        return first

    def _name(self, security: int, record: np.void) -> str:
        return self.staging.labels[record["label"]].symbol or self.master.name(security)

    def _store(self, group: dict[int, Records]) -> None:
        histories = Histories(self.writer, group)
        caps = {}
        for security, records in group.items():
            source = self.staging.sources[records["source"][0]]
            if source.shape is Shape.CAPS:
                series = Series(records["day"], records["value"])
                caps[security] = {
                    (day, source.weights, cap) for day, cap in series.at(series.month_ends)
                }
            else:
                self._extend(histories, security, records, source)
        histories.save()
        self.writer.upsert(CAPS, caps)

    def _extend(
        self, histories: Histories, security: int, records: Records, source: Source
    ) -> None:
        stored, prices = histories.periods[security], histories.prices[security]
        name = self._name(security, records[-1])
        given = Series(np.ascontiguousarray(records["day"]), np.ascontiguousarray(records["value"]))
        if source.shape is not Shape.RETURNS:
            levels, doubts = given, _unlinked_steps(records, source.adjusted)
        elif source.monthly:
            levels, doubts = None, {}
        else:
            levels = compound(given, self.clock.calendar)
            holes = months_with_holes(given.days, self.clock.calendar)
            doubts = dict.fromkeys(holes, "daily returns are missing from the month")
        if levels:
            linker = Linker(levels, stored, prices, self.clock, quoted=levels is given)
            changes = linker.changes()
            self._report_links(name, linker)
        else:
            changes = self._monthly_changes(given, stored)
        for month in doubts.keys() & changes.keys():
            if changes[month].total_return is not None:
                changes[month] = changes[month].doubted(doubts[month])
        histories.periods[security] = gate(stored, changes)
        self._keep_prices(prices, levels, records[given.month_ends])
        self._report_changes(name, stored, histories.periods[security], list(changes))

    def _monthly_changes(self, returns: Series, stored: dict[Month, Period]) -> dict[Month, Period]:
        periods = {
            Month.of(day): self.clock.period(day)._replace(total_return=_known(value))
            for day, value in returns.at(returns.month_ends)
        }
        return {m: period for m, period in periods.items() if supersedes(period, stored.get(m))}

    def _keep_prices(self, prices: dict[date, Price], levels: Series | None, ends: Records) -> None:
        """Keep each month's first and last price: the days that later imports link by."""
        quoted = ends[["day", "raw", "currency"]][~np.isnan(ends["raw"])].tolist()
        raw_closes = {day: (raw, unit.decode() or None) for day, raw, unit in quoted}
        adjusted = dict(levels.at(levels.month_edges)) if levels else {}
        unknown = Price(None, None, self.writer.version)
        for day in adjusted | raw_closes:
            session = self.clock.period(day).day
            old = prices.get(session, unknown)
            price = adjusted.get(day, old.adjusted)
            raw_close, currency = raw_closes.get(day, (old.raw, old.currency))
            currency = currency or (old.currency if raw_close == old.raw else None)
            vintage = old.vintage if price == old.adjusted else self.writer.version
            if price or raw_close:
                prices[session] = Price(price, raw_close, vintage, currency)

    def _report_links(self, name: str, linker: Linker) -> None:
        for month in linker.spliced:
            problem = "Joined to the stored prices with no day in common, so a dividend may be lost"
            self.writer.warn(problem, f"{name} ({month})")
        if linker.starts_in_doubt():
            problem = (
                "The first month's close differs from the stored one and was read as rescaled. "
                "If it is a correction, import from a month earlier"
            )
            self.writer.warn(problem, name)

    def _report_changes(
        self, name: str, old: dict[Month, Period], new: dict[Month, Period], changed: list[Month]
    ) -> None:
        gaps = {}
        for month in changed:
            if new[month].status == "suspect":
                self.writer.warn(
                    "Suspect until reviewed (`allocator data check`)", f"{name} ({month})"
                )
            if month in old and old[month].status in ("accepted", "rejected"):
                self.writer.warn("A new value replaced one with a verdict", f"{name} ({month})")
            if month in old and old[month].day == new[month].day:
                before, after = old[month].total_return, new[month].total_return
                if before is not None and after is not None and before != after:
                    gaps[month] = abs(after - before)
        if len(gaps) >= 12 and median(gaps.values()) > 0.02:
            problem = (
                "Most restated returns are quite unlike the stored ones. Is this another company"
            )
            self.writer.warn(problem, name)
        elif gaps:
            months = f"{min(gaps)}" if len(gaps) == 1 else f"{len(gaps)} months from {min(gaps)}"
            self.writer.warn("Returns were restated", f"{name} ({months})")


def _unlinked_steps(records: Records, adjusted: bool) -> dict[Month, str]:
    """Split-like steps from one file to the next, or overnight in closes that are not adjusted."""
    steps = records["value"][1:] / records["value"][:-1]
    overnight = np.diff(records["day"]) <= np.timedelta64(5, "D")
    unadjusted = overnight & (not adjusted)
    unlinked = (np.diff(records["source"]) != 0) | (unadjusted & _near_whole_ratio(steps))
    doubts = ((row, split_suspicion(steps[row])) for row in np.flatnonzero(unlinked))
    return {Month.of(records["day"][row + 1].item()): doubt for row, doubt in doubts if doubt}


def _near_whole_ratio(steps: Floats) -> Flags:
    ratios = np.maximum(steps, 1 / steps)
    return np.asarray((ratios > 1.5) & (np.abs(ratios / np.rint(ratios) - 1) < 0.05))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
