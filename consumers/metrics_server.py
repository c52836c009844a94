"""Serving `/metrics`, `/health` and the page, from threads, so that a stuck role can say so."""

import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Protocol, TypeAlias
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.registry import Collector

from consumers.metrics import HELP, PREFIX, process_samples
from stream.roles.service import RunContext
from stream.runtime.telemetry import Telemetry

_TEXT = "text/plain; version=0.0.4; charset=utf-8"

Routes: TypeAlias = Mapping[str, tuple[str, Callable[[], bytes]]]
"""By path, a content type and what makes the body. That is called from the server's threads."""


class Page(Protocol):
    """What a browser is shown at `/`, and what it asks at `/status` to keep that current."""

    def html(self) -> bytes: ...

    def status(self) -> bytes: ...


class _Roles(Collector):
    def __init__(self, run: RunContext, roles: Sequence[Telemetry]) -> None:
        self._run, self._roles = run, roles

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in process_samples(self._run.model, self._roles):
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(PREFIX + name.removesuffix("_total"), HELP[name], kind)
            families[name].add_sample(PREFIX + name, {"run": self._run.topics.run, **labels}, value)
        yield from families.values()


def _remarks(role: Telemetry) -> Iterator[str]:
    """Warnings that do not fail `/health`, because a restart would not fix them."""
    yield from role.remarks
    if health := role.health:
        yield from filter(None, [None if health.stalled else health.waiting, health.blindness])


@contextmanager
def serve_metrics(
    address: tuple[str, int],
    run: RunContext,
    roles: Sequence[Telemetry],
    page: Page | None = None,
    routes: Routes | None = None,
) -> Iterator[int]:
    """Serve until the block ends. Yields the port, which port 0 leaves to the system."""
    registry = CollectorRegistry()
    registry.register(_Roles(run, roles))
    served = dict(routes or {})
    served["/metrics"] = _TEXT, lambda: generate_latest(registry)
    if page:
        served["/"] = "text/html; charset=utf-8", page.html
        served["/status"] = "application/json", page.status

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            match urlsplit(self.path).path:
                case "/health":
                    troubles = [f"{r.role}: {why}" for r in roles if (why := r.trouble())]
                    remarks = [f"{r.role}: {text}" for r in roles for text in _remarks(r)]
                    lines = (troubles or ["ok"]) + remarks
                    self._reply(503 if troubles else 200, "\n".join(lines).encode())
                case path if path in served:
                    kind, body = served[path]
                    self._reply(200, body(), kind)
                case _:
                    self._reply(404, f"try {', '.join(sorted(served))} or /health".encode())

        def _reply(self, status: int, body: bytes, kind: str = _TEXT) -> None:
            body = body.rstrip(b"\n") + b"\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Cache-Control", "no-store")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Do not log requests."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

        def handle_error(self, request: Any, client_address: Any) -> None:
            if not isinstance(sys.exception(), OSError):  # a scraper that hung up is no error
                super().handle_error(request, client_address)

    with Server(address, Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
