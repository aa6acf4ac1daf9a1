"""The demo's account, which has followed the strategy's targets for a few months."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from allocator.accounts.desk import Given
from allocator.accounts.recording import record, review
from allocator.demo.simulation import SimulatedMarket
from allocator.export import to_csv
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Money
from allocator.store.accounts import add_account, get_account
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Session
from allocator.store.strategies import Strategy
from allocator.strategy.decision import ONE

ACCOUNT = "demo-account"
_MONTHS, _OPENING = 4, 1_000_000.0
_INVESTED = 0.98  # the rest is cash, so that the account differs a little from the model


def open_account(
    session: Session, strategy: Strategy, market: SimulatedMarket, now: datetime
) -> None:
    """Record a statement for each month's end. The account trades at the close before it."""
    add_account(session, ACCOUNT, strategy, {"number": "U0000000", "fee": 1, "min_trade": 200})
    last, worth = Month.of(market.days[-1]), _OPENING
    for month, portfolio in portfolio_ids(session, strategy, last - (_MONTHS - 1), last).items():
        row = len(market.days) - 1 - (last.ordinal - month.ordinal)
        before, after = (
            dict(zip(market.symbols, market.prices[n].round(4).tolist(), strict=True))
            for n in (row - 1, row)
        )
        shares = {
            p.symbol: int(_INVESTED * worth * p.weight / ONE / before[p.symbol])
            for p in load_published(session, portfolio).decision.chosen
        }
        cash = worth - sum(n * before[symbol] for symbol, n in shares.items())
        for symbol, day, last_return in market.delistings:
            if day == market.days[row]:
                cash += shares.pop(symbol, 0) * after[symbol] * (1 + last_return)
        rows = [(symbol, n, after[symbol]) for symbol, n in shares.items() if n]
        with TemporaryDirectory(prefix="allocator-demo-") as folder:
            path = Path(folder, f"statement-{month}.csv")
            path.write_text(to_csv(("symbol", "quantity", "price"), rows), "utf-8")
            given = Given(positions=path, cash=[Money(Decimal(f"{cash:.2f}"), "")])
            account = get_account(session, ACCOUNT)
            reviewed = review(session, account, given, now, market.days[row])
        record(session, reviewed)
        worth = float(reviewed.book.worth)
