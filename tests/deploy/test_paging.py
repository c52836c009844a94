"""From a bar on Kafka to a webhook, through the real roles, Prometheus and Alertmanager."""

import json
import re
import time

import numpy as np

from deploy.kafka.local import free_ports
from tests.deploy.test_stack import check_health
from tests.support.alertmanager import alertmanager, webhook
from tests.support.cli import wait_for
from tests.support.kafka import write_topic
from tests.support.prometheus import View, prometheus


def batch(start, close):
    symbols = [f"C{number}" for number in range(close.shape[1])]
    head = {"version": 1, "type": "bars", "symbols": symbols, "interval": "1m"}
    return json.dumps(head | {"start": start, "close": close.tolist()}).encode()


def test_a_fall_reaches_a_webhook_with_its_figures(compose, kafka, run_name, start, tmp_path):
    returns = np.random.default_rng(0).normal(0, 1e-4, (130, 10))
    returns[120:125] -= 0.011
    returns[120:125, 3] -= 0.01
    close = 100 * np.exp(returns.cumsum(axis=0))
    topic, (port,) = f"spikewatch.{run_name}.bars.east", free_ports(1)
    write_topic(kafka.url, topic, [batch("2024-01-01T00:00:00Z", close[:120])])
    run = "--broker", kafka.url, "--run", run_name
    start("node", *run, "--metrics", "127.0.0.1:0")
    start("aggregate", *run, "--out", tmp_path / "run", "--metrics", f"127.0.0.1:{port}")
    with (
        webhook() as (url, alerts),
        alertmanager(tmp_path / "alertmanager", url) as manager,
        prometheus(tmp_path / "prometheus", scrape=[port], alert=[manager]) as server,
    ):
        assert check_health(compose()["alertmanager"], manager)
        wait_for(lambda: server.ask("alertmanagers")["activeAlertmanagers"])
        assert wait_for(lambda: server.values("spikewatch_selloff_level")) == [0]
        assert not alerts

        write_topic(kafka.url, topic, [batch("2024-01-01T02:00:00Z", close[120:])])
        alert, *_ = wait_for(lambda: alerts)
        assert alert["labels"]["alertname"] == "SpikewatchSelloff"
        said = alert["annotations"]
        assert re.fullmatch(rf"Sell-off in run {run_name}: down [45][.\d]*%", said["summary"])
        assert said["description"].startswith("Since 2024-01-01 0")
        assert "UTC, 100% of assets fell. Seen by 1 of 1 venues. C3 -" in said["description"]
        assert server.values("spikewatch_selloffs_total") == [1]

        now = int(time.time()) + 1
        view = View(server, "risk", run_name, now - 5, now, step=1)
        assert view.state("Sell-off") == "Warning"
        assert len(view.everything()["Worst assets", "{{asset}}"]) == 5
