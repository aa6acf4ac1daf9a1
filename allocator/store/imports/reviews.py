"""Accepting and rejecting suspect returns. A verdict is a new data version, like any import."""

from allocator.environment import process_name
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.store.imports.histories import Histories
from allocator.store.imports.versions import next_version
from allocator.store.postgres.session import Session


def review(
    session: Session, symbol: str, month: Month | None, verdict: str, reason: str
) -> list[str]:
    """Accept or reject one month's return, or else every suspect one. Returns a line for each."""
    with next_version(session) as writer:
        holders = session.column(
            """SELECT security_id FROM symbols WHERE symbol = :symbol AND retired_in IS NULL
               UNION SELECT id FROM securities WHERE external_id = :symbol""",
            symbol=symbol,
        )
        histories = Histories(writer, holders)
        chosen = [
            (periods, when)
            for periods in (history.periods for history in histories.values())
            for when, period in sorted(periods.items())
            if (when == month and period.total_return is not None)
            or (not month and period.status == "suspect")
        ]
        if not chosen:
            what = f"return for {month}" if month else "suspect value"
            raise InvalidInput(f"{symbol} has no {what}. See `allocator data check`.")
        # Where several companies have had the ticker, the one with a suspect return is meant.
        chosen = [(p, when) for p, when in chosen if p[when].status == "suspect"] or chosen
        done = [f"{symbol} {when} ({p[when].total_return:+.1%}) {verdict}." for p, when in chosen]
        for periods, when in chosen:
            periods[when] = periods[when]._replace(status=verdict)
        histories.save()
        if writer.changes():
            writer.close("review", [], [*done, f"By {process_name()}. {reason}".strip()], [])
    return done
