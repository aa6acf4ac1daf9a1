from tests.test_docs import blocks, page


def test_an_ordinary_month_prints_what_the_manual_shows(office, monkeypatch):
    text, app = page("how-to/run-an-account.md"), office.app
    monkeypatch.chdir(app.folder)
    app.file(blocks(text, "toml")[0], "anna.toml")
    for block, name in zip(blocks(text, "csv"), ["september.csv", "october.csv"], strict=True):
        app.file(block, name)
    for day, block in zip(["10-01", "10-03"], blocks(text, "console"), strict=True):
        office.on(day)
        for step in block.split("$ allocator ")[1:]:
            command, shown = step.split("\n", 1)
            result = app(command)
            assert (result.out, result.err) == (shown, "")
