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


def assert_fired(folder, series, time, labels, by):
    """All that has fired by `time`, at Compose's interval, which would make other cases slow."""
    fired = {
        "expr": f'max by ({by}) (last_over_time(ALERTS{{alertstate="firing"}}[{time}]))',
        "eval_time": time,
        "exp_samples": [{"labels": one, "value": 1} for one in labels],
    }
    inputs = [{"series": f"spikewatch_{name}", "values": series[name]} for name in series]
    case = {"interval": "5s", "input_series": inputs, "promql_expr_test": [fired]}
    plan = {"rule_files": [str(FOLDER / "alerts.yml")], "evaluation_interval": "5s"}
    (path := folder / "cases.yml").write_text(yaml.safe_dump(plan | {"tests": [case]}))
    assert "SUCCESS" in promtool("test", "rules", path)


def test_roles_that_crash_at_every_start_fire_within_two_minutes(tmp_path):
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
    assert_fired(tmp_path, series, "3m", ['{run="crashing"}', '{run="unfed"}'], by="run")


def test_the_history_of_a_new_live_run_pages_nobody_and_what_is_open_now_does(tmp_path):
    """One scrape comes in the midst of the history, while a sell-off and a slide are open."""
    series = {}
    for run, now in (("calm", 0), ("falling", 1)):
        values = {
            "round_length_seconds": "900+0x240",
            "rounds_total": "0+0x3 300 700+0x240",
            "round_end_timestamp_seconds": "_x4 -400000 0+0x179 900+0x60",
            "alarms_total": "0+0x3 1 2+0x240",
            "alarm": "_x4 0+0x240",
            "selloffs_total": f"0+0x3 1 {2 + now}+0x240",
            "book_value_at_risk": "_x4 9+0x240",
            "book_over_limit": "_x4 1 0+0x240",
            "selloff_level": f"0+0x3 2 {now}+0x240",
            "slide_level": "0+0x3 1 0+0x240",
            **dict.fromkeys(("selloff_fall", "slide_fall"), "_x4 0.1+0x240"),
        }
        series |= {f'{name}{{run="{run}"}}': text for name, text in values.items()}
    fired = ['{run="falling",alertname="SpikewatchSelloff"}']
    assert_fired(tmp_path, series, "19m", fired, by="run, alertname")
    series['selloff_level{run="calm"}'] = "0+0x240"  # no scrape saw its episodes
    assert_fired(tmp_path, series, "19m", fired, by="run, alertname")


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_an_alert_is_shown_firing_and_quiet_and_has_a_runbook(rule):
    name = rule["alert"]
    checks = [check for case in CASES for check in case.get("alert_rule_test", [])]
    assert {"exp_alerts" in c for c in checks if c["alertname"] == name} == {True, False}
    assert set(re.findall(r"(?<!:)spikewatch_(\w+)", rule["expr"])) <= HELP.keys()
    page, _, anchor = rule["annotations"]["runbook"].partition("#")
    assert anchor == name.lower()
    assert f"\n## {name}\n" in (DEPLOY.parent / page).read_text("utf-8")
