"""The overview: what needs attention, and then every strategy."""

from collections.abc import Iterator
from typing import NamedTuple

from starlette.responses import Response

from allocator.accounts.attention import concerns
from allocator.console.rendering import link, month_name
from allocator.console.visits import Visit
from allocator.errors import listing, reworded
from allocator.rebalance.status import Health, Standing, check_health
from allocator.store.market.browsing import suspects
from allocator.store.market.feeds import all_feeds
from allocator.store.portfolios import latest_turnovers
from allocator.store.postgres.session import Session

_MOST_MONTHS = 30  # more would bury the other items, and the table of strategies has them all
_STOPPED = {"blocked": "is blocked", "failed": "failed", "interrupted": "was interrupted"}


class Item(NamedTuple):
    is_urgent: bool
    title: str
    detail: str
    remedy: str
    address: str


def overview(visit: Visit) -> Response:
    session = visit.session
    health = check_health(session, visit.now, visit.console.environment)
    months = sorted(filter(None, map(month_item, health.standings)), key=_urgent_first)
    items = [
        *months[:_MOST_MONTHS],
        *_of_deliveries(health),
        *_of_accounts(visit),
        *_of_data(session),
    ]
    return visit.page(
        "overview.html",
        items=sorted(items, key=_urgent_first),
        unlisted=len(months[_MOST_MONTHS:]),
        standings=health.standings,
        turnovers=latest_turnovers(session),
    )


def _urgent_first(item: Item) -> bool:
    return not item.is_urgent


def month_item(standing: Standing) -> Item | None:
    name, state, reason = standing.strategy.name, standing.state, standing.reason or ""
    subject, decide = f"{name}: {month_name(standing.month)}", link("/strategy/decide", name=name)
    if state == "held":
        return Item(True, f"{subject} awaits approval", reason, "Review the trades", decide)
    if state in _STOPPED:
        title = f"{subject} {_STOPPED[state]}" + " and is overdue" * standing.overdue
        return Item(True, title, reason, "Try it now", decide)
    if standing.overdue:
        detail = "It has not been published. Check that the scheduler is running."
        return Item(True, f"{subject} is overdue", detail, "Decide it now", decide)
    if state == "due":
        return Item(False, f"{subject} is due", "It is not published yet.", "Decide it now", decide)
    return None


def _of_deliveries(health: Health) -> Iterator[Item]:
    for backlog in health.backlogs:
        title = "An alert or a file of targets has not been delivered"
        yield Item(backlog.overdue, title, str(backlog), "Send it now", "/deliver")


def _of_accounts(visit: Visit) -> Iterator[Item]:
    for concern in concerns(visit.session, visit.now.date()):
        title, remedy = {
            "outstanding": ("has orders outstanding", "Upload a statement"),
            "unexplained": ("has an unexplained change", "Explain it"),
        }[concern.kind]
        address = link("/account", name=concern.account)
        detail = reworded(concern.message, lambda _: "")  # the button is the remedy
        yield Item(concern.is_urgent, f"{concern.account} {title}", detail, remedy, address)


def _of_data(session: Session) -> Iterator[Item]:
    for feed in all_feeds(session):
        if feed.failures:
            title = f"The feed {feed.feed.name} is failing"
            yield Item(True, title, feed.failures[0], "See the feed", "/data#feeds")
    count, newest = suspects(session, 5)
    if count:
        title = f"{count:,} suspect return{'s await' if count > 1 else ' awaits'} review"
        names = listing(f"{row['symbol']} ({row['total_return']:+.0%})" for row in newest)
        names += " and more" * (count > len(newest))
        detail = f"{names}. A return is not used until it is accepted."
        yield Item(False, title, detail, "Review", "/data#suspects")
