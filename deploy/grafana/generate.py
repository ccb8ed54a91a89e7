"""Write the dashboards: `python deploy/grafana/generate.py [FOLDER]`.

Every query of a batch takes the maximum over workers, so that it is right while the batch moves.
"""

import json
import sys
from pathlib import Path

from panels import SOURCE, Json, bars, colours, dashboard, history, line, stat, table, trend, words

STANDING = words(
    ("Accepted", "green"),
    ("Undecided", "blue"),
    ("Watch", "yellow"),
    ("Provisional rejection", "orange"),
    ("Above norm or drifting", "orange"),
    ("Rejected", "red"),
)
TEST = words(("Undecided", "blue"), ("Accepted", "green"), ("Rejected", "red"))
NORM = words(("Within", "blue"), ("Below", "green"), ("Above", "orange"))
DRIFT = words(("No alarm", "green"), ("Alarm", "orange"))
WHOLE = {"decimals": 0, "unit": "locale"}
HOURS = {"decimals": 1, "unit": "suffix: h"}
SHARE = {"decimals": 1, "unit": "percentunit"}
DASHED = {"fill": "dash", "dash": [10, 10]}


def each(metric: str, labels: str = "") -> str:
    """A metric of every batch."""
    return f"max by (batch) (fleetverdict_batch_{metric}{f'{{{labels}}}' if labels else ''})"


def chosen(metric: str, labels: str = "", by: str = "batch") -> str:
    """A metric of the chosen batch."""
    return f'max by ({by}) (fleetverdict_{metric}{{batch="$batch"{f", {labels}" if labels else ""}}})'


def verdict(rule: str, *verdicts: str, batch: str = "") -> str:
    """1 for the first of the verdicts, 2 for the second, and 0 for none of them."""
    terms = (
        f"{number} * " + each("verdict", f'{batch}rule="{rule}", verdict="{name}"')
        for number, name in enumerate(verdicts, 1)
    )
    return f"clamp_max({' + '.join(terms)}, {len(verdicts)})"


def fleet() -> Json:
    def count(title: str, condition: str, color: str) -> Json:
        return stat(title, f"sum({condition})", **colours("text", (1, color)))

    severity, cell = each("severity"), {"custom.cellOptions": {"type": "color-text"}}
    columns = {
        "Standing": (severity, {**STANDING, "custom.cellOptions": {"type": "color-background"}}),
        "Test": (verdict("sequential", "accept", "reject"), {**TEST, **cell}),
        "Norm curve": (verdict("norm_curve", "below", "above"), {**NORM, **cell}),
        "Drift": (verdict("drift", "alarm"), {**DRIFT, **cell}),
        "Failures over norm": (each("norm_ratio"), {"decimals": 2}),
        "MTBF": (each("mtbf_seconds") + " / 3600", HOURS),
        "Norm": (each("mtbf_norm_seconds") + " / 3600", HOURS),
        "Machines": (each("machines"), WHOLE),
        "Outliers": (each("outlier_machines"), WHOLE),
        "Operating hours": (each("operating_seconds") + " / 3600", WHOLE),
        "Failures": (each("failures"), WHOLE),
    }
    panels = [
        count("Rejected", f"{severity} == bool 5", "red"),
        count("In alarm", f"({severity} >= bool 3) * ({severity} <= bool 4)", "orange"),
        count("Undecided", f"{severity} == bool 1", "blue"),
        count("Accepted", f"{severity} == bool 0", "green"),
        stat("Machines", f"sum({each('machines')})", **WHOLE),
        count("Silent machines", each("silent_machines"), "orange"),
        table(
            "Batches, worst first", columns, "/d/fleetverdict-batch?var-batch=${__value.raw:percentencode}"
        ),
        history(
            "Failures over norm, the ten highest", {"{{batch}}": f"topk(10, {each('norm_ratio')})"}, min=0
        ),
        history(
            "Drift, the ten nearest to an alarm", {"{{batch}}": f"topk(10, {each('drift_ratio')})"}, **SHARE
        ),
    ]
    return dashboard("fleet", "fleet", panels)


def batch() -> Json:
    only = 'batch="$batch", '
    age = ("Machine age, operating hours", chosen("chart_age_seconds", by="point") + " / 3600")
    exposure = (
        f"{chosen('chart_test_operating_seconds', by='point')} / 3600 "
        f"or {chosen('chart_test_expected_failures', by='point')}"
    )
    norm, own = line("text", lineStyle=DASHED), line("blue", lineWidth=3)
    band = line("light-blue", lineWidth=1)
    panels = [
        stat("Standing", chosen("batch_severity"), 6, **STANDING),
        stat("Acceptance test", verdict("sequential", "accept", "reject", batch=only), 6, **TEST),
        stat("Norm curve", verdict("norm_curve", "below", "above", batch=only), 6, **NORM),
        stat("Drift", verdict("drift", "alarm", batch=only), 6, **DRIFT),
        stat("Machines", chosen("batch_machines"), **WHOLE),
        stat("Operating hours", chosen("batch_operating_seconds") + " / 3600", **WHOLE),
        stat("Failures", chosen("batch_failures"), **WHOLE),
        stat("MTBF", chosen("batch_mtbf_seconds") + " / 3600", **HOURS),
        stat("Mean time to repair", chosen("batch_mttr_seconds") + " / 3600", **HOURS),
        stat("Outlier machines", chosen("batch_outlier_machines"), **colours("text", (1, "orange"))),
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
        ),
        bars("Failures by system", f"sort_desc({chosen('batch_system_failures', by='system')})", "system"),
        bars("Failures by complexity group", chosen("batch_group_failures", by="group"), "group"),
        bars(
            "Systems and groups over their own norms",
            f"sort_desc({chosen('batch_part_norm_ratio', by='kind, part')})",
            "part",
            decimals=2,
            noValue="No system or group has a norm",
        ),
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
    return dashboard("batch", "batch", panels, (variable,))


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
        history("Batches owned", {worker: "fleetverdict_batches"}, min=0, decimals=0),
        history("Processor", {worker: rate(f"process_cpu_seconds_total{job}")}, 8, unit="percentunit"),
        history("Memory", {worker: f"process_resident_memory_bytes{job}"}, 8, unit="bytes"),
        history("Scrape time", {worker: f"scrape_duration_seconds{job}"}, 8, unit="s"),
    ]
    return dashboard("pipeline", "pipeline", panels)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for make in (fleet, batch, pipeline):
        (folder / f"{make.__name__}.json").write_text(json.dumps(make(), indent=1) + "\n")
