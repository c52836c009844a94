"""Where a process serves its metrics and, if it has a run's folder, its page."""

import errno
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stream.roles.service import RunContext
from stream.runtime.errors import SettingsError
from stream.runtime.telemetry import Telemetry

if TYPE_CHECKING:
    from consumers.metrics_server import Routes

log = logging.getLogger(__name__)

_PORTS = {"aggregator": 9464, "node": 9465, "producer": 9466}


@contextmanager
def serving(
    address: tuple[str, int] | None,
    run: RunContext,
    roles: Sequence[Telemetry],
    *,
    always: bool,
    folder: Path | None = None,
    routes: "Routes | None" = None,
) -> Iterator[None]:
    """Serve metrics if the user gave an address, or `always` at the role's usual one.

    A replay is not served `always`, and its rounds are not expected to keep up with the clock.
    """
    role = roles[0].role if len(roles) == 1 else None
    if not (address or always):
        yield
        return
    from consumers.metrics_server import serve_metrics
    from spikewatch.report.live import LivePage
    from spikewatch.wiring.latest import latest

    if aggregator := next((one for one in roles if one.role == "aggregator"), None):
        routes = {
            "/latest": ("application/json", lambda: latest(run, aggregator)),
            **(routes or {}),
        }
    page = LivePage(run.topics.run, folder, roles, follows_clock=always) if folder else None
    host, port = asked = address or ("127.0.0.1", _PORTS[role or "aggregator"])
    with ExitStack() as stack:
        try:
            port = stack.enter_context(serve_metrics((host, port), run, roles, page, routes))
        except OSError as error:
            if address or error.errno != errno.EADDRINUSE:
                raise SettingsError(
                    f"cannot serve metrics on {host}:{port}: {error.strerror}; "
                    "choose another --metrics"
                ) from None
            # A second worker on one machine should not need a flag to start.
            port = stack.enter_context(serve_metrics((host, 0), run, roles, page, routes))
        level = logging.INFO if role or asked == (host, port) else logging.WARNING
        log.log(level, "metrics are at %s/metrics", _url(host, port))
        if page:
            # A browser cannot open the address that stands for every interface.
            url = _url({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
            if role:
                log.info("the page is at %s/", url)
            else:
                print(f"Watch it at {url}/", flush=True)
        yield


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
