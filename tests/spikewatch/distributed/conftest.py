import subprocess
import sys

import pytest

from stream.wire.topics import Topics
from tests.support.cli import environment, estimates, wait_for
from tests.support.kafka import read_topic

BRISK = {
    "SPIKEWATCH_CHECKPOINT_EVERY": "500ms",
    "SPIKEWATCH_SESSION_TIMEOUT": "2s",
    "SPIKEWATCH_TIMEOUT": "5s",
    "SPIKEWATCH_METRICS": "127.0.0.1:0",
}
DEMO = "synthetic", "--end", "2000-01-11"


class Deployment:
    """The roles of one run, each a process."""

    def __init__(self, start, url, name, folder):
        self.url, self.topics, self.out = url, Topics(name), folder / "out"
        self.common = ["--broker", url, "--run", name]
        self.variables = dict(BRISK)
        self._start = start

    def role(self, *words):
        return self._start(*words, *self.common, **self.variables)

    def produce(self, *words):
        """With no source, the bars of `spikewatch demo`."""
        has_source = words and not str(words[0]).startswith("--")
        return self.role("produce", *(() if has_source else DEMO), *words)

    def node(self, *words):
        return self.role("node", *words)

    def aggregate(self, *words, out=None):
        return self.role("aggregate", "--out", out or self.out, *words)

    def reach(self, rounds, out=None):
        """Wait until the file has this many rounds."""
        wait_for(lambda: len(estimates(out or self.out)) >= rounds)

    def check(self, expected, out=None):
        """Both the file and the topic hold exactly the lines of `expected`."""
        self.reach(expected.count(b"\n"), out)
        assert ((out or self.out) / "estimates.jsonl").read_bytes() == expected
        assert read_topic(self.url, self.topics.estimates.name) == expected.splitlines()


@pytest.fixture
def deploy(start, run_name, tmp_path):
    return lambda url: Deployment(start, url, run_name, tmp_path)


@pytest.fixture
def roles(deploy, kafka):
    return deploy(kafka.url)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The estimates of the demo without its book, in one process on the memory broker."""
    out = tmp_path_factory.mktemp("undisturbed")
    script = "from spikewatch.cli import demo, main; demo._book = lambda _: None; exit(main())"
    words = sys.executable, "-c", script, "demo", "--out", out, "--no-report"
    subprocess.run(words, env=environment(), check=True, capture_output=True)
    return (out / "estimates.jsonl").read_bytes()
