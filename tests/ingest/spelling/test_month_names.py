import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("written", "day"),
    [
        ("28.Mär.2024", "2024-03-28"),
        ("28. Mrz 24", "2024-03-28"),
        ("2. Jänner 2024", "2024-01-02"),
        ("1er février 2024", "2024-02-01"),
        ("3 juil. 2023", "2023-07-03"),
        ("3 aout 2023", "2023-08-03"),
        ("4 de diciembre del 2023", "2023-12-04"),
        ("28 de março de 2024", "2024-03-28"),
        ("3-out-23", "2023-10-03"),
        ("5 giu 2023", "2023-06-05"),
        ("28/mrt/2024", "2024-03-28"),
        ("mei 6 2024", "2024-05-06"),
        ("2024年3月28日", "2024-03-28"),
        ("28-三月-2024", "2024-03-28"),
    ],
)
def test_months_in_other_languages(load, written, day):
    assert load("sectors", f"date,symbol,sector\n{written},A,Oil\n").rows("date") == [(day,)]


def test_an_english_file_does_not_wait_for_babel(tmp_path):
    file = tmp_path / "AAA.csv"
    file.write_text("Some prices\nTrade Date,Adj Close\n28 Mar 2024,5\nEnd of file\n")
    script = (
        "import sys, pathlib; from tests.ingest.reading import read_all;"
        "assert read_all('prices', pathlib.Path(sys.argv[1])).batches;"
        "assert 'babel' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, file], check=True)
