"""The scripts in examples/, and the Python of the manual, do what they say."""

import re
import runpy

import pytest

from tests.support import ROOT
from tests.test_docs import blocks

PRINTED = {
    "calm_index.py": r"The highest estimate was 3\.00%\.",
    "compare_models.py": r"Risk parity +0\.\d+",
    "exclusions.py": r"At most 50 names were held, and 0\.0% in energy\.",
    "first_backtest.py": r"DRMV, 2011-02 to 2024-12, with 30 names",
    "go_live.py": r"differ from the backtest's by 0\.000000000000\.",
    "mandate.py": r"The lowest score in any month was 60\.0\.",
    "policy_portfolio.py": r"Bonds stayed within 5\.0% of the policy's 40%\.",
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert re.search(PRINTED[script.name], capsys.readouterr().out)


@pytest.mark.parametrize("page", ["README.md", "docs/how-to/backtest-in-python.md"])
def test_the_manuals_backtest_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks((ROOT / page).read_text("utf-8"), "python")[0], {})
    assert "Sharpe ratio" in capsys.readouterr().out
