import pytest

import kermack as km


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it."""

    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return km.read_data(path, **options)

    return read


@pytest.fixture
def known():
    """A series' known values by ISO date or day number."""

    def known(data, name=None):
        values = data.to_dict()["series"][data.resolve(name)]
        return {str(day): value for day, value in zip(data.labels, values, strict=True) if value is not None}

    return known
