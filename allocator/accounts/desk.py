"""One account on one day: the steps that recording it and making its orders share."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from allocator.accounts.book import Book
from allocator.accounts.cash import check_given_cash
from allocator.accounts.checks import refuse_splits
from allocator.accounts.reconciliation import SPLIT, Reconciliation, reconcile
from allocator.accounts.records import Record, carried_orders
from allocator.accounts.rules import SYMBOL_LISTS, Rules
from allocator.accounts.statement import Statement, read_statement
from allocator.errors import Blocked, give, some, supply
from allocator.ingest.batches import Options
from allocator.ingest.kinds.accounts import is_same_account
from allocator.market.currencies.money import Money
from allocator.store.accounts import Account
from allocator.store.holdings import kept_aside, tickers_on
from allocator.store.market.quotes import holders
from allocator.store.orders import OrderList
from allocator.store.postgres.session import Row, Session
from allocator.store.strategies import Strategy, get_strategy

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Given:
    """What the user gives for one statement or one list of orders."""

    positions: Path | None = None
    prices: Path | None = None
    cash: Sequence[Money] | None = None  # a bare amount is in the base currency
    rules: Mapping[str, Any] = field(default_factory=dict)  # in the place of the saved ones
    file_options: Mapping[str, Any] = field(default_factory=dict)  # fields of `Options`


@dataclass(frozen=True)
class Desk:
    """The account, under its saved rules and what was given over them."""

    session: Session
    account: Account
    strategy: Strategy
    given: Given
    rules: Rules
    options: Options

    @classmethod
    def of(cls, session: Session, account: Account, given: Given, now: datetime) -> Self:
        account.require_open()
        strategy, rules = get_strategy(session, account.strategy), Rules.from_dict(account.rules)
        check_given_cash(given.cash or (), strategy.base_currency)
        today = strategy.calendar.date_at(now)
        # A saved symbol follows its security through a change of ticker.
        named = sorted({symbol for rule in SYMBOL_LISTS for symbol in getattr(rules, rule)})
        securities = holders(session, named, today)
        tickers = tickers_on(session, list(securities.values()), today)
        renamed = {symbol: tickers.get(security, symbol) for symbol, security in securities.items()}
        lists: dict[str, Any] = {
            rule: getattr(rules, rule) | {renamed.get(s, s) for s in getattr(rules, rule)}
            for rule in SYMBOL_LISTS
        }
        rules = replace(rules, **lists | dict(given.rules))
        how = rules.file_options(given.file_options) | {"calendar": strategy.calendar.name}
        options = Options(today=today, account=rules.number, **how)
        return cls(session, account, strategy, given, rules, options)

    def read(self, positions: Path) -> Statement:
        statement = read_statement(positions, self.given.prices, self.options)
        last, number = self.account.last_number, statement.number
        if last and number and not self.rules.number and not is_same_account(last, number):
            log.warning(
                "%s is of account %s, but the last record of %s was of %s. Check the file. The "
                "rule number makes this an error, and `allocator data undo` takes a record back.",
                *(statement.source, number, self.account.name, last),
            )
        return statement

    def warn_of_positions_taken_in(self, book: Book) -> None:
        """Of any that the last record, or a saved rule that a flag overrides, keeps aside."""
        aside = kept_aside(self.session, self.account.id, self.options.today)
        if "keep" in self.given.rules:
            aside += self.account.rules.get("keep", [])
        if taken := {*aside} & book.positions.keys():
            worth = sum(book.positions[symbol] * book.prices[symbol] for symbol in taken)
            log.warning(
                f"{some(taken)} was kept aside, and is now counted and traded, at {worth:,.2f}. "
                + give("To leave it alone, name it in {}", "keep", ",".join(sorted({*aside})))
                + ", or in the account's rule keep."
            )

    def reconciled(
        self, row: Row | None, lists: Sequence[OrderList], book: Book, deposit: Decimal = Decimal(0)
    ) -> Reconciliation | None:
        """With that record, if there is one. Raises if a split may have left a price wrong."""
        found = self.compare(row, lists, book, deposit) if row else None
        is_sound = found and not found.is_large(found.inflow - deposit)
        splits = found.with_outcome(SPLIT) if found else []
        known = {*(found.steady if found and is_sound else ()), *(own.symbol for own in splits)}
        off_weight = [own for own in book.off_weight() if own.symbol not in known]
        refuse_splits(off_weight, found.mispriced if found else ())
        if splits:
            ratios = (
                f"{own.symbol} ({own.before:,f} shares became {own.after:,f})" for own in splits
            )
            log.warning(
                f"A split that is not on record would explain {some(ratios)}. "
                + supply("If there was one, supply it with {}.", "actions")
            )
        return found

    def compare(
        self, row: Row, lists: Sequence[OrderList], book: Book, deposit: Decimal = Decimal(0)
    ) -> Reconciliation | None:
        session, day = self.session, self.options.today
        try:
            record = Record.load(session, self.strategy, row, day, self.options.currency or "")
            return reconcile(record, carried_orders(session, lists, day), book, deposit)
        except Blocked as error:
            log.warning("The record of %s cannot be compared with this one. %s", row["day"], error)
            return None
