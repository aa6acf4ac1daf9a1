"""Publishing, approving, withdrawing, pausing and resuming: each is shown, and then confirmed."""

from starlette.responses import Response

from allocator.console.pages.strategy import strategy_of
from allocator.console.rendering import link, month_name
from allocator.console.visits import Visit
from allocator.errors import Blocked
from allocator.rebalance import interventions
from allocator.rebalance.delivery import deliver
from allocator.rebalance.publish import Outcome
from allocator.rebalance.shown import Shown
from allocator.rebalance.status import backlogs
from allocator.store.market.feeds import all_feeds
from allocator.store.portfolios import get_published
from allocator.store.strategies import set_paused


def decide(visit: Visit) -> Response:
    """A dry run of what is due. It can then be published, or approved if it is over the ceiling."""
    name, now = strategy_of(visit).name, visit.now
    shown, home = Shown.now(visit.session, name), link("/strategy", name=name)
    outcomes = interventions.preview(visit.session, name, now, _reporter(visit))
    ready = [outcome.month for outcome in outcomes if outcome.succeeded]
    last = outcomes[len(ready) - 1] if outcomes else None

    def publish(visit: Visit) -> Response:
        found = interventions.publish(visit.session, shown, ready, now, _reporter(visit))
        return _published(visit, name, found)

    def approve(visit: Visit) -> Response:
        assert last
        with shown.unchanged(visit.session):
            found = interventions.approve(
                visit.session, name, visit.text("reason"), now, last.decision
            )
        return _published(visit, name, found)

    action = None
    if ready:
        action = visit.offer(f"Publishing {name}", publish, home)
    elif last and last.result == "held":
        action = visit.offer(f"Approving {name}", approve, home, needs_reason=True)
    return visit.page(
        "decide.html",
        strategy=strategy_of(visit),
        outcomes=outcomes,
        ready=ready,
        last=last,
        action=action,
        has_feeds=bool(all_feeds(visit.session)),
    )


def _reporter(visit: Visit) -> interventions.Report:
    return lambda outcome: visit.progress(f"{month_name(outcome.month)}: {outcome.result}")


def _published(visit: Visit, name: str, outcomes: list[Outcome]) -> Response:
    deliver(visit.session, visit.console.environment)
    if not all(outcome.succeeded for outcome in outcomes):
        raise Blocked(" ".join(map(str, outcomes)))
    onward = f"Open {name}", link("/strategy", name=name)
    return visit.done("Published", *map(str, outcomes), onward=onward)


def withdraw(visit: Visit) -> Response:
    name = strategy_of(visit).name
    shown, home = Shown.now(visit.session, name, with_data=False), link("/strategy", name=name)
    strategy = strategy_of(visit)
    published = get_published(visit.session, strategy)
    month = published.decision.month

    def confirmed(visit: Visit) -> Response:
        with shown.unchanged(visit.session):
            interventions.withdraw(visit.session, name, month, visit.text("reason"))
        deliver(visit.session, visit.console.environment)
        line = f"{name} {month} is no longer in force. Mend the cause, and then decide it again."
        return visit.done("Withdrawn", line, onward=(f"Open {name}", home))

    action = visit.offer(f"Withdrawing {name}", confirmed, home, needs_reason=True)
    return visit.page("withdraw.html", strategy=strategy, published=published, action=action)


def pause_or_resume(visit: Visit) -> Response:
    name = strategy_of(visit).name
    shown, home = Shown.now(visit.session, name, with_data=False), link("/strategy", name=name)
    strategy = strategy_of(visit)

    def confirmed(visit: Visit) -> Response:
        with shown.unchanged(visit.session):
            set_paused(visit.session, strategy, not strategy.paused, visit.text("reason"))
        title = "Resumed" if strategy.paused else "Paused"
        return visit.done(title, f"{name} is {title.lower()}.", onward=(f"Open {name}", home))

    action = visit.offer(f"Changing {name}", confirmed, home, needs_reason=True)
    return visit.page("pause.html", strategy=strategy, action=action)


def deliveries(visit: Visit) -> Response:
    def confirmed(visit: Visit) -> Response:
        deliver(visit.session, visit.console.environment)
        if pending := backlogs(visit.session, visit.console.environment):
            raise Blocked(" ".join(map(str, pending)))
        return visit.done("Delivered", "Nothing is pending.", onward=("Open the overview", "/"))

    pending = backlogs(visit.session, visit.console.environment)
    return visit.page(
        "deliver.html", pending=pending, action=visit.offer("Sending", confirmed, "/")
    )
