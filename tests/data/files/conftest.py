import pytest

from tests.data.files.reading import read_file


@pytest.fixture
def read(tmp_path):
    def read(table, content, suffix=".csv", **options):
        path = tmp_path / f"{table}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, table, **options)

    return read
