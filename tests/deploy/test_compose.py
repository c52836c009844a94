"""The Compose file and the image, as far as they can be checked without an engine."""

import re
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from tests.support.prometheus import DEPLOY

SHARED = {"kafka", "prometheus", "alertmanager", "grafana"}
ROLES = ("producer", "node", "aggregator")


@pytest.fixture(scope="module")
def services(compose):
    return compose("*")


@pytest.mark.parametrize(
    ("profiles", "prefix"),
    [((), ""), (("synthetic",), ""), (("live",), "live-"), (("replay",), "replay-")],
)
def test_a_profile_switches_all_three_roles(compose, profiles, prefix):
    assert compose(*profiles).keys() == SHARED | {prefix + role for role in ROLES}


def test_the_way_to_stop_it_covers_every_profile(services):
    recipe = (DEPLOY / "compose.yaml").read_text()
    assert "--profile '*' down" in recipe
    assert services.keys() == yaml.safe_load(recipe)["services"].keys()


def test_only_the_live_run_pings(compose):
    services = compose("*", SPIKEWATCH_PING="http://127.0.0.1:1/switch")
    pinging = [
        name for name, s in services.items() if s.get("environment", {}).get("SPIKEWATCH_PING")
    ]
    assert pinging == ["live-aggregator"]


def test_a_book_reaches_the_workers_of_real_markets_only_if_it_is_given(
    compose, services, tmp_path
):
    assert not any("--book" in (service["command"] or ()) for service in services.values())
    given = compose("*", BOOK_FOLDER=str(tmp_path))
    for name in ("live-node", "replay-node"):
        (volume,) = given[name]["volumes"]
        assert given[name]["command"][-2:] == ["--book", f"{volume['target']}/book.csv"]
        assert (volume["source"], volume["read_only"]) == (str(tmp_path), True)


def test_every_mounted_path_exists_and_is_read_only(services):
    binds = [v for s in services.values() for v in s.get("volumes", []) if v["type"] == "bind"]
    assert len(binds) == 5
    for bind in binds:
        assert any(Path(bind["source"]).iterdir())
        assert bind["read_only"]


def test_every_service_is_pinned_checked_and_on_loopback(services):
    for name, service in services.items():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert {port["host_ip"] for port in service.get("ports", [])} <= {"127.0.0.1"}
        if name in SHARED:
            assert re.fullmatch(r"[\w/]+:v?\d+\.\d+\.\d+", service["image"])
            assert any(volume["type"] == "volume" for volume in service["volumes"])
        else:
            assert Path(service["build"]["context"], service["build"]["dockerfile"]).is_file()


def test_grafana_has_no_account_and_guests_only_look(services):
    settings = services["grafana"]["environment"]
    assert settings["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    assert settings["GF_AUTH_ANONYMOUS_ORG_ROLE"] == "Viewer"
    assert not [name for name in settings if "PASSWORD" in name]


def test_grafana_finds_its_dashboards_and_prometheus(services):
    mounts = {v["target"]: Path(v["source"]) for v in services["grafana"]["volumes"]}

    def provisioned(kind):
        (path,) = mounts[f"/etc/grafana/provisioning/{kind}"].iterdir()
        return yaml.safe_load(path.read_text())

    (provider,) = provisioned("dashboards")["providers"]
    home = Path(services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert provider["folder"]
    assert services["grafana"]["environment"]["GF_PLUGINS_PREINSTALL_DISABLED"] == "true"
    assert str(home.parent) == provider["options"]["path"]
    assert (mounts[str(home.parent)] / home.name).is_file()
    (source,) = provisioned("datasources")["datasources"]
    address = urlsplit(source["url"])
    assert f"--web.listen-address=0.0.0.0:{address.port}" in services[address.hostname]["command"]


def test_prometheus_finds_alertmanager_whose_configuration_can_be_replaced(compose, tmp_path):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    (target,) = config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"]
    host, port = target.split(":")
    service = compose(ALERTMANAGER_CONFIG=str(tmp_path))[host]
    assert f"--web.listen-address=0.0.0.0:{port}" in service["command"]
    assert str(tmp_path) in [volume["source"] for volume in service["volumes"]]


def test_prometheus_finds_every_role_and_every_role_finds_kafka(services):
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    (lookup,) = job["dns_sd_configs"]
    advertised = services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    for name in services.keys() - SHARED:
        settings = services[name]["environment"]
        assert services[name]["networks"]["default"]["aliases"] == lookup["names"]
        assert settings["SPIKEWATCH_METRICS"] == f"0.0.0.0:{lookup['port']}"
        assert settings["SPIKEWATCH_BROKER"].replace("kafka://", "INSIDE://") in advertised


def test_the_image_is_pinned_not_root_and_given_all_that_the_wheel_needs():
    recipe = (DEPLOY / "Dockerfile").read_text()
    (base,) = set(re.findall(r"^FROM (\S+)", recipe, re.M))
    assert re.match(r"python:3\.\d+\.\d+-", base)
    assert int(re.findall(r"^USER (\d+)$", recipe, re.M)[-1]) > 0

    build = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    project, wheel = build["project"], build["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {"pyproject.toml", project["readme"], *project["license-files"], *wheel["packages"]}
    assert (
        set(re.findall(r"^!([^/\n]+)", (DEPLOY.parent / ".dockerignore").read_text(), re.M))
        == needed
    )
    assert re.search(r"/source\[(\w+)\]", recipe)[1] in project["optional-dependencies"]
