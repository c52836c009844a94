import pytest

from producers.download import DownloadOptions, download
from producers.source import Selection
from stream.runtime.times import HOUR, parse_time
from tests.support.archive import Archive


@pytest.fixture
async def archive():
    async with Archive() as archive:
        yield archive


@pytest.fixture
def fetch(archive, tmp_path, monkeypatch):
    """Download hourly bars from `archive` into `tmp_path`, with no wait before a retry."""
    monkeypatch.setattr("producers.http.backoff", lambda first: iter(lambda: 0, None))

    async def fetch(
        symbols="BTC", start="2024-01", end="2024-02", top=None, exclude=None, **changes
    ):
        names = symbols and tuple(symbols.split(","))
        selection = Selection(
            names, top, start and parse_time(start), end and parse_time(end), exclude
        )
        options = DownloadOptions(tmp_path, bar_length=HOUR, archive_url=archive.url, **changes)
        archive.requests.clear()
        return await download(selection, options, lambda *_: None)

    return fetch
