"""A strategy: its summary, its performance, its model, and each of its months."""

from starlette.responses import Response

from allocator.console.pages.overview import month_item
from allocator.console.visits import NotFound, Visit
from allocator.market.calendars.months import Month
from allocator.rebalance.status import standings
from allocator.report import COST
from allocator.report import strategy as report
from allocator.report.caveats import caveats
from allocator.report.limits import limit_values
from allocator.report.stored import load_history, load_summary
from allocator.report.tracking import Tracking
from allocator.store.portfolios import load_published, portfolio_ids, withdrawals_of
from allocator.store.runs import outcomes_by_month, runs_of
from allocator.store.strategies import Strategy, find_strategy, pauses_of


def strategy_of(visit: Visit) -> Strategy:
    if strategy := find_strategy(visit.session, visit.text("name")):
        return strategy
    raise NotFound(f"There is no strategy named {visit.text('name')}.")


def _tab(visit: Visit, strategy: Strategy, template: str, **content: object) -> Response:
    [standing] = standings(visit.session, [strategy], visit.now, visit.console.environment)
    return visit.page(template, standing=standing, item=month_item(standing), cost=COST, **content)


def summary(visit: Visit) -> Response:
    session, strategy = visit.session, strategy_of(visit)
    outcomes = outcomes_by_month(session, strategy)
    common = {"outcomes": outcomes, "pauses": pauses_of(session, strategy)}
    if not strategy.latest:
        return _tab(visit, strategy, "summary.html", history=None, **common)
    history, latest = load_summary(session, strategy.name)
    return _tab(
        visit,
        strategy,
        "summary.html",
        history=history,
        figures=[figures for _, figures in history.figures(COST)],
        wealth=next(report.growth_charts(history)) if history.finished else None,
        caveats=list(caveats(history.record)),
        limits=limit_values(session, latest),
        **common,
    )


def performance(visit: Visit) -> Response:
    strategy = strategy_of(visit)
    history = load_history(visit.session, strategy.name)
    return _tab(
        visit,
        strategy,
        "performance.html",
        history=history,
        caveats=list(caveats(history.record)),
        growth=list(report.growth_charts(history)) if history.finished else [],
        turnover=report.turnover_chart(history),
        tracking=Tracking(history),
    )


def model(visit: Visit) -> Response:
    strategy = strategy_of(visit)
    history, _ = load_summary(visit.session, strategy.name)
    charts = list(report.risk_charts(history))
    return _tab(visit, strategy, "model.html", history=history, charts=charts)


def month(visit: Visit) -> Response:
    """What `explain` shows, also for a month that was tried and not published."""
    session, strategy, month = visit.session, strategy_of(visit), Month.parse(visit.text("month"))
    portfolio = portfolio_ids(session, strategy, month, month).get(month)
    published = load_published(session, portfolio) if portfolio else None
    if not (runs := runs_of(session, strategy, month)):
        raise NotFound(f"{strategy.name} has never tried to decide {month}.")
    return visit.page(
        "month.html",
        strategy=strategy,
        month=month,
        tried=outcomes_by_month(session, strategy),
        published=published,
        limits=limit_values(session, published) if published else [],
        runs=runs,
        withdrawals=withdrawals_of(session, strategy, month),
    )
