"""Write Grafana's dashboards/*.json from the panels that dashboards.toml describes."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

HERE = Path(__file__).resolve().parent
_SOURCE = {"type": "prometheus", "uid": "prometheus"}
_COLUMNS, _STAT_HEIGHT, _CHART_HEIGHT = 24, 4, 7
_SPIKE_COLOURS = ("blue", "orange", "green", "purple", "yellow", "red")
_ON_TIME_CHANGE = 2
_OVER_A_STEP = {"PEAK": "max_over_time", "LEAST": "min_over_time", "MEAN": "avg_over_time"}
_NONE = 'label_replace(vector(0), "venue", "none", "", "")'
_STALE = (
    '(min(@staleness_seconds{role="aggregator", venue=""})'
    " > bool 2 * max(@round_length_seconds) + 60 unless on () min(@venue_closed) == 1)"
)


def dashboards() -> Iterator[tuple[Path, str]]:
    """Each file's path and text."""
    for name, plan in tomllib.loads((HERE / "dashboards.toml").read_text("utf-8")).items():
        text = json.dumps(_dashboard(name, plan), indent=2, ensure_ascii=False)
        yield HERE / "dashboards" / f"{name}.json", text + "\n"


def _dashboard(name: str, plan: Json) -> Json:
    panels = [panel for row in plan["rows"] for panel in _row(row)]
    x = y = 0
    for number, panel in enumerate(panels, 1):
        place = panel["gridPos"]
        panel["id"], place["x"], place["y"] = number, x, y
        if (x := x + place["w"]) >= _COLUMNS:
            x, y = 0, y + place["h"]
    others = {"title": "Dashboards", "type": "dashboards", "tags": ["spikewatch"]}
    return {
        "uid": f"spikewatch-{name}",
        "title": plan["title"],
        "description": plan["description"],
        "tags": ["spikewatch"],
        "schemaVersion": 41,
        "timezone": "utc",
        "time": {"from": "now-3h", "to": "now"},
        "refresh": "10s",
        "graphTooltip": 1,
        "links": [others | {"includeVars": True, "keepTime": True}],
        "templating": {"list": list(_variables())},
        "annotations": {"list": [_annotation(*a) for a in plan.get("annotations", {}).items()]},
        "panels": panels,
    }


def _row(plan: Json) -> Iterator[Json]:
    place = {"w": _COLUMNS, "h": 1}
    yield {
        "type": "row",
        "title": plan["title"],
        "collapsed": False,
        "gridPos": place,
        "panels": [],
    }
    yield from map(_stat, plan.get("stats", []))
    yield from map(_chart, plan.get("charts", []))


def _variables() -> Iterator[Json]:
    def variable(label: str, *selectors: str) -> Json:
        # Not `label_values`: older Prometheus servers leave imported history out of its answer.
        seen = " or ".join(f"last_over_time({selector}[$__range])" for selector in selectors)
        return {
            "name": label,
            "type": "query",
            "datasource": _SOURCE,
            "query": f"query_result(count by ({label}) ({_promql(seen)}))",
            "regex": f'/{label}="(.*)"/',
            "refresh": _ON_TIME_CHANGE,
            "sort": 1,
        }

    yield variable("run", "spikewatch_round_length_seconds")
    yield variable("venue", "@venue_rows", '@staleness_seconds{venue!=""}') | {
        "multi": True,
        "includeAll": True,
        "allValue": ".*",
        "current": {"text": "All", "value": "$__all"},
    }


def _annotation(name: str, query: str) -> Json:
    look = {"name": name, "titleFormat": name, "iconColor": "red", "enable": True}
    # Without a step, Grafana would take one of at least a minute.
    return look | {"datasource": _SOURCE, "expr": _promql(query), "step": "5s"}


def _stat(plan: Json) -> Json:
    steps = [{"value": None, "color": "gray" if "states" in plan else "text"}]
    if "bad_from" in plan:
        steps = [{"value": None, "color": "green"}, {"value": plan["bad_from"], "color": "red"}]
    defaults: Json = {
        "color": {"mode": "thresholds"},
        "thresholds": {"mode": "absolute", "steps": steps},
    }
    if states := plan.get("states"):
        named = {str(n): {"text": text, "color": colour} for n, (text, colour) in enumerate(states)}
        defaults["mappings"] = [{"type": "value", "options": named}]
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "values": False},
        "colorMode": "background" if states else "value",
        "graphMode": "none",
        "orientation": "vertical",
    }
    return _panel("stat", plan, _STAT_HEIGHT, options, defaults, [])


def _chart(plan: Json) -> Json:
    scale = {"type": "log", "log": 10} if plan.get("log") else {"type": "linear"}
    custom = {"lineWidth": 1, "fillOpacity": 0, "showPoints": "never", "scaleDistribution": scale}
    overrides = list(_bands()) if plan.get("bands") else []
    if name := plan.get("dashed"):
        dashes = {"fill": "dash", "dash": [10, 10]}
        overrides.append(_override(name, "red", lineStyle=dashes))
    if name := plan.get("dots"):
        overrides.append(_override(name, "red", drawStyle="points", pointSize=7))
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    defaults = {"color": {"mode": "palette-classic"}, "custom": custom}
    return _panel("timeseries", plan, _CHART_HEIGHT, options, defaults, overrides)


def _bands() -> Iterator[Json]:
    edge: Json = {"lineWidth": 0, "hideFrom": {"legend": True, "tooltip": False, "viz": False}}
    for rank, colour in enumerate(_SPIKE_COLOURS, 1):
        yield _override(f"λ{rank}", colour, lineWidth=2)
        yield _override(f"λ{rank} lower", colour, **edge)
        fill = {"fillBelowTo": f"λ{rank} lower", "fillOpacity": 20}
        yield _override(f"λ{rank} upper", colour, **edge, **fill)


def _override(series: str, colour: str, **custom: object) -> Json:
    properties: list[Json] = [{"id": "color", "value": {"mode": "fixed", "fixedColor": colour}}]
    properties += [{"id": f"custom.{name}", "value": value} for name, value in custom.items()]
    return {"matcher": {"id": "byName", "options": series}, "properties": properties}


def _panel(
    kind: str, plan: Json, height: int, options: Json, defaults: Json, overrides: list[Json]
) -> Json:
    # A stat asks for the present only, so that it never shows an old state as the current one.
    mode = {"instant": kind == "stat", "range": kind != "stat", "datasource": _SOURCE}
    targets = [
        {"refId": letter, "legendFormat": legend, "expr": _promql(query), **mode}
        for letter, (legend, query) in zip(ascii_uppercase, plan["queries"].items(), strict=False)
    ]
    return {
        "type": kind,
        "title": plan["title"],
        "description": plan["description"],
        "gridPos": {"w": plan.get("width", _COLUMNS // 2), "h": plan.get("height", height)},
        "datasource": _SOURCE,
        "targets": targets,
        "options": options,
        "fieldConfig": {
            "defaults": {
                "unit": plan.get("unit", "short"),
                "noValue": plan.get("no_value", "No data"),
                **defaults,
            },
            "overrides": overrides,
        },
    }


def _promql(query: str) -> str:
    def selector(match: re.Match[str]) -> str:
        matchers = ", ".join(filter(None, ['run="$run"', match[2]]))
        return f"spikewatch_{match[1]}{{{matchers}}}"

    query = query.replace("STALE", _STALE).replace("NONE", _NONE)
    query = re.sub(r"@(\w+)(?:\{(.*?)\})?", selector, query).replace("VENUE", 'venue=~"$venue"')
    for word, function in _OVER_A_STEP.items():
        query = re.sub(rf"{word}\((.*?)\)", rf"{function}(\1[$__interval]) or \1", query)
    return query


if __name__ == "__main__":
    for path, text in dashboards():
        path.write_text(text, "utf-8")
