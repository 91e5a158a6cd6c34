import pytest

from cvarlib_portfolio.tables.losses import read_losses


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "losses.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_losses(path, *columns, **options)

    return read
