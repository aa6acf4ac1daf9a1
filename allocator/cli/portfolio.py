"""A month's portfolio, printed."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

from allocator.cli.output import Figure, say, show

if TYPE_CHECKING:
    from allocator.report.tracking import ActiveGroup
    from allocator.strategy.decision import Decision, Position

_COLUMNS = (
    *("strategy", "month", "trade_date", "symbol", "weight", "drifted_weight", "trade"),
    *("change", "reason", "delta", "alpha_bar", "turnover"),
)
_TRACKING_COLUMNS = "tracked_weight", "active_weight", "tracking_error"


def show_portfolios(
    decisions: Mapping[str, "Decision"], style: str, groups: Sequence["ActiveGroup"] = ()
) -> None:
    """Print each strategy's targets and trades. `groups` are those of a lone strategy."""
    if style != "table":
        columns = _COLUMNS + _TRACKING_COLUMNS * any(own.tracked for own in decisions.values())
        rows = (row for name in decisions for row in _rows(name, decisions[name]))
        show(columns, (row[: len(columns)] for row in rows), style)
        return
    for name, decision in decisions.items():
        say(*headline(name, decision), "")
        show_positions(decision)
        if groups:
            _show_groups(groups)
        say(*(f"{note.kind.title()}: {note.message}" for note in decision.notes))


def headline(name: str, decision: "Decision") -> list[str]:
    turnover = "" if decision.turnover is None else f" Turnover {_exact(decision.turnover):.2%}."
    lines = [
        f"{name}, {decision.month}: {decision.size}, to trade on {decision.trade_date}."
        + (turnover or " It starts from cash.")
    ]
    if calibration := decision.calibration:
        lines.append(
            f"Radius δ = {calibration.delta:.4g}, "
            f"floor ᾱ = {calibration.alpha_bar:.4g}. "
            f"Worst case, {decision.return_horizon}: mean {decision.worst_case_return:.2%}, "
            f"volatility {decision.worst_case_volatility:.2%}."
        )
    if decision.tracked:
        lines.append(f"Estimated tracking error {decision.tracking_error:.2%} a year.")
    return lines


def show_positions(decision: "Decision", most: int | None = None) -> None:
    tracked = {p.security: p.weight for p in decision.tracked}
    largest = sorted(_positions(decision), key=lambda position: (-position.weight, position.symbol))
    rows = (
        (
            p.symbol,
            Figure(f"{_exact(p.weight):.3%}"),
            Figure(f"{_exact(p.drifted):.3%}"),
            Figure(f"{_exact(p.weight - p.drifted):+.3%}"),
            *(_beside(p.weight, tracked.get(p.security, 0)) if tracked else ()),
            p.reason,
        )
        for p in largest[:most]
    )
    changes = "in or out" if any(position.reason for position in largest[:most]) else ""
    beside = ("tracked", "active") if tracked else ()
    show(("symbol", "weight", "drifted", "trade", *beside, changes), rows, "table")


def _beside(weight: int, tracked: int) -> tuple[Figure, Figure]:
    return Figure(f"{_exact(tracked):.3%}"), Figure(f"{_exact(weight - tracked):+z.3%}")


def _show_groups(groups: Sequence["ActiveGroup"]) -> None:
    rows = (
        (
            attribute,
            label,
            Figure(f"{own:.3%}"),
            Figure(f"{tracked:.3%}"),
            Figure(f"{active:+z.3%}"),
        )
        for attribute, label, own, tracked, active in groups
    )
    say("")
    show(("attribute", "group", "weight", "tracked", "active"), rows, "table")


def _positions(decision: "Decision") -> list["Position"]:
    """With a position of 0 for each name that is only tracked."""
    listed = {position.security for position in decision.positions}
    others = (position for position in decision.tracked if position.security not in listed)
    return [*decision.positions, *(p._replace(weight=0, reason="only_tracked") for p in others)]


def _rows(name: str, decision: "Decision") -> Iterator[tuple[object, ...]]:
    c = decision.calibration
    month = name, decision.month.first_day, decision.trade_date
    turnover = None if decision.turnover is None else _exact(decision.turnover)
    figures = c and c.delta, c and c.alpha_bar, turnover
    tracked = {p.security: p.weight for p in decision.tracked}
    for p in sorted(_positions(decision), key=lambda position: position.symbol):
        own = tracked.get(p.security, 0)
        beside = (_exact(own), _exact(p.weight - own)) if tracked else (None, None)
        weights = map(_exact, (p.weight, p.drifted, p.weight - p.drifted))
        yield (
            *month,
            p.symbol,
            *weights,
            p.change,
            p.reason,
            *figures,
            *beside,
            decision.tracking_error,
        )


def _exact(weight: int) -> Decimal:
    return Decimal(weight).scaleb(-12)
