"""A real Alertmanager on loopback, started as Compose starts it, and the webhook that it calls."""

import json
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import yaml

from deploy.kafka.local import free_ports
from tests.support.cli import wait_for
from tests.support.needs import program
from tests.support.prometheus import DEPLOY, Prometheus


@contextmanager
def webhook():
    """Gives its address, and the list of the alerts that it has been sent."""
    alerts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            alerts.extend(json.loads(body)["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", alerts
        finally:
            server.shutdown()


@contextmanager
def alertmanager(folder, url):
    """Compose's command line and configuration, with `url` as the receiver. Gives the port."""
    folder.mkdir()
    config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
    (receiver,) = config["receivers"]
    receiver["webhook_configs"] = [{"url": url}]
    (folder / "config.yml").write_text(yaml.safe_dump(config))

    (port,) = free_ports(1)
    here = {
        "/etc/alertmanager/alertmanager.yml": folder / "config.yml",
        "/alertmanager": folder / "data",
        "0.0.0.0:9093": f"127.0.0.1:{port}",
    }
    command = [program("prometheus-alertmanager", "on Debian: apt install prometheus-alertmanager")]
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for word in services["alertmanager"]["command"]:
        flag, _, value = word.partition("=")
        command.append(f"{flag}={here.get(value, value)}")
    assert {f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="} <= set(command)
    log, ready = folder / "log", Prometheus(port).ready  # The two have the same route.
    with (
        log.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=file, env={}) as process,
    ):
        try:
            wait_for(lambda: process.poll() is not None or ready())
            assert process.poll() is None, log.read_text()
            yield port
        finally:
            process.kill()
