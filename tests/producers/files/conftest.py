import pytest

from producers.files.unpack import compression


@pytest.fixture
def small_chunks(monkeypatch):
    """Small files are read in many pieces, as large ones are."""
    monkeypatch.setattr(compression, "CHUNK_BYTES", 600)
    monkeypatch.setattr(compression, "_FIRST_BYTES", 600)
