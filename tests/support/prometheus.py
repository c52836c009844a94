"""A real Prometheus on loopback, started as Compose starts it and queried as Grafana does."""

import json
import re
import shutil
import subprocess
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

import yaml

from deploy.kafka.local import free_ports
from tests.support.cli import wait_for
from tests.support.needs import program

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
DASHBOARDS = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json"))
}

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_HOW = "on Debian: apt install prometheus"
_SCRAPE_SECONDS = 1


def panels(dashboard):
    """Those that show something, without the rows' headings."""
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]


def promtool(*words):
    done = subprocess.run([program("promtool", _HOW), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Prometheus:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def ready(self):
        with suppress(OSError), _DIRECT.open(f"{self.url}/-/ready", timeout=30):
            return True

    def ask(self, route, **query):
        try:
            with _DIRECT.open(f"{self.url}/api/v1/{route}?{urlencode(query)}", timeout=60) as reply:
                return json.load(reply)["data"]
        except urllib.error.HTTPError as error:
            with error:
                raise AssertionError(f"{query}: {error.read().decode()}") from None

    def values(self, query, **at):
        return [float(one["value"][1]) for one in self.ask("query", query=query, **at)["result"]]


class View:
    """A dashboard with a run and a stretch of time chosen. Times are in seconds."""

    def __init__(self, server, name, run, start, end, step):
        self._server, self._dashboard = server, DASHBOARDS[name]
        self._panels = panels(self._dashboard)
        self._range = {"start": start, "end": end}
        self._step = step
        self._variables = {
            "run": run,
            "venue": ".*",
            "__range": f"{end - start}s",
            "__interval": f"{step}s",
            "__rate_interval": f"{max(step + _SCRAPE_SECONDS, 4 * _SCRAPE_SECONDS)}s",
        }

    def everything(self):
        """By title and legend: the series of every query of every panel and annotation."""
        notes = self._dashboard["annotations"]["list"]
        return {(note["name"], ""): self._series(note) for note in notes} | {
            (panel["title"], target["legendFormat"]): self._series(target)
            for panel in self._panels
            for target in panel["targets"]
        }

    def blank(self, book=False):
        """The queries that have no data, less those of the book unless the run has one."""
        spared = [] if book else self._panels
        spared = {
            p["title"] for p in spared if p["fieldConfig"]["defaults"]["noValue"] == "No book"
        }
        return [n for n, series in self.everything().items() if not (series or n[0] in spared)]

    def state(self, title):
        """The text that a panel of states shows."""
        (panel,) = (panel for panel in self._panels if panel["title"] == title)
        (points,) = self._series(panel["targets"][0])
        (value,) = points.values()
        return panel["fieldConfig"]["defaults"]["mappings"][0]["options"][f"{value:g}"]["text"]

    def choices(self, name):
        (variable,) = (v for v in self._dashboard["templating"]["list"] if v["name"] == name)
        query = self._fill(re.fullmatch(r"query_result\((.*)\)", variable["query"])[1])
        answer = self._server.ask("query", query=query, time=self._range["end"])["result"]
        lines = [f'{{{name}="{one["metric"][name]}"}} 1 0' for one in answer]
        return sorted(re.search(variable["regex"].strip("/"), line)[1] for line in lines)

    def _fill(self, text):
        return re.sub(r"\$(\w+)", lambda match: self._variables[match[1]], text)

    def _series(self, target):
        query = self._fill(target["expr"])
        if target.get("instant"):
            answer = self._server.ask("query", query=query, time=self._range["end"])
        else:
            answer = self._server.ask("query_range", query=query, step=self._step, **self._range)
        return [
            {time: float(value) for time, value in one.get("values") or [one["value"]]}
            for one in answer["result"]
        ]


@contextmanager
def prometheus(folder, scrape=(), without=(), alert=()):
    """Compose's command line and configuration, with ports to `scrape` in place of its DNS name.

    Alerts go to the Alertmanagers on the ports in `alert`.
    `without` names flags, or top-level keys of the configuration, to leave out.
    """
    shutil.copytree(DEPLOY / "prometheus", folder / "etc", dirs_exist_ok=True)
    path = folder / "etc/prometheus.yml"
    config = {k: v for k, v in yaml.safe_load(path.read_text()).items() if k not in without}
    config["global"] = dict.fromkeys(config["global"], f"{_SCRAPE_SECONDS}s")
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in scrape]}]
    (managers,) = config["alerting"]["alertmanagers"]
    managers["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in alert]}]
    path.write_text(yaml.safe_dump(config))

    server = Prometheus(*free_ports(1))
    here = {
        "/etc/prometheus/prometheus.yml": path,
        "/prometheus": folder / "data",
        "0.0.0.0:9090": f"127.0.0.1:{server.port}",
    }
    command = [program("prometheus", _HOW)]
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for word in services["prometheus"]["command"]:
        flag, equals, value = word.partition("=")
        command += [f"{flag}{equals}{here.get(value, value)}"] * (flag not in without)
    assert f"--web.listen-address=127.0.0.1:{server.port}" in command
    log = folder / "prometheus.log"
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            wait_for(lambda: process.poll() is not None or server.ready())
            assert process.poll() is None, log.read_text()
            yield server
        finally:
            process.kill()
