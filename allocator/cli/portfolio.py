"""A month's portfolio, printed."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING

from allocator.cli.output import Figure, say, show

if TYPE_CHECKING:
    from allocator.strategy.decision import Decision

_COLUMNS = (
    *("strategy", "month", "trade_date", "symbol", "weight", "drifted_weight", "trade"),
    *("change", "reason", "delta", "alpha_bar", "turnover"),
)


def show_portfolios(decisions: Mapping[str, "Decision"], style: str) -> None:
    """Print each strategy's targets and trades."""
    if style != "table":
        show(_COLUMNS, (row for name in decisions for row in _rows(name, decisions[name])), style)
        return
    for name, decision in decisions.items():
        say(*headline(name, decision), "")
        show_positions(decision)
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
    return lines


def show_positions(decision: "Decision", most: int | None = None) -> None:
    largest = sorted(decision.positions, key=lambda position: (-position.weight, position.symbol))
    rows = (
        (
            p.symbol,
            Figure(f"{_exact(p.weight):.3%}"),
            Figure(f"{_exact(p.drifted):.3%}"),
            Figure(f"{_exact(p.weight - p.drifted):+.3%}"),
            p.reason,
        )
        for p in largest[:most]
    )
    changes = "in or out" if any(position.reason for position in largest[:most]) else ""
    show(("symbol", "weight", "drifted", "trade", changes), rows, "table")


def _rows(name: str, decision: "Decision") -> Iterator[tuple[object, ...]]:
    c = decision.calibration
    month = name, decision.month.first_day, decision.trade_date
    turnover = None if decision.turnover is None else _exact(decision.turnover)
    figures = c and c.delta, c and c.alpha_bar, turnover
    for p in sorted(decision.positions, key=lambda position: position.symbol):
        weights = map(_exact, (p.weight, p.drifted, p.weight - p.drifted))
        yield *month, p.symbol, *weights, p.change, p.reason, *figures


def _exact(weight: int) -> Decimal:
    return Decimal(weight).scaleb(-12)
