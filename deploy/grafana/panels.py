"""Grafana's stock panels, as the JSON of dashboard schema 39."""

from typing import Any, NamedTuple

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "${datasource}"}
NO_CHART = "Nothing to draw: no hours yet, or the batch is not among the 100 worst"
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
    options: Json = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
        "colorMode": "background" if "mappings" in field else "value",
        "graphMode": "none",
        "textMode": "value",
    }
    # Grafana would size each figure by its length. Words are left to fit their panel.
    options |= {} if "mappings" in field else {"text": {"valueSize": 32}}
    defaults = {**colours("text"), "noValue": "–", **field}
    return _panel("stat", title, (width, 3), [_instant(query)], options, defaults)


def texts(title: str, query: str, legend: str, size: tuple[int, int], **field: Any) -> Json:
    """A line for each series, made of its labels."""
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
        "colorMode": "none",
        "graphMode": "none",
        "textMode": "name",
        "orientation": "horizontal",
        "text": {"titleSize": 16, "valueSize": 16},
    }
    target = {**_instant(query), "legendFormat": legend}
    return _panel("stat", title, size, [target], options, {**colours("text"), "noValue": "–", **field})


def figures(title: str, queries: dict[str, str], **field: Any) -> Json:
    """Those of several figures that are known, side by side. ``queries`` is by name."""
    query = " or ".join(labelled(query, "figure", name) for name, query in queries.items())
    panel = stat(title, query, _COLUMNS, **field)
    panel["targets"][0]["legendFormat"] = "{{figure}}"
    panel["options"] |= {
        "textMode": "value_and_name",
        "orientation": "vertical",
        "wideLayout": False,
        "justifyMode": "center",
        "text": {"titleSize": 14, "valueSize": 24},
    }
    return panel


def row(title: str, panels: list[Json]) -> Json:
    """Panels that take one line until it is opened. Grafana would put any later panel in it too."""
    place = {"w": _COLUMNS, "h": 1}
    return {
        "type": "row",
        "title": title,
        "gridPos": place,
        "collapsed": True,
        "panels": panels,
        "targets": [],
    }


def bars(title: str, query: str, legend: str, width: int = 8, **field: Any) -> Json:
    """``legend`` names the labels that make up a bar's name, with spaces between them."""
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
        "orientation": "horizontal",
        "displayMode": "basic",
        "text": {"titleSize": 14, "valueSize": 18},
    }
    # Without a display name, a bar that is alone has no label.
    name = " ".join(f"${{__field.labels.{label}}}" for label in legend.split())
    defaults = {**colours("blue"), "min": 0, "displayName": name, **field}
    return _panel("bargauge", title, (width, 9), [_instant(query)], options, defaults)


def history(title: str, queries: dict[str, str], width: int = 12, **field: Any) -> Json:
    """Over calendar time. ``queries`` is by legend."""
    targets = [{"expr": query, "legendFormat": legend, "range": True} for legend, query in queries.items()]
    defaults = {"color": {"mode": "palette-classic"}, "custom": {"lineWidth": 2}, **field}
    return _panel("timeseries", title, (width, 10), targets, _GRAPH_OPTIONS, defaults)


class Column(NamedTuple):
    query: str
    width: int
    """The least, in pixels. Without one Grafana gives every column 150."""
    field: Json


def table(
    title: str,
    label: str,
    columns: dict[str, Column],
    order: list[str],
    height: int,
    links: dict[str, str] | None = None,
    empty: str = "–",
) -> Json:
    """A row for each value of ``label``: by the queries of ``order``, the highest first, and then by name.

    One query gives every column, told apart by a label, so a row that lacks a value stays.
    """
    hidden = {f"order {at}": query for at, query in enumerate(order, 1)}
    queries = {name: column.query for name, column in columns.items()} | hidden
    query = " or ".join(labelled(query, "column", name) for name, query in queries.items())
    key, heading = f"{label}\\column", label.capitalize()
    linked = {"links": [{"title": text, "url": url} for text, url in links.items()]} if links else {}
    # Grafana shows the default `noValue` in place of a table with no rows.
    fields = {heading: {"custom.minWidth": 160, **linked}} | {
        name: {"noValue": "–", **column.field, "custom.minWidth": column.width}
        for name, column in columns.items()
    }
    panel = _panel(
        "table", title, (_COLUMNS, height), [_instant(query, "table")], {}, {"noValue": empty}, fields
    )
    # Grafana sorts by one field at a time, and leaves ties as they were.
    sorts = [{"field": key}, *({"field": name, "desc": True} for name in reversed(hidden))]
    layout = {
        "indexByName": {name: at for at, name in enumerate([key, *columns])},
        "excludeByName": dict.fromkeys(hidden, True),
        "renameByName": {key: heading},
    }
    panel["transformations"] = [
        _matrix(label, "column"),
        *({"id": "sortBy", "options": {"sort": [sort]}} for sort in sorts),
        {"id": "organize", "options": layout},
    ]
    return panel


def trend(title: str, across: tuple[str, str], up: tuple[str, str], lines: dict[str, Json]) -> Json:
    """Over operating hours. Each axis is its title and a query by `point`; that of ``up`` has `line` too."""
    # With no data the panel would complain of a missing field, so one point stands in and names the cause.
    origin = labelled("vector(0)", "point", "0")
    places = labelled(f"({across[1]}) or on () {origin}", "line", "x")
    query = f"({up[1]} or on () {labelled(origin, 'line', NO_CHART)}) or {places}"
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


def dashboard(
    name: str, title: str, panels: list[Json], variables: tuple[Json, ...] = (), page: str | None = None
) -> Json:
    """Panels are placed left to right, and then on the next row. ``page`` is the service's own."""
    left = top = bottom = 0
    every = [each for panel in panels for each in (panel, *panel.get("panels", ()))]
    for number, panel in enumerate(every, 1):
        place = panel["gridPos"]
        if left + place["w"] > _COLUMNS:
            left, top = 0, bottom
        place.update(x=left, y=top)
        left, bottom, panel["id"] = left + place["w"], max(bottom, top + place["h"]), number
    source = {"name": "datasource", "label": "Data source", "type": "datasource", "query": "prometheus"}
    links: list[Json] = [{"title": "Fleetverdict", "type": "dashboards", "tags": ["fleetverdict"]}]
    if page:
        links.append({"title": "Open the page", "type": "link", "url": page, "targetBlank": True})
    return {
        "uid": f"fleetverdict-{name}",
        "title": f"Fleetverdict: {title}",
        "tags": ["fleetverdict"],
        "schemaVersion": 39,
        "refresh": "30s",
        "time": {"from": "now-6h", "to": "now"},
        "links": links,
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
