"""The record does not flatter: the view, the report and a study agree on what holders earned."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.installation import SMALL
from tests.markets import import_prices, price_table
from tests.strategy.test_months import STEADY

NAMES = STEADY[:4]
NAME = NAMES[0]
EQUAL = ["--set", f"symbols={NAMES}", "--set", "model=equal_weight", "--set", "window_years=3"]


def flat_from_2024():
    """Prices that return 1% and then lose it again, so that only the accident counts."""
    table = price_table().loc[:"2024-04", NAMES]
    table.loc["2024-01":] = np.outer([1, 1.01, 1, 1], table.loc["2023-12-29"])
    return table


def wealths(app):
    app("strategy add core", *EQUAL)
    app("backfill core --from 2024-01 --to 2024-03")
    study = "study trial --from 2024-01 --to 2024-03 --sets 1 --format json"
    [studied] = json.loads(app(study, *EQUAL).out)
    assert "3 of 3" in app("verify core").out
    return app.column("SELECT wealth FROM performance_history ORDER BY month")[-1], studied


def report(app, name="core"):
    app(f"report {name} --output", app.folder / "report.html")
    page = (app.folder / "report.html").read_text()
    return " ".join(re.sub(r"(?s)<script.*?</script>|<[^>]+>", " ", page).split())


@pytest.mark.parametrize(
    ("halt", "reopening", "delisting", "lost"),
    [
        (1, None, "2024-02-15,-100%", 1),
        (1, None, "2025-06-13,-60%", 0.6),
        (1, 0.44, None, 0.56),
        (3, 0.44, None, 0.56),
        (1, 0.5, "2024-02-29,-50%", 0.75),
        (1, 10, None, 0),  # perhaps a reverse split
        (1, None, None, 0),
    ],
)
def test_a_halt_is_charged_to_its_holder(app, halt, reopening, delisting, lost):
    table = flat_from_2024()
    table.loc["2024-01":, NAME] = table.loc["2023-12-29", NAME] * (reopening or np.nan)
    table.loc["2024-01" : f"2024-0{halt}", NAME] = np.nan
    if reopening and delisting:
        table.loc["2024-03":, NAME] = np.nan
    import_prices(app, table)
    if delisting:
        app.load("delistings", f"symbol,date,delisting_return\n{NAME},{delisting}\n")
    wealth, studied = wealths(app)
    assert (wealth, studied["final_wealth"]) == pytest.approx([1 - lost / 4] * 2)
    text = report(app)
    assert f"core {wealth:.2f}" in text
    assert f"Equal weight {wealth:.2f}" in text
    assert ("Halts." in text, "Unknown." in text) == (lost > 0, lost == 0)


def test_a_halt_in_mid_month_is_charged_up_to_the_first_price_after_it(app):
    table = flat_from_2024()
    last = table.loc["2023-12-29", NAME]
    table.loc["2024-01":, NAME] = np.nan
    for day, level in ("2024-01-10", 0.9), ("2024-02-12", 0.45), ("2024-02-29", 0.8):
        table.loc[pd.Timestamp(day), NAME] = last * level
    import_prices(app, table.sort_index())
    wealth, studied = wealths(app)
    assert (wealth, studied["final_wealth"]) == pytest.approx([1 - 0.55 / 4] * 2)


def test_a_halt_in_a_file_of_returns_bears_the_next_return(app):
    returns = flat_from_2024().pct_change().iloc[1:]
    returns.loc["2024-01":, NAME] = [np.nan, -0.56, 0.01, 0.02]
    app.load("returns", returns.rename_axis("date").to_csv(), "--units fraction")
    assert wealths(app)[0] == pytest.approx(1 - 0.56 / 4)


def test_an_unreviewed_collapse_stands_beside_the_headline(app):
    table = flat_from_2024()
    table.loc["2024-01":, NAME] *= 0.04
    import_prices(app, table)
    wealth, studied = wealths(app)
    assert (wealth, studied["wealth_if_accepted"]) == pytest.approx((1, 0.76))
    assert "wealth is 0.76, not 1.00" in report(app)
    assert "equal_weight 0.76, not 1.00" in report(app, "trial")
    assert "equal_weight 0.76, not 1.00" in app("study trial").out
    app(f"data accept {NAME}")
    assert "Unreviewed" not in report(app)
    assert app.value("SELECT min(wealth) FROM performance_history") == pytest.approx(0.76)


def test_the_report_marks_months_that_were_not_decided_live(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-05 --to 2025-06")
    market("rebalance")
    market("withdraw core --month 2025-10 --reason 'A wrong close'")
    market("rebalance")
    market.session.run(
        """ALTER TABLE portfolios DISABLE TRIGGER permanent;
           UPDATE portfolios SET published_at = trade_date + time '15:00'
           WHERE month IN ('2025-07-01', '2025-09-01')"""
    )
    text = report(market)
    assert "as a backtest is: 2025-05 to 2025-06." in text
    assert "still counted: 2025-08." in text
    assert "perhaps with hindsight: 2025-10." in text
    assert re.search(r"2025-10 withdrawn Revision 1, on \S+ A wrong close", text)
