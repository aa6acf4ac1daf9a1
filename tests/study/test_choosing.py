"""The comparison behind docs/explanation/choosing.md."""

import json
import re

from benchmarks import choosing
from tests.markets import daily_table, import_prices
from tests.support import ROOT

PAGE = (ROOT / "docs" / "explanation" / "choosing.md").read_text(encoding="utf-8")


def cells(lines):
    rows = [re.split(r" ?\| ?", line)[1:-1] for line in lines if line.startswith("| ")]
    return {title: figures for title, *figures in rows[1:]}


def documented(period):
    return cells(PAGE.split(f"### Ten years of history, {period}")[1].split("###")[0].splitlines())


def test_each_row_has_the_settings_that_its_title_says(app):
    table = daily_table("2013-06", names=5)
    import_prices(app, table)
    options = ["--sets", "1", "--workers", "1", "--set", f"symbols={list(table)}"]
    rows = choosing.run(choosing.SAME_NAMES, "2023-09", "2025-08", options)
    models = {"Min.": "min_variance", "Risk": "risk_parity", "HRP": "hrp", "Equal": "equal_weight"}
    for title, row in rows.items():
        settings, word = row.arm.settings, re.split("[ ,]", title)[0]
        assert settings.model == models.get(word, "drmv")
        assert settings.constraints.long_only == ("long-only" in title)
        assert (settings.trading_cost == 0.002) == (word == "Preset" or "cost" in title)
        assert (settings.half_life_months == 12) == (word == "Preset" or "half-life" in title)
        assert (settings.return_horizon == "daily") == (word not in ("Default", "Equal"))
        assert (settings.shrinkage == "nonlinear") == (word == "Min.")
    printed = cells(choosing.table(rows))
    assert list(printed) == list(documented("2000-01"))
    preset, default = (
        json.loads(app(f"study {name}-2023-09 --format json").out)[0]["net_volatility"]
        for name in ("preset", "default")
    )
    assert printed["Default"][5].replace("−", "-").startswith(f"{100 * (default - preset):+z.1f} (")


def test_the_readme_quotes_the_page():
    results = (ROOT / "README.md").read_text(encoding="utf-8").split("## Results")[1].split("##")[0]
    quoted, first, second = (
        cells(results.splitlines()),
        documented("2000-01"),
        documented("2017-01"),
    )
    assert len(quoted) >= 3
    for title, figures in quoted.items():
        assert (
            figures == [f"{a} / {b}" for a, b in zip(first[title], second[title], strict=True)][:4]
        )
