"""The planner knows enough to read the views well."""

from tests.installation import SMALL


def test_the_planner_expects_many_months_of_a_strategy(market):
    """If it expects one, it may compute a joined view anew for each."""
    market(f"strategy add core {SMALL} --set model=equal_weight")
    market("backfill core --from 2024-01 --to 2025-08")
    market.session.run("ANALYZE portfolios")  # as autovacuum would
    query = "SELECT FROM portfolios JOIN strategies s ON s.id = strategy_id WHERE name = 'core'"
    assert market.value(f"EXPLAIN (FORMAT json) {query}")[0]["Plan"]["Plan Rows"] == 20
