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


def test_roles_that_crash_at_every_start_fire_within_two_minutes(tmp_path):
    """At Compose's own interval, which would make the other cases slow."""
    crashing = "1+0x11 " + "stale _x5 1 " * 10
    series = {
        'healthy{run="crashing",role="node"}': crashing,
        'publishing{run="unfed",venue="a"}': crashing,
        'healthy{run="unfed",role="node"}': "1+0x60",
        'staleness_seconds{run="unfed",role="aggregator",venue="a"}': "5+0x60",
        'healthy{run="restarted",role="node"}': "1+0x11 stale _x5 1+0x60",
        'healthy{run="short-replay",role="aggregator"}': "1 stale",
        'finished{run="short-replay"}': "0 stale",
        'exits_when_done{run="short-replay"}': "1 stale",
    }
    fired = {
        "expr": 'count by (run) (last_over_time(ALERTS{alertstate="firing"}[5m]))',
        "eval_time": "3m",
        "exp_samples": [
            {"labels": f'{{run="{run}"}}', "value": 1} for run in ("crashing", "unfed")
        ],
    }
    inputs = [{"series": f"spikewatch_{name}", "values": series[name]} for name in series]
    case = {"interval": "5s", "input_series": inputs, "promql_expr_test": [fired]}
    plan = {
        "rule_files": [str(FOLDER / "alerts.yml")],
        "evaluation_interval": "5s",
        "tests": [case],
    }
    (path := tmp_path / "cases.yml").write_text(yaml.safe_dump(plan))
    assert "SUCCESS" in promtool("test", "rules", path)


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_an_alert_is_shown_firing_and_quiet_and_has_a_runbook(rule):
    name = rule["alert"]
    checks = [check for case in CASES for check in case.get("alert_rule_test", [])]
    assert {"exp_alerts" in c for c in checks if c["alertname"] == name} == {True, False}
    assert set(re.findall(r"(?<!:)spikewatch_(\w+)", rule["expr"])) <= HELP.keys()
    page, _, anchor = rule["annotations"]["runbook"].partition("#")
    assert anchor == name.lower()
    assert f"\n## {name}\n" in (DEPLOY.parent / page).read_text("utf-8")
