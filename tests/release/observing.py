"""Looking at a run from outside, in the same way when it is recorded and when it is checked."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client.parser import text_string_to_metric_families


@contextmanager
def webhook():
    """A receiver on loopback, with its `url` and the `titles` that it has had."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.titles.append(message["title"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.titles, server.url = [], f"json://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def series(path):
    """The last value of each series in an OpenMetrics file."""
    samples = [line.rsplit(" ", 2) for line in path.read_text().splitlines() if line[0] != "#"]
    return {name: float(number) for name, number, _ in samples}


def served(process):
    """Each route's status, the keys of `/status`, and each metric's type and labels."""
    routes = {route: process.get(route) for route in ("/", "/status", "/health", "/metrics")}
    metrics = {
        sample.name: " ".join([family.type, *sorted(sample.labels)])
        for family in text_string_to_metric_families(routes["/metrics"][1])
        for sample in family.samples
    }
    return {
        "routes": {route: status for route, (status, _) in routes.items()},
        "status": {key: type(v).__name__ for key, v in json.loads(routes["/status"][1]).items()},
        "metrics": metrics,
    }
