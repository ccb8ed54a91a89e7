"""Grafana's stock panels, as the JSON of dashboard schema 39."""

from typing import Any

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_COLUMNS = 24


def words(*meanings: tuple[str, str]) -> Json:
    """Show the values 0, 1, 2... as text on a colour."""
    options = {
        str(at): {"text": text, "color": color, "index": at} for at, (text, color) in enumerate(meanings)
    }
    return {"mappings": [{"type": "value", "options": options}]}


def colours(base: str, *steps: tuple[float, str]) -> Json:
    """One colour, and others from given values up."""
    every = [{"value": value, "color": color} for value, color in [(None, base), *steps]]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": every}}


def line(color: str, **custom: Any) -> Json:
    return {"color": {"mode": "fixed", "fixedColor": color}} | {
        f"custom.{name}": value for name, value in custom.items()
    }


def stat(title: str, query: str, width: int = 4, **field: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
        "colorMode": "background" if "mappings" in field else "value",
        "graphMode": "none",
        "textMode": "value",
    }
    defaults = {**colours("text"), "noValue": "–", **field}
    return _panel("stat", title, (width, 4), [_instant(query)], options, defaults)


def bars(title: str, query: str, legend: str, width: int = 8, **field: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
        "orientation": "horizontal",
        "displayMode": "basic",
    }
    # Without a display name, a bar that is alone has no label.
    defaults = {**colours("blue"), "min": 0, "displayName": f"${{__field.labels.{legend}}}", **field}
    return _panel("bargauge", title, (width, 9), [_instant(query)], options, defaults)


def history(title: str, queries: dict[str, str], width: int = 12, **field: Any) -> Json:
    """Over calendar time. ``queries`` is by legend."""
    targets = [{"expr": query, "legendFormat": legend, "range": True} for legend, query in queries.items()]
    defaults = {"color": {"mode": "palette-classic"}, "custom": {"lineWidth": 2}, **field}
    return _panel("timeseries", title, (width, 10), targets, _GRAPH_OPTIONS, defaults)


def table(title: str, columns: dict[str, tuple[str, Json]], link: str) -> Json:
    """A row per batch, the highest value of the first column first.

    One query gives every column, told apart by a label, so a batch that lacks a value keeps its row.
    """
    query = " or ".join(labelled(query, "column", name) for name, (query, _) in columns.items())
    key = "batch\\column"
    order = {name: at for at, name in enumerate([key, *columns])}
    fields = {"Batch": {"links": [{"title": "Open the batch", "url": link}]}}
    fields |= {name: field for name, (_, field) in columns.items()}
    panel = _panel("table", title, (_COLUMNS, 12), [_instant(query, "table")], {}, {"noValue": "–"}, fields)
    panel["transformations"] = [
        _matrix("batch", "column"),
        {"id": "sortBy", "options": {"sort": [{"field": next(iter(columns)), "desc": True}]}},
        {"id": "organize", "options": {"indexByName": order, "renameByName": {key: "Batch"}}},
    ]
    return panel


def trend(title: str, across: tuple[str, str], up: tuple[str, str], lines: dict[str, Json]) -> Json:
    """Over operating hours. Each axis is its title and a query by `point`; that of ``up`` has `line` too."""
    query = f"{up[1]} or {labelled(across[1], 'line', 'x')}"
    key = "point\\line"
    options = {**_GRAPH_OPTIONS, "xField": "x"}
    defaults = {"custom": {"lineWidth": 2, "showPoints": "never", "axisLabel": up[0]}}
    fields = {"x": {"custom.axisLabel": across[0]}, **lines}
    panel = _panel("trend", title, (12, 10), [_instant(query, "table")], options, defaults, fields)
    panel["description"] = (
        "Each worker exports the charts of its 100 worst batches. Its own page has them all."
    )
    panel["transformations"] = [
        _matrix("point", "line"),
        {
            "id": "convertFieldType",
            "options": {"conversions": [{"targetField": key, "destinationType": "number"}]},
        },
        {"id": "sortBy", "options": {"sort": [{"field": key}]}},
        {"id": "organize", "options": {"excludeByName": {key: True}}},
    ]
    return panel


def labelled(query: str, label: str, value: str) -> str:
    return f'label_replace({query}, "{label}", "{value}", "", "")'


def dashboard(name: str, title: str, panels: list[Json], variables: tuple[Json, ...] = ()) -> Json:
    """Panels are placed left to right, and then on the next row."""
    left = top = bottom = 0
    for number, panel in enumerate(panels, 1):
        place = panel["gridPos"]
        if left + place["w"] > _COLUMNS:
            left, top = 0, bottom
        place.update(x=left, y=top)
        left, bottom, panel["id"] = left + place["w"], max(bottom, top + place["h"]), number
    source = {"name": "datasource", "label": "Data source", "type": "datasource", "query": "prometheus"}
    return {
        "uid": f"fleetverdict-{name}",
        "title": f"Fleetverdict: {title}",
        "tags": ["fleetverdict"],
        "schemaVersion": 39,
        "refresh": "30s",
        "time": {"from": "now-6h", "to": "now"},
        "links": [{"title": "Fleetverdict", "type": "dashboards", "tags": ["fleetverdict"]}],
        "templating": {"list": [source, *variables]},
        "panels": panels,
    }


_GRAPH_OPTIONS = {
    "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
    "tooltip": {"mode": "multi", "sort": "none"},
}


def _instant(query: str, form: str = "time_series") -> Json:
    return {"expr": query, "instant": True, "range": False, "format": form}


def _matrix(row: str, column: str) -> Json:
    options = {"rowField": row, "columnField": column, "valueField": "Value", "emptyValue": "null"}
    return {"id": "groupingToMatrix", "options": options}


def _panel(
    kind: str,
    title: str,
    size: tuple[int, int],
    targets: list[Json],
    options: Json,
    defaults: Json,
    fields: dict[str, Json] | None = None,
) -> Json:
    overrides = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": key, "value": value} for key, value in field.items()],
        }
        for name, field in (fields or {}).items()
    ]
    return {
        "type": kind,
        "title": title,
        "gridPos": {"w": size[0], "h": size[1]},
        "datasource": SOURCE,
        "targets": [{"refId": chr(ord("A") + at), **target} for at, target in enumerate(targets)],
        "options": options,
        "fieldConfig": {"defaults": defaults, "overrides": overrides},
    }
