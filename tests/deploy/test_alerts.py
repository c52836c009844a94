import re

import pytest
import yaml

from consumers.metrics import HELP
from tests.support.prometheus import DEPLOY, promtool

FOLDER = DEPLOY / "prometheus"
(GROUP,) = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
ALERTS = [rule for rule in GROUP["rules"] if "alert" in rule]
CASES = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]


def test_promtool_passes_the_configuration():
    assert f"{len(GROUP['rules'])} rules found" in promtool(
        "check", "config", FOLDER / "prometheus.yml"
    )


def test_promtool_passes_the_rules_cases():
    assert "SUCCESS" in promtool("test", "rules", FOLDER / "alerts.test.yml")


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_an_alert_is_shown_firing_and_quiet_and_has_a_runbook(rule):
    name = rule["alert"]
    checks = [check for case in CASES for check in case.get("alert_rule_test", [])]
    assert {"exp_alerts" in c for c in checks if c["alertname"] == name} == {True, False}
    assert set(re.findall(r"(?<!:)spikewatch_(\w+)", rule["expr"])) <= HELP.keys()
    page, _, anchor = rule["annotations"]["runbook"].partition("#")
    assert anchor == name.lower()
    assert f"\n## {name}\n" in (DEPLOY.parent / page).read_text("utf-8")
