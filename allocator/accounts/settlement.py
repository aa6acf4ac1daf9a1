"""What orders leave of each currency. No currency is bought or sold for them."""

from allocator.accounts.book import Book
from allocator.accounts.orders import Ticket
from allocator.market.currencies.money import Money, by_currency


def cash_after(book: Book, ticket: Ticket) -> tuple[Money, ...]:
    """Each order settles in its security's currency, and fees in the base. A need is negative."""
    proceeds = (
        book.quotes[order.symbol].money * order.quantity * (1 if order.side == "sell" else -1)
        for order in ticket.orders
    )
    fees = Money(-ticket.fees, book.currency)
    return by_currency([*book.balances, *proceeds, fees])
