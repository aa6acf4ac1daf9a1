from types import SimpleNamespace

import pytest

from tests.accounts.office import Office
from tests.accounts.test_valuation import Fund


@pytest.fixture(scope="session")
def _fund(make_template):
    with make_template() as database:
        yield SimpleNamespace(database=database, is_started=False)


@pytest.fixture
def office(install, _fund):
    if not _fund.is_started:  # by the first test, since commands need its clock and its output
        builder = install()
        builder.url = _fund.database.url.render_as_string(hide_password=False)
        Fund(builder).start()
        _fund.is_started = True
    return Office(install(_fund.database))
