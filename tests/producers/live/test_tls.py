import ssl
import subprocess

import pytest
from aiohttp import web

from producers.live import open_feeds
from producers.source import Selection
from stream.runtime.errors import DataError
from stream.runtime.times import HOUR
from tests.support.exchanges import Exchange, options
from tests.support.needs import program
from tests.support.watching import NOW, market


@pytest.fixture
async def exchange(tmp_path, monkeypatch):
    """An exchange under a company's own authority, `ca.pem`, which names no use for its key."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    for words in (
        "-subj /CN=company -keyout ca.key -out ca.pem",
        "-subj /CN=exchange -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem "
        "-CA ca.pem -CAkey ca.key",
    ):
        make = [program("openssl", "install openssl"), *request.split(), *words.split()]
        subprocess.run(make, cwd=tmp_path, check=True, capture_output=True)
    usual = ssl.create_default_context

    def as_strict_as_python_3_13(*arguments, **keywords):
        context = usual(*arguments, **keywords)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_strict_as_python_3_13)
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
    with pytest.raises(DataError, match=rf"^{venue}: its TLS certificate .*issuer.*CERT_FILE"):
        await symbols(venue, exchange)


@pytest.mark.parametrize("venue", ["binance", "okx"])
async def test_the_authority_in_ssl_cert_file_is_trusted(venue, exchange, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert await symbols(venue, exchange) == exchange.bars.symbols
