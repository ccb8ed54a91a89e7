"""Write the dashboards: `python deploy/grafana/generate.py [FOLDER]`.

Every query of a batch takes the maximum over workers, so that it is right while the batch moves.
"""

import json
import sys
from pathlib import Path

from panels import (
    SOURCE,
    Column,
    Json,
    bars,
    colours,
    dashboard,
    figures,
    history,
    line,
    row,
    stat,
    table,
    texts,
    trend,
    words,
)

STATUS = words(
    ("Meeting its norm", "green"),
    ("Testing", "blue"),
    ("No data", "light-blue"),
    ("Watch", "yellow"),
    ("Failing", "red"),
)
STATUSES = ("meeting", "testing", "no_data", "watch", "failing")
TEST = words(
    ("Undecided", "blue"),
    ("Accepted", "green"),
    ("Rejected", "red"),
    ("Provisionally accepted", "light-blue"),
    ("Provisionally rejected", "orange"),
)
DESIGN = {**words(("Not shown worse", "blue"), ("Worse", "orange")), "noValue": "Too few machines"}
EVIDENCE = words(("None lost", "green"), ("Some may be lost", "red"))
NORM = words(("Within", "blue"), ("Better", "green"), ("Worse", "orange"))
DRIFT = words(("No alarm", "green"), ("Alarm", "orange"))
PART = words(("Undecided", "blue"), ("Met", "green"), ("Missed", "red"))
FIX = words(("Not shown", "blue"), ("Worked", "green"))
COLOURED = {"custom.cellOptions": {"type": "color-text"}}
WHOLE = {"decimals": 0, "unit": "locale"}
HOURS = {"decimals": 1, "unit": "suffix: h"}
SHARE = {"decimals": 1, "unit": "percentunit"}
RATIO = {"decimals": 2}
LOWER, UPPER = 'limit="lower"', 'limit="upper"'
NO_PARTS = "Name the part in each failure to see how long parts last"
ANY_IS_ORANGE = colours("text", (1, "orange"))
SERVICE = {"name": "service", "label": "Fleetverdict at", "type": "textbox", "query": "http://127.0.0.1:8480"}
STEPS = "max by (batch, step) (fleetverdict_batch_next_step)"
DASHED = {"fill": "dash", "dash": [10, 10]}


def each(metric: str, labels: str = "") -> str:
    """A metric of every batch."""
    return f"max by (batch) (fleetverdict_batch_{metric}{f'{{{labels}}}' if labels else ''})"


def chosen(metric: str, labels: str = "", by: str = "batch") -> str:
    """A metric of the chosen batch."""
    return f"max by ({by}) ({only(f'fleetverdict_{metric}' + (f'{{{labels}}}' if labels else ''))})"


def only(query: str) -> str:
    """Grafana cannot quote every name for a query, but it can percent-encode any."""
    return f'({query}) and on (batch) fleetverdict_batch_info{{key="${{batch:percentencode}}"}}'


def verdict(rule: str, *verdicts: str) -> str:
    """1 for the first of the verdicts, 2 for the second, and 0 for none of them."""
    terms = (
        f"{number} * " + each("verdict", f'rule="{rule}", verdict="{name}"')
        for number, name in enumerate(verdicts, 1)
    )
    return f"clamp_max({' + '.join(terms)}, {len(verdicts)})"


def status() -> str:
    """The place of each batch's status in `STATUSES`."""
    terms = (
        f"{number} * " + each("status", f'status="{name}"') for number, name in enumerate(STATUSES) if number
    )
    return f"clamp_max({' + '.join(terms)}, {len(STATUSES) - 1})"


def fleet() -> Json:
    def count(title: str, condition: str, color: str) -> Json:
        return stat(title, f"sum({condition})", 3, **colours("text", (1, color)))

    severity = each("severity")
    columns = {
        "Status": Column(status(), 150, {**STATUS, "custom.cellOptions": {"type": "color-background"}}),
        "Operating hours": Column(each("operating_seconds") + " / 3600", 125, WHOLE),
        "Failures": Column(each("failures"), 75, WHOLE),
        "MTBF": Column(each("mtbf_seconds") + " / 3600", 85, HOURS),
        "Norm": Column(each("mtbf_norm_seconds") + " / 3600", 85, HOURS),
        "Over norm": Column(each("norm_ratio"), 90, {"decimals": 2}),
        "Test": Column(verdict("sequential", "accept", "reject"), 90, {**TEST, **COLOURED}),
        "Against norm": Column(verdict("norm_curve", "below", "above"), 110, {**NORM, **COLOURED}),
        "Drift": Column(verdict("drift", "alarm"), 80, {**DRIFT, **COLOURED}),
        "Machines": Column(each("machines"), 85, WHOLE),
        "Outliers": Column(each("outlier_machines"), 70, WHOLE),
    }
    name = "${__value.raw:percentencode}"
    links = {
        "Open its dashboard": f"/d/fleetverdict-batch?var-batch={name}&${{service:queryparam}}",
        "Open its page": f"${{service:raw}}/batches/{name}",
    }
    panels = [
        count("Failing", each("status", 'status="failing"'), "red"),
        count("To watch", each("status", 'status="watch"'), "yellow"),
        count("No data", each("status", 'status="no_data"'), "light-blue"),
        count("Testing", each("status", 'status="testing"'), "blue"),
        count("Meeting their norm", each("status", 'status="meeting"'), "green"),
        count("Verdicts waiting", each("verdict_waiting"), "light-blue"),
        count("Evidence lost", each("evidence_lost"), "red"),
        count("Silent machines", each("silent_machines"), "orange"),
        texts(
            "Next steps for the ten worst batches that fail or are watched",
            f"{STEPS} and on (batch) topk(10, {severity} and {status()} >= {STATUSES.index('watch')})",
            "{{batch}}: {{step}}",
            (24, 6),
            noValue="No batch fails or is watched",
        ),
        table(
            "Batches, worst first",
            "batch",
            columns,
            [status(), severity, f"{each('norm_ratio')} or 0 * {severity}"],
            12,
            links,
        ),
        history(
            "Failures over norm, the ten highest", {"{{batch}}": f"topk(10, {each('norm_ratio')})"}, min=0
        ),
        history(
            "Drift, the ten nearest to an alarm", {"{{batch}}": f"topk(10, {each('drift_ratio')})"}, **SHARE
        ),
    ]
    return dashboard("fleet", "fleet", panels, (SERVICE,), "${service:raw}/")


def parts() -> Json:
    def of(metric: str, labels: str = "") -> str:
        return chosen(f"part_{metric}", labels, "part")

    def hours(metric: str, labels: str = "") -> Column:
        return Column(f"{of(f'{metric}_seconds', labels)} / 3600", 95, WHOLE)

    met, missed = of("verdict", 'verdict="met"'), of("verdict", 'verdict="missed"')
    columns = {
        "Failures": Column(of("failures"), 75, WHOLE),
        "Shape": Column(of("shape"), 70, RATIO),
        "Shape from": Column(of("limit_shape", LOWER), 95, RATIO),
        "Shape to": Column(of("limit_shape", UPPER), 85, RATIO),
        "B10, h": hours("b10"),
        "B10 from": hours("b10_limit", LOWER),
        "B10 to": hours("b10_limit", UPPER),
        "Specified": hours("specified_b10"),
        "Verdict": Column(f"clamp_max({met} + 2 * {missed}, 2)", 95, {**PART, **COLOURED}),
        "Replace at": hours("replacement_age"),
        "Overdue": Column(of("overdue"), 80, {**WHOLE, **ANY_IS_ORANGE, **COLOURED}),
    }
    return table("Lives of parts, with 95% limits", "part", columns, [of("failures")], 12, empty=NO_PARTS)


def modifications() -> Json:
    def of(metric: str, labels: str = "") -> str:
        return chosen(f"modification_{metric}", labels, "modification")

    columns = {
        "Verdict": Column(of("verdict", 'verdict="worked"'), 100, {**FIX, **COLOURED}),
        "Rate with, over without": Column(of("ratio"), 180, RATIO),
        "From": Column(of("limit_ratio", LOWER), 70, RATIO),
        "To": Column(of("limit_ratio", UPPER), 70, RATIO),
        "Machines modified": Column(of("modified_machines"), 150, WHOLE),
        "Still to modify": Column(of("unmodified_machines"), 120, WHOLE),
    }
    order = [of("unmodified_machines")]
    return table("Modifications", "modification", columns, order, 7, empty="No modification is on record")


def modes() -> Json:
    def of(metric: str, labels: str = "") -> str:
        return chosen(f"emerging_{metric}", labels, "mode")

    columns = {
        "Since": Column(f"{of('since_timestamp_seconds')} * 1000", 110, {"unit": "time:YYYY-MM-DD"}),
        "Failures": Column(of("failures"), 75, WHOLE),
        "Machines": Column(of("machines"), 85, WHOLE),
        "Share before": Column(of("share_ratio", 'period="before"'), 110, SHARE),
        "Share since": Column(of("share_ratio", 'period="since"'), 110, SHARE),
    }
    return table("Emerging failure modes", "mode", columns, [of("failures")], 7, empty="No mode is emerging")


def batch() -> Json:
    age = ("Machine age, operating hours", chosen("chart_age_seconds", by="point") + " / 3600")
    exposure = (
        f"{chosen('chart_test_operating_seconds', by='point')} / 3600 "
        f"or {chosen('chart_test_expected_failures', by='point')}"
    )
    norm, own = line("text", lineStyle=DASHED), line("blue", lineWidth=3)
    band = line("light-blue", lineWidth=1)
    panels = [
        stat("Status", only(status()), 6, **STATUS),
        texts("Next step", only(STEPS), "{{step}}", (18, 3)),
        stat(
            "Acceptance test",
            only(f"{verdict('sequential', 'accept', 'reject')} + 2 * {each('verdict_waiting')}"),
            **TEST,
        ),
        stat("Against norm", only(verdict("norm_curve", "below", "above")), **NORM),
        stat("Design", chosen("batch_design_verdict", 'verdict="above"'), **DESIGN),
        stat("Drift", only(verdict("drift", "alarm")), **DRIFT),
        stat("Evidence", chosen("batch_evidence_lost"), **EVIDENCE),
        stat("Open repairs", chosen("batch_open_repairs"), **ANY_IS_ORANGE),
        stat("Machines", chosen("batch_machines"), **WHOLE),
        stat("Operating hours", chosen("batch_operating_seconds") + " / 3600", **WHOLE),
        stat("Failures", chosen("batch_failures"), **WHOLE),
        stat("Excluded failures", chosen("batch_excluded_failures"), **WHOLE),
        stat("MTBF", chosen("batch_mtbf_seconds") + " / 3600", **HOURS),
        stat("Mean time to repair", chosen("batch_mttr_seconds") + " / 3600", **HOURS),
        stat("Outlier machines", chosen("batch_outlier_machines"), 6, **ANY_IS_ORANGE),
        stat("Silent machines", chosen("batch_silent_machines"), 6, **ANY_IS_ORANGE),
        stat("Machines that the verdict waits for", chosen("batch_waiting_machines"), 6, **WHOLE),
        stat(
            "The verdict waits for events up to",
            chosen("batch_waiting_until_timestamp_seconds") + " * 1000",
            6,
            unit="time:YYYY-MM-DD",
        ),
        figures(
            "Parts, modifications and failure modes",
            {
                "Parts named": chosen("batch_parts"),
                "Parts that miss their B10": chosen("batch_missed_parts"),
                "Parts past their replacement age": chosen("batch_overdue_parts"),
                "Modifications that worked": chosen("batch_worked_modifications"),
                "Machines that still lack one": chosen("batch_pending_modifications"),
                "Emerging failure modes": chosen("batch_emerging_modes"),
            },
            **WHOLE,
            noValue=NO_PARTS,
        ),
        trend(
            "Sequential test",
            ("Operating hours of all machines (expected failures, without mtbf_norm)", exposure),
            ("Failures", chosen("chart_test_failures", by="point, line")),
            {
                "batch": line("blue", lineWidth=3, lineInterpolation="stepAfter"),
                "accept": line("green"),
                "reject": line("red"),
            },
        ),
        trend(
            "Failures against the norm curve",
            age,
            ("Failures per machine", chosen("chart_age_failures", by="point, line")),
            {"mean": own, "lower": band, "upper": band, "norm": norm},
        ),
        trend(
            "Failure flow",
            age,
            ("Failures per 1,000 h", chosen("chart_age_flow", by="point, line")),
            {"batch": own, "norm": norm},
        ),
        history(
            "Availability and utilisation",
            {
                "Availability": chosen("batch_availability_ratio"),
                "Technical utilisation": chosen("batch_technical_utilisation_ratio"),
                "Overall utilisation": chosen("batch_overall_utilisation_ratio"),
            },
            **SHARE,
            min=0,
            max=1,
            noValue="No repair times or stops have been reported",
        ),
        bars(
            "Failures by system",
            f"sort_desc({chosen('batch_system_failures', by='system')})",
            "system",
            noValue="No failure names a system",
        ),
        bars(
            "Failures by complexity group",
            chosen("batch_group_failures", by="group"),
            "group",
            noValue="No failure has a group",
        ),
        bars(
            "Failures over their own norm: above 1 is worse",
            f"sort_desc({chosen('batch_part_norm_ratio', by='kind, part')})",
            "kind part",
            **colours("green", (1, "orange")),
            decimals=2,
            noValue="No system or group has a norm",
        ),
        stat("Forecast for the next", chosen("coming_horizon_seconds") + " / 86400", unit="suffix: days"),
        stat("Failures expected", chosen("coming_failures"), decimals=1, noValue="No forecast"),
        stat("90% interval, from", chosen("coming_limit_failures", LOWER), **WHOLE),
        stat("90% interval, to", chosen("coming_limit_failures", UPPER), **WHOLE),
        stat("Repair hours expected", chosen("coming_repair_seconds") + " / 3600", **WHOLE),
        stat("Cost expected", chosen("coming_cost"), **WHOLE),
        bars(
            "Failures expected by system",
            f"sort_desc({chosen('coming_system_failures', by='system')})",
            "system",
            12,
            decimals=1,
            noValue="No forecast by system",
        ),
        bars(
            "Spares that suffice with 95% certainty",
            f"sort_desc({chosen('coming_spares', by='system')})",
            "system",
            12,
            noValue="No forecast by system",
        ),
        row("Parts, modifications and failure modes in detail", [parts(), modifications(), modes()]),
    ]
    variable = {
        "name": "batch",
        "label": "Batch",
        "type": "query",
        "datasource": SOURCE,
        "query": "label_values(fleetverdict_batch_failures, batch)",
        "refresh": 2,
        "sort": 1,
    }
    return dashboard(
        "batch", "batch", panels, (variable, SERVICE), "${service:raw}/batches/${batch:percentencode}"
    )


def pipeline() -> Json:
    def rate(metric: str) -> str:
        return f"sum by (instance) (rate({metric}[$__rate_interval]))"

    job, worker = '{job="fleetverdict"}', "{{instance}}"
    bad_if_any = colours("green", (1, "red"))
    panels = [
        stat("Workers ready", "sum(fleetverdict_ready) or vector(0)", **colours("red", (1, "green"))),
        stat("Workers down", f"sum(1 - up{job})", **bad_if_any),
        stat("Workers stuck", "sum(1 - fleetverdict_healthy)", **bad_if_any),
        stat("Since the last event", "time() - max(fleetverdict_last_event_timestamp_seconds)", unit="s"),
        stat("Records waiting", "sum(fleetverdict_consumer_lag_records)", **WHOLE),
        stat("Dead letters, 1 h", "round(sum(increase(fleetverdict_dead_letters_total[1h])))", **bad_if_any),
        stat("Open gaps", "max(fleetverdict_open_gaps)", **bad_if_any),
        stat("Unsafe topics", "max(fleetverdict_unsafe_topics)", **bad_if_any),
        stat("Partitions rebuilt", "sum(fleetverdict_repaired_partitions_total)", **bad_if_any),
        stat("Waiting for the registry", "sum(fleetverdict_held_partitions)", **bad_if_any),
        stat(
            "Configuration",
            "max(fleetverdict_config_refused)",
            **words(("In force", "green"), ("Refused", "red")),
        ),
        stat(
            "Notifications waiting",
            "sum(fleetverdict_notifications_pending)",
            **colours("green", (1, "orange")),
        ),
        history("Events a second", {worker: rate("fleetverdict_events_total")}, min=0),
        history("Consumer lag, records", {worker: "fleetverdict_consumer_lag_records"}, min=0),
        history(
            "Dead letters, skipped records and alerts a second",
            {
                name: f"sum({rate(f'fleetverdict_{metric}_total')})"
                for name, metric in [
                    ("Dead letters", "dead_letters"),
                    ("Skipped", "skipped_records"),
                    ("Alerts", "alerts"),
                ]
            },
            min=0,
        ),
        history(
            "Notifications an hour",
            {
                name: f"round(sum(increase(fleetverdict_{metric}_total[1h])))"
                for name, metric in [("Delivered", "notifications"), ("Failed", "notification_failures")]
            },
            min=0,
            decimals=0,
        ),
        history("Batches owned", {worker: "fleetverdict_batches"}, 6, min=0, decimals=0),
        history("Processor", {worker: rate(f"process_cpu_seconds_total{job}")}, 6, unit="percentunit"),
        history("Memory", {worker: f"process_resident_memory_bytes{job}"}, 6, unit="bytes"),
        history("Scrape time", {worker: f"scrape_duration_seconds{job}"}, 6, unit="s"),
    ]
    return dashboard("pipeline", "pipeline", panels)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for make in (fleet, batch, pipeline):
        (folder / f"{make.__name__}.json").write_text(json.dumps(make(), indent=1) + "\n")
