"""Compose's services as processes: their own commands, settings and health checks, on loopback."""

import asyncio
import re
import subprocess
import sys
import time

import pytest

from deploy.kafka.local import free_ports
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.exchanges import Exchange, flags
from tests.support.kafka import cluster, write_topic
from tests.support.loopback import random_bars
from tests.support.needs import program
from tests.support.prometheus import View, prometheus
from tests.support.watching import COINS, START

# These need days of the market's time. `test_history` sees them filled.
SLOW_PANELS = {
    *("Against its past", "Fragility shift"),
    *("Value at risk", "Expected shortfall", "Breached", "Forecast and outcome"),
}


def check_health(service, port):
    _, name, *words = service["healthcheck"]["test"]
    name = sys.executable if name == "python" else program(name, f"install {name}")
    words = [re.sub(r"(?<=127\.0\.0\.1[:/])\d+", str(port), word) for word in words]
    assert any(str(port) in word for word in words)
    return subprocess.run([name, *words], capture_output=True, env={}).returncode == 0


@pytest.fixture(scope="module")
def broker(compose, tmp_path_factory):
    """Kafka with the properties that its image makes of the service's variables."""
    service, folder = compose()["kafka"], tmp_path_factory.mktemp("kafka")
    ports = dict(zip(("19092", "9093", "9092"), free_ports(3), strict=True))
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
            r"[\w.]+:(\d+)\b", lambda match: f"127.0.0.1:{ports[match[1]]}", value
        )
        for name, value in service["environment"].items()
    }
    (volume,) = service["volumes"]
    assert properties.pop("log.dirs") == volume["target"]
    assert not check_health(service, ports["19092"])
    with cluster(folder, ports=list(ports.values()), settings=properties) as kafka:
        assert check_health(service, ports["19092"])
        yield kafka


@pytest.fixture
def up(broker, start, tmp_path):
    """`up(service, port)` runs a role, with its mounts mapped to folders of this machine."""

    def up(service, port, *more):
        words = service["command"]
        for volume in service.get("volumes", []):
            source = volume["source"] if volume["type"] == "bind" else str(tmp_path)
            words = [re.sub(f"^{volume['target']}", source, word) for word in words]
        here = {"SPIKEWATCH_BROKER": broker.url, "SPIKEWATCH_METRICS": f"127.0.0.1:{port}"}
        return start(*words, *more, **service["environment"] | here, no_proxy="127.0.0.1")

    return up


def test_every_panel_has_data_while_the_synthetic_market_flows(compose, broker, up, tmp_path):
    services, ports = compose(SPEED="5000"), free_ports(3)
    roles = dict(zip(("producer", "node", "aggregator"), ports, strict=True))
    with prometheus(tmp_path / "prometheus", scrape=ports) as server:
        assert check_health(services["prometheus"], server.port)
        assert not check_health(services["node"], roles["node"])
        # The first eruption is days away, so the alarm is set to go off at ordinary noise.
        soon = "--threshold", 1.5, "--shift-short", "30m"
        running = {name: up(services[name], port, *soon) for name, port in roles.items()}
        began = int(time.time())

        def view(name):
            return View(server, name, "synthetic", began, int(time.time()), step=1)

        def blank():
            titles = {title for name in ("risk", "health") for title, _ in view(name).blank()}
            return titles - SLOW_PANELS

        wait_for(lambda: server.values("ALERTS{alertname='SpikewatchMarketStress'}"))
        wait_for(lambda: server.values("spikewatch_absorption_shift"))
        wait_for(lambda: not blank())
        assert server.values("spikewatch_horizon_seconds") == [3600]
        assert server.values("spikewatch_breaches_total")
        assert all(check_health(services[name], port) for name, port in roles.items())
        assert view("health").state("Roles") == "Healthy"
        wait_for(lambda: view("risk").state("Market") == "Recent alarm")
        assert view("risk").choices("run") == ["synthetic"]
        assert view("health").choices("venue") == ["east", "north", "west"]

        running["producer"].kill()
        assert not server.values("ALERTS{alertname='SpikewatchDeadLetters'}")
        write_topic(broker.url, "spikewatch.synthetic.bars.east", [b"not a batch"])
        wait_for(lambda: server.values("ALERTS{alertname='SpikewatchDeadLetters'}"))
        pending = "ALERTS{alertname='SpikewatchProducerDown'}"
        assert wait_for(lambda: server.values(pending)) == [1]
        assert {rule["health"] for rule in server.ask("rules")["groups"][0]["rules"]} == {"ok"}

        # A run's history can sit beside its scrapes, and leaves the live panels as they were.
        spikewatch("history", tmp_path / "synthetic", "--prometheus", server.url)
        assert not blank()

        running["node"].kill()
        wait_for(lambda: server.values("ALERTS{alertname='SpikewatchRoleDown', role='node'}"))


def test_the_replay_profile_makes_estimates(compose, up, data, tmp_path):
    archives = data / "binance-futures-2026-02"
    services = compose("replay", ARCHIVES=str(archives), REPLAY_RUN="february", SPEED="9000")
    for role in ("producer", "node", "aggregator"):
        up(services[f"replay-{role}"], 0)
    assert wait_for(lambda: estimates(tmp_path / "february"))[0]["time"].startswith("2026-02-02")


async def test_the_live_profile_makes_estimates(compose, up, tmp_path):
    services = compose("live")
    bars = random_bars([f"{coin}USDT" for coin in COINS], START, 1700, quiet=0)
    async with Exchange(bars, bars.end) as exchange:
        up(services["live-producer"], 0, *flags({"binance": exchange}))
        up(services["live-node"], 0)
        up(services["live-aggregator"], 0)
        first, *_ = await asyncio.to_thread(wait_for, lambda: estimates(tmp_path / "live"))
    assert (first["assets"], list(first["venues"])) == (len(COINS), ["binance"])
