"""Deciding a backtest's months in turn, as a backfill does."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from allocator.api.backtesting.inputs import Inputs
from allocator.api.backtesting.remedies import in_python
from allocator.errors import AllocatorError, Blocked, Infeasible, InvalidInput
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Note
from allocator.rebalance.waiting import Readiness
from allocator.strategy.decide import decide_in_turn
from allocator.strategy.decision import ONE, Decision
from allocator.strategy.settings import Settings


def months_to_try(inputs: Inputs, start: Month | None, end: Month | None) -> list[Month]:
    """By default, from the first with enough prices before it to the last that has a return."""
    needed, closed = inputs.settings.history_months, inputs.last_closed
    earliest = inputs.first_priced + needed + 1
    last = end or max(closed, min(start or earliest, closed + 1))
    if start and end and start > end:
        raise InvalidInput(f"start, {start}, is after end, {end}: swap them.")
    if min(start or last, last) < earliest:
        raise InvalidInput(
            f"{start or last} cannot be decided: a month needs {needed} monthly returns before it, "
            f"and prices begins in {inputs.first_priced}, so the first that can is {earliest}. "
            "Give older prices, or lower window_years or min_history_months."
        )
    if (latest := max(start or last, last)) > closed + 1:
        raise InvalidInput(
            f"{latest} cannot be decided: the last month that prices closes is {closed}, so the "
            f"last that can is {closed + 1}."
        )
    return (start or earliest).through(last)


def decide_months(
    months: list[Month], market: Snapshot, settings: Settings, may_start_late: bool
) -> Iterator[Decision]:
    """With `may_start_late`, months are skipped until the first that can be decided."""
    decided, notes = decide_in_turn(months, market, settings), list[Note]()
    for place, month in enumerate(months):
        try:
            yield _noted(next(decided).decision, market, settings, notes)
            may_start_late, notes = False, []
        except AllocatorError as error:
            may_pass = isinstance(error, Blocked | Infeasible | InvalidInput)
            if month == months[-1] or not (may_start_late and may_pass):
                raise _explained(error, month) from None
            if not isinstance(error, Blocked):  # which only says that the data has not begun
                message = f"The backtest starts after {month}, which cannot be decided. " + str(
                    error
                )
                notes = [Note("assumed", "late_start", message)]
            decided = decide_in_turn(months[place + 1 :], market, settings)


def _noted(decision: Decision, market: Snapshot, settings: Settings, notes: list[Note]) -> Decision:
    """With the notes that publishing would add. A backtest waits for no price or approval."""
    if decision.leavers:
        decision = Readiness(decision, market, settings, False, date.max, {}).checked()
    ceiling, turnover = settings.turnover_ceiling, (decision.turnover or 0) / ONE
    if ceiling is not None and round(turnover, 8) > ceiling:
        message = (
            f"Turnover is {turnover:.2%}, above the ceiling of {ceiling:.2%}: a live strategy "
            "would have waited for approval."
        )
        notes = [*notes, Note("relaxed", "turnover_ceiling", message, ceiling, turnover)]
    worded = (replace(note, message=in_python(note.message)) for note in (*decision.notes, *notes))
    return replace(decision, notes=tuple(worded))


def _explained(error: AllocatorError, month: Month) -> AllocatorError:
    message = f"{month} cannot be decided. {in_python(str(error))}"
    if isinstance(error, Blocked):
        return InvalidInput(f"{message} Or choose other months, with start and end.")
    return type(error)(message)
