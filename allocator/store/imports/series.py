"""From staged rows to each security's monthly returns and caps."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from statistics import median
from typing import Literal

import numpy as np

from allocator.errors import InvalidInput
from allocator.ingest.batches import Options, Shape
from allocator.market.calendars.months import Month
from allocator.market.prices.days import QUOTE, months_in
from allocator.market.prices.history import PriceHistory, Update
from allocator.market.prices.periods import Period
from allocator.market.prices.series import Clock, Series
from allocator.market.prices.splits import as_imported
from allocator.market.prices.suspicions import Code
from allocator.market.securities.spells import Span
from allocator.store.imports.actions import Values, actions_beside, put_on_record
from allocator.store.imports.currencies import state_currencies
from allocator.store.imports.histories import Histories
from allocator.store.imports.master import Master, TickerRun, permno_id
from allocator.store.imports.staging import Records, Source, Staging
from allocator.store.imports.versions import CAPS, VersionWriter
from allocator.store.market.daily_prices import unit_of

_INTRADAY = (
    "Today's price closes the month, though the session may not be over. If it is not, import "
    "again after the close"
)
_NEW_CURRENCY = (
    "The currency changed, for the whole history. If that is wrong, correct it with "
    "`allocator data set-currency`"
)
_GROUP_ROWS = 400_000
_GROUP_SECURITIES = 100


@dataclass
class SeriesImport:
    writer: VersionWriter
    master: Master
    staging: Staging
    options: Options
    # For files that an earlier release imported: only what it did not keep is added.
    only: Literal["days and actions", "actions"] | None = None
    is_superseded: bool = False
    _ticker_runs: list[TickerRun] = field(default_factory=list)

    def apply(self, progress: Callable[[int, int], None]) -> None:
        """Store the rows. Those with a PERMNO go first, since they settle who had each ticker."""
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
            self.master.infer_listings([] if self.only else self._ticker_runs)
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
        """Whether the label has rows in the span. May err towards True if the security is known."""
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
        """Keep one row a day. A repeat is dropped if it agrees, and refused if not."""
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
        caps, spans = {}, {}
        for security, records in group.items():
            source = self.staging.sources[records["source"][0]]
            if source.shape is Shape.CAPS:
                ends = records[Series(records["day"], records["value"]).month_ends]
                caps[security] = {
                    (day, source.weights, cap, None if source.weights else unit.decode() or None)
                    for day, cap, unit in ends[["day", "value", "currency"]].tolist()
                }
            else:  # a month's days are joined to the month before, and bear on the month after
                first, last = records["day"][[0, -1]].tolist()
                spans[security] = Month.of(first) - 2, Month.of(last) + 1
        histories = Histories(self.writer, spans, spans)
        for security, history in histories.items():
            records = group[security]
            source = self.staging.sources[records["source"][0]]
            self._extend(history, self._name(security, records[-1]), records, source)
        histories.save()
        units = {security: unit_of(records).decode() for security, records in group.items()}
        if not self.only:
            changes = state_currencies(self.writer, {s: units[s] for s in spans if units[s]})
            for security, change in changes.items():
                name = self._name(security, group[security][-1])
                self.writer.warn(_NEW_CURRENCY, f"{name} ({change})")
        self.writer.upsert(CAPS, caps)

    def _extend(self, history: PriceHistory, name: str, records: Records, source: Source) -> None:
        calendar, old = self.options.calendar_of(name), dict(history.periods)
        clock = Clock(calendar, self.options.today_at(calendar))
        update = Update(history, clock, self.writer.version, bool(self.only), self.is_superseded)
        months = months_in(records["day"])
        first, last = months[0], months[-1]
        is_plain = source.shape is Shape.PRICES and not source.adjusted
        actions = actions_beside(records, history, self._values_of(source))
        with as_imported(history, first - 1, last + 1, months if is_plain else ()):
            put_on_record(self.writer, name, history, actions, replace=not self.only)
            if self.only != "actions":
                _add(update, records, source)
            if is_plain:
                history.plain |= {*update.changed} & {*months}
            elif not self.only:
                history.plain -= {*months}
        if source.shape is Shape.BENCHMARKS:  # only their months are ever read
            history.days.clear()
        for problem, month in update.warnings:
            self.writer.warn(problem, f"{name} ({month})" if month else name)
        if self.options.is_during_last_session(calendar, records["day"][-1].item()):
            self.writer.warn(_INTRADAY, name)
        months = [first, last, *(m for m in calendar.closed_months if first < m <= last)]
        for assumption in filter(None, {calendar.assumption([month]) for month in months}):
            self.writer.warn(f"{assumption} This bears on", name)
        new = history.periods
        by_splits = (m for m in old.keys() & new.keys() if _is_changed_by_split(old[m], new[m]))
        self._report_changes(name, old, new, sorted({*update.changed, *by_splits}))

    def _values_of(self, source: Source) -> Values:
        """A close that only --adjusted marks may have its dividends adjusted with it."""
        if source.shape is Shape.RETURNS:
            return "returns"
        return "adjusted closes" if source.adjusted and not self.options.adjusted else "closes"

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
            # A later day extends the month. An earlier one is the same close, on another calendar.
            if month in old and old[month].day >= new[month].day:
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


def _add(update: Update, records: Records, source: Source) -> None:
    quotes = records[list(QUOTE.names or ())].astype(QUOTE)
    if source.shape is not Shape.RETURNS:
        update.add_prices(quotes, source.adjusted, np.diff(records["source"]) != 0)
    elif source.monthly:
        update.add_monthly_returns(quotes)
    else:
        update.add_daily_returns(quotes)


def _is_changed_by_split(old: Period, new: Period) -> bool:
    is_questioned = new.suspicion is not None and new.suspicion.code is Code.STATED_SPLIT
    return old.total_return != new.total_return or (is_questioned and old != new)
