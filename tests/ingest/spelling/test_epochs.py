import pytest


@pytest.mark.parametrize("stamp", ["1711656000", "1711656000000.0", "1711656000000000000"])
def test_seconds_since_1970_are_read_at_any_resolution(app, stamp):
    app.load("prices", f"ticker,timestamp,close\nAAA,{stamp},10\n")
    assert app.column("SELECT CAST(day AS text) FROM price_history") == ["2024-03-28"]
