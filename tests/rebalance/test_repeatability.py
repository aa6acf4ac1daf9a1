"""The same data gives the same portfolios, however and whenever they are decided."""

from datetime import date, timedelta

import numpy as np
import pytest

from allocator.market.calendars.months import Month
from allocator.market.securities.spells import FOREVER, Span
from allocator.rebalance.scheduler import Scheduler
from allocator.store.postgres.backup import TABLES
from tests.installation import SMALL
from tests.markets import import_members, import_prices, price_table

# Each name is in for two years, so that one leaves the index and one joins about every month.
SPELLS = [
    (name, Span(date(2021, 1, 10) + timedelta(45 * n), date(2023, 3, 10) + timedelta(45 * n)))
    for n, name in enumerate(price_table().dropna(axis=1))
]
LIMITS = "--set constraints.long_only=true --set constraints.max_turnover=0.1"


def backfilled(app, last="2025-06", flags=""):
    app(f"strategy add core {SMALL} {flags}")
    app(f"backfill core --from 2023-01 --to {last}")
    return app.history()


def loaded(app, table=None, spells=SPELLS, shuffle=0):
    import_prices(app, price_table() if table is None else table, shuffle)
    import_members(app, spells, shuffle)
    return app


def test_nothing_from_a_month_on_changes_any_portfolio_up_to_it(make_app):
    expected = backfilled(loaded(make_app()), "2024-06")
    trade_date = date(2024, 6, 3)
    known = [
        (name, Span(first, end if end <= trade_date else FOREVER))
        for name, (first, end) in SPELLS
        if first <= trade_date
    ]
    assert (
        backfilled(loaded(make_app(), price_table().loc[:"2024-05"], known), "2024-06") == expected
    )

    wild = price_table()
    wild.loc["2024-06":] = np.random.default_rng(0).choice(
        [0.01, 1, 1, 500], wild.loc["2024-06":].shape
    )
    all_leave = [
        (name, span.within(Span(date.min, trade_date + timedelta(1)))) for name, span in known
    ]
    changed = loaded(make_app(), wild, all_leave)
    changed.load(
        "delistings",
        "symbol,date,dlret\n" + "".join(f"{n},2024-06-04,-0.9\n" for n in wild),
        "--units fraction",
    )
    assert backfilled(changed, "2024-06") == expected


def test_a_second_backfill_writes_nothing(market):
    backfilled(market)
    written = " UNION ALL ".join(f"SELECT count(*) FROM {table}" for table in TABLES)
    before = market.rows(written)
    assert "Nothing to do" in market("backfill core --from 2023-01 --to 2025-06").out
    assert market.rows(written) == before


@pytest.mark.parametrize("flags", ["", LIMITS], ids=["free", "constrained"])
def test_in_one_go_in_pieces_and_live_give_the_same_rows(make_app, flags):
    whole = loaded(make_app())
    expected = backfilled(whole, flags=flags)
    assert whole.value("SELECT count(*) FROM universe_changes WHERE change = 'removed'") > 8

    pieces = make_app()  # other ids, by another order of imports and rows
    import_members(pieces, SPELLS[::-3])
    loaded(pieces, shuffle=1)
    backfilled(pieces, "2023-01", flags)
    for first, last in ("2023-02", "2023-11"), ("2023-06", "2024-08"), ("2023-01", "2025-06"):
        pieces(f"backfill core --from {first} --to {last}")
    assert pieces.history() == expected

    live = make_app()
    import_members(live, SPELLS)
    live(f"strategy add core {SMALL} {flags} --set grace_days=0")
    scheduler = Scheduler(live.database, live.environment, live.now)
    for month in Month.parse("2023-01").through(Month.parse("2025-06")):
        live.set_clock(f"{month}-05T15:00")
        since = None if str(month) == "2023-01" else str(month - 2)
        import_prices(live, price_table().loc[since : str(month - 1)])
        scheduler.make_pass()
    assert live.history() == expected


def test_another_seed_holds_other_names(market):
    for seed in 0, 1:
        market(f"strategy add s{seed} {SMALL} --set seed={seed}")
    market("rebalance")
    assert market.held("s0", "2025-10") != market.held("s1", "2025-10")
