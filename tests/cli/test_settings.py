import json
import tomllib

import pytest

from allocator import InvalidInput
from allocator.strategy.settings import Settings

MANDATE = """\
index = "SP500"  # a café's choice
size = 50
norm = inf
[constraints]
long_only = true
max_weight = { default = 0.05, brk-b = 0.1 }
sectors = { Energy = [0, 0.1] }
"""


def shown(app, name):
    return json.loads(app(f"strategy show {name} --format json").out)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(app, tmp_path, encoding):
    (tmp_path / "s.toml").write_text(MANDATE, encoding, newline="\r\n")
    app("strategy add core --file", tmp_path / "s.toml")
    settings = shown(app, "core")
    assert (settings["index"], settings["size"], settings["norm"]) == ("sp500", 50, "inf")
    assert settings["constraints"]["max_weight"] == {"default": 0.05, "BRK.B": 0.1}


@pytest.mark.parametrize("text", ["", MANDATE, 'symbols = ["xom", "AAPL"]\nradius = 0'])
def test_what_show_prints_can_be_added_again(app, text):
    app("strategy add first --file", app.file(text, "a.toml"))
    app("strategy add second --file", app.file(app("strategy show first").out, "b.toml"))
    assert shown(app, "second") == shown(app, "first")


def test_set_changes_one_setting_and_none_restores_its_default(app):
    app("strategy add core --set size=50 --set constraints.max_weight=0.1 --set turnover_ceiling=1")
    app("strategy update core --set constraints.max_weight.aapl=0.2 --set turnover_ceiling=none")
    settings = shown(app, "core")
    assert (settings["size"], "turnover_ceiling" in settings) == (50, False)
    assert settings["constraints"]["max_weight"] == {"default": 0.1, "AAPL": 0.2}
    said = app("strategy update core --set constraints.max_weight.aapl=none").out
    assert "\nconstraints.max_weight.AAPL: 0.2 -> none\nUpdated" in said
    assert shown(app, "core")["constraints"]["max_weight"] == {"default": 0.1}


def test_an_empty_file_does_not_wipe_a_mandate(app):
    app("strategy add core --set constraints.long_only=true")
    assert "empty" in app("strategy update core --file", app.file(""), status=1).err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("windw_years = 5", "Did you mean window_years"),
        ("[constraints]\nmax_wieght = 0.1", "Did you mean max_weight"),
        ("long_only = true", "belongs under"),
        ("[constraints]\nsize = 5", "belongs above"),
        ("size = true", "size cannot be True"),
        ("size = 1", "size"),
        ('size = "100"', "size cannot be '100'"),
        ("target_return = 10", "0.10 for 10%"),
        ("confidence = nan", "confidence"),
        ('radius = "corected"', "'corrected'"),
        ('model = "markovitz"', "Did you mean markowitz"),
        ('calendar = "moon"', "NYSE"),
        ('index = "a"\nsymbols = ["B"]', "either"),
        ("symbols = [5]", "symbols"),
        ("seed = 2020-01-01", "seed"),
        (
            "[constraints]\nsectors = { Energy = 0.1 }",
            "constraints.sectors cannot be 0.1. Make it the least",
        ),
        ('[constraints]\nlong_only = "yes"', "true or false"),
    ],
)
def test_a_wrong_setting_is_named(text, said):
    with pytest.raises(InvalidInput, match=said):
        Settings.from_dict(tomllib.loads(text))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--set constraints.max_weight=0.005", "max_weight"),
        ("--set size=200", "mean"),
        ("--set model=equal_weight --set constraints.max_turnover=0.1", "equal_weight"),
        ("--set size", "KEY=VALUE"),
        ("--file missing.toml", "missing.toml"),
    ],
)
def test_what_could_never_work_is_refused_when_added(app, flags, said):
    assert said in app(f"strategy add core {flags}", status=1).err
    assert app.value("SELECT count(*) FROM strategies") == 0


def test_a_percentage_where_a_fraction_belongs_is_pointed_out(app):
    assert "for 5%, write 0.05" in app("strategy add core --set constraints.max_weight=5").err


def test_names_that_the_data_lacks_are_pointed_out(market):
    flags = '--set index=sim --set size=20 --set \'constraints.exclude=["S001", "TYPO"]\''
    result = market(f"strategy add core {flags} --set constraints.sectors.Enrgy=[0,0.1]")
    assert "for TYPO, the sector Enrgy (did you mean Energy?)." in result.err
