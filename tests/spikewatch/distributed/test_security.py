"""SASL over TLS, and a fusion cluster apart from the one that holds the bars."""

import json
import subprocess
from types import SimpleNamespace

import pytest

from deploy.kafka.local import free_ports
from tests.support.cli import estimates, refusal, spikewatch
from tests.support.kafka import cluster, on_broker
from tests.support.needs import program

PASSWORD = "correct-horse-7"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker with a SASL_SSL listener, and a plain one through which the tests look in."""
    folder = tmp_path_factory.mktemp("guarded")
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = program("openssl", "on Debian: apt install openssl")
    words = [openssl, *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(words, check=True, capture_output=True)
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())

    plain, controller, secure = ports = free_ports(3)
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure}"
    login = "listener.name.sasl_ssl.{}.sasl.jaas.config".format
    module = "org.apache.kafka.common.security.{}LoginModule required {};".format
    settings = {
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "SASL_SSL:SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        login("plain"): module("plain.Plain", f'user_risk="{PASSWORD}"'),
        login("scram-sha-512"): module("scram.Scram", ""),
    }
    scram = "--add-scram", f"SCRAM-SHA-512=[name=risk,password={PASSWORD}]"
    with cluster(folder, ports=ports, settings=settings, formatting=scram) as kafka:
        url = f"kafka://127.0.0.1:{secure}"
        yield SimpleNamespace(url=url, inside=kafka.url, certificate=certificate)


def login(guarded, mechanism):
    secure = "--broker", guarded.url, "--tls-ca", guarded.certificate
    return *secure, "--sasl", mechanism, "--sasl-username", "risk"


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-512"])
def test_a_run_over_sasl_and_tls_gives_the_same_numbers(guarded, mechanism, undisturbed, tmp_path):
    words = "demo", *login(guarded, mechanism), "--out", tmp_path, "--no-report"
    done = spikewatch(*words, "--log-level", "debug", SPIKEWATCH_SASL_PASSWORD=PASSWORD)
    found = [{k: one[k] for k in one if not k.startswith("book_")} for one in estimates(tmp_path)]
    assert found == list(map(json.loads, undisturbed.splitlines()))
    assert PASSWORD not in done.stdout + done.stderr + (tmp_path / "run.json").read_text()


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-512"])
def test_a_wrong_password_says_so_and_is_not_shown(guarded, mechanism):
    line = refusal("node", *login(guarded, mechanism), status=1, SPIKEWATCH_SASL_PASSWORD="hunter2")
    assert "password" in line
    assert "hunter2" not in line


def test_other_mistakes_name_the_flag_to_check(guarded):
    assert "not trusted" in refusal("node", "--broker", guarded.url, "--tls", status=1)
    assert "--tls" in refusal("node", "--broker", guarded.url, status=1)
    assert "--tls" in refusal("node", "--broker", guarded.inside, "--tls", status=1)
    assert "--sasl" in refusal("node", *login(guarded, "plain")[:4], status=1)
    assert "SPIKEWATCH_SASL_PASSWORD" in refusal("node", *login(guarded, "plain"))


def test_bars_and_checkpoints_never_reach_the_fusion_cluster(guarded, roles, undisturbed, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    (tmp_path / "hub.toml").write_text(
        f"tls_ca = '{guarded.certificate}'\nsasl = 'plain'\nsasl_username = 'risk'\n"
        f"sasl_password_file = '{tmp_path / 'password'}'\n"
    )
    at_venue = list(roles.common)
    roles.common += ["--fusion-broker", guarded.url, "--fusion-config", tmp_path / "hub.toml"]
    roles.produce(), roles.node("--private", "all")
    roles.aggregate("--exit-when-done").ends()
    of_returns = "market_return", "value_at_risk", "expected_shortfall", "horizon_return", "breach"
    public = map(json.loads, undisturbed.splitlines())
    assert estimates(roles.out) == [one | dict.fromkeys(of_returns) for one in public]
    assert (roles.out / "context.jsonl").read_bytes() == b""
    at_hub = on_broker(guarded.inside, lambda broker: broker.topics(roles.topics.name("")))
    assert roles.topics.fusion.name in at_hub
    assert not [topic for topic in at_hub if ".bars." in topic or ".checkpoints." in topic]
    assert "report to another cluster" in refusal("retire", "a", *at_venue)
