import pytest

import capturerecap as cr


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, suffix=".csv", **options):
        path = tmp_path / f"data{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cr.read(path, **options)

    return write_and_read
