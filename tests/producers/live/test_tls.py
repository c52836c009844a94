import shutil
import ssl
import subprocess

import pytest
from aiohttp import web

from producers.live import open_feeds
from producers.source import Selection
from stream.runtime.errors import DataError
from stream.runtime.times import HOUR
from tests.support.exchanges import Exchange, options
from tests.support.watching import NOW, market

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")


@pytest.fixture
async def exchange(tmp_path):
    """An exchange that signs its own certificate, `cert.pem`."""
    make = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=exchange -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    async with Exchange(market(), NOW) as exchange:
        await web.TCPSite(exchange._runner, "127.0.0.1", 0, ssl_context=context).start()
        exchange.url = f"https://127.0.0.1:{exchange._runner.addresses[1][1]}"
        yield exchange


async def symbols(venue, exchange):
    settings = options({venue: exchange})
    async with open_feeds([venue], Selection(), settings, warmup=HOUR, round=HOUR) as feeds:
        return feeds[venue].symbols


@pytest.mark.parametrize("venue", ["binance", "okx"])
async def test_a_refused_certificate_is_not_blamed_on_the_network(venue, exchange):
    with pytest.raises(DataError, match=rf"^{venue}: its TLS certificate .*self.signed.*CERT_FILE"):
        await symbols(venue, exchange)


async def test_a_polled_venue_trusts_ssl_cert_file(exchange, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
    assert await symbols("okx", exchange) == exchange.bars.symbols
