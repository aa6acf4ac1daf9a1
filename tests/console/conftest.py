import pytest

from allocator.market.calendars.months import Month
from allocator.rebalance.interventions import backfill
from allocator.store.strategies import add_strategy
from allocator.strategy.settings import Settings
from tests.console.serving import serving
from tests.installation import NOW, load_small_market

CORE = {
    "index": "sim",
    "size": 12,
    "window_years": 3,
    "benchmark": "SPC",
    "constraints": {"long_only": True, "max_weight": 0.1},
}


@pytest.fixture(scope="package")
def with_core(make_template):
    with make_template() as database:
        with database.connect() as session:
            load_small_market(session)
            add_strategy(session, "core", Settings.from_dict(CORE))
            backfill(session, "core", Month.parse("2025-06"), Month.parse("2025-10"), NOW)
        yield database


@pytest.fixture
def fund(install, with_core):
    """The small market, and the strategy core, which is up to date."""
    return install(with_core)


@pytest.fixture
def console(fund):
    with serving(fund) as client:
        yield client
