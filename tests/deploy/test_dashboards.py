"""The dashboards against Grafana's own models. `test_stack` and `test_history` run the queries."""

import json
import re
import warnings
from enum import Enum
from itertools import product
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import pytest
import yaml

from consumers.metrics import HELP
from deploy.grafana.build import dashboards
from tests.support.prometheus import DASHBOARDS, DEPLOY, panels

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # of the classic form, in favour of v2
    from grafana_foundation_sdk.cog.variants import Dataquery
    from grafana_foundation_sdk.models import common, dashboard, prometheus, stat, timeseries, units

PANELS = {"stat": stat, "timeseries": timeseries}
UNITS = {value for name, value in vars(units).items() if not name.startswith("_")}
each_dashboard = pytest.mark.parametrize("board", DASHBOARDS.values(), ids=DASHBOARDS)


def conform(value, kind):
    """Assert that JSON is of one of the SDK's types. Its own reader lets anything through."""
    origin, parts = get_origin(kind), get_args(kind)
    if kind is Dataquery:
        conform(value, prometheus.Dataquery)
    elif origin in (Union, UnionType):
        failures = []
        for part in parts:
            try:
                return conform(value, part)
            except AssertionError as failure:
                failures.append(str(failure))
        raise AssertionError(failures)
    elif origin is Literal:
        assert value in parts
    elif origin in (list, dict):
        assert isinstance(value, origin)
        for item in value.values() if origin is dict else value:
            conform(item, parts[-1])
    elif kind in (str, int, float, bool, NoneType):
        assert type(value) is kind or (kind, type(value)) == (float, int)
    elif kind not in (object, Any) and issubclass(kind, Enum):
        assert value in [member.value for member in kind]
    elif kind not in (object, Any):
        assert isinstance(value, dict)
        fields = {
            name.removesuffix("_val").replace("_", ""): hint
            for name, hint in get_type_hints(kind).items()
        }
        for key, item in value.items():
            assert key.lower() in fields, f"{kind.__name__} has no {key}"
            conform(item, fields[key.lower()])
    return None


def test_the_files_are_what_the_builder_writes():
    built = {path.stem: json.loads(text) for path, text in dashboards()}
    assert built == DASHBOARDS, "run python deploy/grafana/build.py"


@each_dashboard
def test_it_passes_grafanas_schema(board):
    conform(board, dashboard.Dashboard)
    for panel in panels(board):
        conform(panel["options"], PANELS[panel["type"]].Options)
        custom = [panel["fieldConfig"]["defaults"].get("custom", {})]
        for override in panel["fieldConfig"]["overrides"]:
            properties = {one["id"]: one["value"] for one in override["properties"]}
            conform(properties.pop("color"), dashboard.FieldColor)
            custom.append({name.removeprefix("custom."): v for name, v in properties.items()})
        conform(custom, list[common.GraphFieldConfig])


@pytest.mark.parametrize("fault", [{"gridPoss": {}}, {"title": 3}, {"repeatDirection": "up"}])
def test_the_schema_check_notices_a_fault(fault):
    with pytest.raises(AssertionError):
        conform({"panels": [panels(DASHBOARDS["risk"])[0] | fault]}, dashboard.Dashboard)


@each_dashboard
def test_everything_uses_the_provisioned_data_source(board):
    path = DEPLOY / "grafana/provisioning/datasources/prometheus.yml"
    (source,) = yaml.safe_load(path.read_text())["datasources"]
    targets = [target for panel in panels(board) for target in panel["targets"]]
    variables = board["templating"]["list"]
    for user in (*panels(board), *targets, *variables, *board["annotations"]["list"]):
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    assert [variable["name"] for variable in variables] == ["run", "venue"]
    for target in targets:
        assert set(re.findall(r"spikewatch_(\w+)", target["expr"])) <= HELP.keys()


@each_dashboard
def test_panels_are_explained_and_tile_the_grid(board):
    cells = []
    for panel in panels(board):
        assert panel["description"].endswith(".")
        unit = panel["fieldConfig"]["defaults"]["unit"]
        assert unit in UNITS or unit.startswith("suffix:")
    for panel in board["panels"]:
        x, y, w, h = map(panel["gridPos"].get, "xywh")
        cells += product(range(x, x + w), range(y, y + h))
    assert sorted(cells) == list(product(range(24), range(len(cells) // 24)))


def test_the_risk_dashboard_leads_with_the_three_questions():
    rows = [panel["title"] for panel in DASHBOARDS["risk"]["panels"] if panel["type"] == "row"]
    assert rows[:3] == ["Is it breaking now?", "Is it fragile?", "How much could it lose?"]


def test_the_manual_lists_every_metric():
    manual = (DEPLOY.parent / "docs/monitoring.md").read_text("utf-8")
    first_cells = re.findall(r"^\| (.*?) \|", manual.partition("\n## Metrics")[2], re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == HELP.keys()
