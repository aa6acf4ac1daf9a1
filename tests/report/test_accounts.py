"""What accounts earned beside the model, against books that are kept here."""

from datetime import date

import pytest

from allocator.report.accounts import AccountEarnings, Interval, earnings_chart
from tests.markets import daily_table, import_prices
from tests.report.test_contents import Page, _in_a_folder, close  # noqa: F401
from tests.store.test_model_return import daily_values, stored_weights

PRICES = daily_table("2024-01", "2025-09", names=3)


def test_each_account_stands_beside_the_model_over_its_own_days(app):
    import_prices(app, PRICES)
    settings = "--set model=equal_weight --set window_years=1 --set"
    app(f"strategy add core {settings}", f"symbols={[*PRICES]}")
    app("backfill core --from 2025-07 --to 2025-09")
    assert "accounts earned" not in Page(app, "core").text
    app("account add ann --strategy core")

    def record(account, day, cash, flags=""):
        rows = "".join(f"{symbol},100,{price}\n" for symbol, price in PRICES.loc[day].items())
        file = app.file(f"symbol,quantity,price\n{rows}")
        app(f"holdings {account} --as-of {day} --cash {cash} {flags} --positions", file)
        return 100 * PRICES.loc[day].sum() + cash

    days = "2025-07-10", "2025-08-12", "2025-09-15"
    record("core", "2025-06-10", 0)  # before the model's first month
    first, second = record("core", days[0], 0), record("core", days[1], 4000, "--deposit 4000")
    third = record("core", days[2], 4000)
    own = 1 + (second - first - 4000) / (first + 2000)
    start, end = record("ann", days[1], 0), record("ann", days[2], 9000)
    model = daily_values(stored_weights(app), PRICES)[list(days)]

    page = Page(app, "core")
    assert page.series("Accounts and the model") == {
        "core": close([1, own, own * third / second]),
        "Model for core": close(model / model.iloc[0]),
        "ann": close([1, end / start]),
        "Model for ann": close(model[1:] / model.iloc[1]),
    }
    ours, theirs = own * third / second - 1, model.iloc[2] / model.iloc[0] - 1
    row = f"– – {ours:+.2%} {theirs:+.2%} {ours - theirs:+.2%} {third:,.2f}".replace("-", "−")
    assert f"core {days[0]} to {days[2]} 1 statement left out {row}" in page.text
    assert f"The return of ann to {days[2]} includes a change of +9,000.00" in page.text


def test_a_rate_a_year_is_compound_and_an_unknown_model_is_not_drawn():
    days = date(2020, 1, 1), date(2021, 1, 1), date(2024, 1, 1)
    intervals = [
        Interval(*days[:2], 1, 0, 1.0, None, None),
        Interval(*days[1:], 1, 0, 1.1**4 / 2 - 1, None, None),
    ]
    account = AccountEarnings("a", intervals)
    assert account.yearly("account_return") == pytest.approx(0.1)
    assert account.yearly("model_return") is None
    assert [trace["name"] for trace in earnings_chart([account]).data] == ["a"]
    unknown = AccountEarnings("a", [intervals[0]._replace(account_return=None)])
    assert (unknown.total("account_return"), earnings_chart([unknown])) == (None, None)
