import pytest

from tests.ingest.reading import read_all


@pytest.fixture
def load(tmp_path):
    def load(kind, content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_all(kind, path, **options)

    return load
