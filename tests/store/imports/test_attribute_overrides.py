def test_an_undated_value_that_a_dated_one_overrides_is_warned_of(app):
    app.load("attributes", "symbol,date,region\nAAA,2024-11-29,Asia\n")
    said = app.load("attributes", "symbol,region\nAAA,US\nBBB,US\n").err
    assert "Give a date to replace it: AAA (region)." in said
