"""The tab of parts and fixes, a part's route, the lists of failures and the keys of parts in a plan."""

import html
import re
from math import log
from urllib.parse import urlencode

import pytest
from scipy.stats import CensoredData, weibull_min

from stream.config.file import make_config
from stream.report.remedy import PartDetail
from stream.web.acceptance_report import acceptance_report, description_report
from stream.web.life_charts import cost_chart, probability_plot
from stream.web.links import Links
from tests.support.core import configure, daily, event, failure
from tests.support.processes import eventually
from tests.support.remedies import coded, complete, retrofitted, wearing
from tests.support.web import AWKWARD_NAMES, add_trial, served, two_machines

EVENTS, LIVES = wearing(machines=12)
PUMP = {"pump": {"b10_hours": 1500, "cost_ratio": 5}}


@pytest.fixture(scope="module")
def worn():
    with served(configure(observed_from="new", mtbf_norm=300, parts=PUMP)) as running:
        running.send([*EVENTS, complete(100)])
        yield running


def page(server, path):
    answer = server.get(path)
    assert answer.status == 200, answer.text[-500:]
    return html.unescape(answer.text.partition("<main>")[2])


def part(server, **query):
    return server.get(f"/api/v1/part?{urlencode({'batch': 'b', 'part': 'pump', **query})}")


def test_a_parts_route_gives_its_fit_at_any_cost_ratio_and_date(worn):
    ages, failed = zip(*LIVES, strict=True)
    shape, _, scale = weibull_min.fit(CensoredData.right_censored(ages, [not it for it in failed]), floc=0)
    planned, dearer = part(worn).json, part(worn, part="PUMP", cost_ratio=40).json
    assert (planned["shape"], planned["scale"]) == pytest.approx((shape, scale), rel=1e-3)
    assert dearer["replace_at_hours"] < planned["replace_at_hours"]
    assert len(dearer["due"]) > len(planned["due"]) and part(worn).json == planned
    assert 0 < part(worn, at="2026-12-31").json["failures"] < planned["failures"] == sum(failed)
    assert [part(worn, cost_ratio=each).status for each in (1, "nan", "inf", "x")] == [400] * 4
    assert part(worn, part="hose").status == 404


def test_the_charts_put_each_figure_in_its_place(worn):
    detail = PartDetail(**part(worn).json)
    plot = probability_plot(detail)
    up, across = ({label: at for at, label in axis.ticks} for axis in (plot.up, plot.across))
    low, tenth, high = (log(-log(1 - share)) for share in (0.01, 0.1, 0.99))
    assert (up["10"] - up["1"]) / (100 - up["1"]) == pytest.approx((tenth - low) / (high - low), abs=0.001)
    (b10,) = plot.marks
    doubling = across["1,000"] - across["500"]
    assert b10.across == pytest.approx(across["500"] + doubling * log(detail.b10 / 500, 2), abs=0.05)
    (line,) = [each.path for each in plot.shapes if each.style == "line batch"]
    x0, y0, x1, y1 = map(
        float, re.findall(r"[ML](\S+) ([\d.]+)", line)[0] + tuple(line.split("L")[1].split())
    )
    assert y0 + (y1 - y0) * (b10.across - x0) / (x1 - x0) == pytest.approx(100 - up["10"], abs=0.1)
    costs = cost_chart(detail)
    lowest = max(map(float, re.findall(r" ([\d.]+)", costs.shapes[-1].path)))
    assert costs.marks[0].down == pytest.approx(lowest, abs=0.01)


def test_the_next_step_leads_to_the_tab_and_the_tab_keeps_its_date(worn):
    assert re.search(r'class="next">Renew the pump.*href="/batches/b/parts#parts"', page(worn, "/batches/b"))
    past = page(worn, "/batches/b/parts?at=2027-09-30&cost_ratio=20")
    assert "Weibull probability plot of pump" in past and "at=2027-09-30&machine=M" in past
    assert '<a href="/batches/b/parts">Back to the present' in past and "/mend" not in past
    assert "No part is named “hose”" in page(worn, "/batches/b/parts?part=hose")


def test_another_workers_batch_has_charts_while_its_owner_answers(worn, server):
    server.backend.knows_of(worn)
    assert part(server).json == part(worn).json
    assert "Weibull probability plot" in page(server, "/batches/b/parts")
    server.backend.owners.clear()
    alone = page(server, "/batches/b/parts")
    assert "does not answer" in alone and "B10 missed" in alone and "<figure" not in alone
    assert part(server).status == 503


def test_the_printed_reports_have_the_parts_and_no_link(worn):
    for report in (acceptance_report, description_report):
        text = report([worn.backend.fleet.snapshots["b"]]).partition("<main>")[2]
        assert "Weibull probability plot of pump" in text and "Machines that are due" in text
        assert "href" not in text and "in scripts" not in text


def test_a_fleet_that_names_no_parts_sees_one_line(server):
    server.send(two_machines())
    overview = page(server, "/batches/trial")
    assert "Parts and fixes" not in overview and overview.count('id="begin"') == 1
    assert 'id="begin"' in page(server, "/batches/trial/parts")
    assert ">Part<" not in page(server, "/failures?batch=trial")
    assert "Lives of parts" not in page(server, "/acceptance-report?batch=trial")
    assert "part" not in server.get("/api/v1/failures?batch=trial&format=csv").text.splitlines()[0]


def test_a_fix_on_every_machine_leads_to_the_plan():
    events = retrofitted(ratio=0.1, machines=16, modified=8, weeks=90)
    late = [event("modification", f"M{number:02}", 168 * 89, name="new seal") for number in range(8, 16)]
    with served(make_config({})) as server:
        server.run(server.backend.add_batch("b", {"mtbf_norm": 600, "observed_from": "new"}))
        server.send([*events, complete(90)])
        tab = page(server, "/batches/b/parts")
        assert "It worked" in tab and re.search(r"Still to modify: <a[^>]*>M08<", tab)
        server.send(late)
        step = re.search(r'class="next">.*', page(server, "/batches/b"))[0]
    assert "Begin a new test" in step and "action=plan" in step and "/parts#modifications" in step


def test_an_emerging_mode_shows_with_its_machines_and_its_alert(server):
    events = coded(days=300, new_from=220, new_until=300, share=0.3)
    server.send(events)
    machine = max((each for each in events if each.get("code") == "NEW"), key=lambda each: each["time"])
    assert re.search(f"NEW .*Since 2026-.*>{machine['machine']}<", page(server, "/batches/b/parts"), re.S)
    assert "Emerging failure modes" in page(server, "/acceptance-report?batch=b")

    def sentence(status):
        server.send(events[:1])  # The rig has no clock, so only a request makes it collect the search.
        alerts = (each["data"] for each in server.get("/api/v1/alerts").json["alerts"])
        return next(
            (it["sentence"] for it in alerts if (it["rule"], it["status"]) == ("emerging", status)), ""
        )

    fired = eventually(lambda: sentence("firing"))
    assert fired in page(server, "/") and fired in page(server, "/batches/b")
    server.send([{**each, "void": True} for each in events if each.get("code") == "NEW"])
    assert eventually(lambda: sentence("resolved")) in page(server, "/history?batch=b")


@pytest.mark.parametrize("name", [*AWKWARD_NAMES, "north/parts"])
def test_any_name_stays_text_and_its_links_lead_back(server, name):
    events = [
        *daily(name, [0, 10, 20, 30]),
        failure(name, 50, part=name, position=name),
        event("modification", name, 60, name=name, system=name),
    ]
    server.send([{**each, "batch": name} for each in events])
    links = Links(name)
    assert 'id="overview"' in page(server, links.overview())
    text = server.get(links.parts(part=name)).text.partition("<main>")[2]
    assert "<img" not in text and "<b>" not in text and name in html.unescape(text)
    (failures,) = re.findall(r'href="([^"]*)">See its failures', text)
    assert "It is failure 1" in page(server, html.unescape(failures))


def test_failures_are_listed_by_part(server):
    parts = ["Oil pump", "oil-pump", "=hose", None]
    server.send(
        [*daily("A", range(0, 50, 10)), *(failure("A", 30 + n, part=it) for n, it in enumerate(parts))]
    )
    assert [row["part"] for row in server.rows("failures", "b", part="OIL PUMP")] == parts[:2]
    head, row = server.get("/api/v1/failures?batch=b&format=csv&search=hose").text.splitlines()
    assert dict(zip(head.split(","), row.split(","), strict=False))["part"] == "'=hose"
    assert "position" not in head


def test_a_plan_changes_only_the_keys_of_parts_that_are_given():
    with served(make_config({"defaults": {"parts": {"Oil pump": {"b10_hours": 900}}}})) as server:
        add_trial(server)

        def change(**keys):
            assert server.post_json("/api/v1/plans?batch=trial", keys).status == 200
            parts = server.backend.config.plan_for("trial").parts
            return {name: each.model_dump(exclude_none=True) for name, each in parts.items()}

        both = {"Oil pump": {"b10_hours": 900, "cost_ratio": 5}, "hose": {"positions": 4}}
        assert change(parts={"oil-pump": {"cost_ratio": 5}, "hose": {"positions": 4}}) == both
        assert change(mtbf_norm=60) == change(parts={}) == both
        assert change(parts={"hose": None, "Oil pump": {"b10_hours": None}}) == {
            "Oil pump": {"cost_ratio": 5}
        }
        refused = server.post_json("/api/v1/plans?batch=trial", {"parts": {"hose": {"cost_ratio": 1}}})
        assert refused.status == 400 and "cost_ratio" in refused.text
        assert server.get("/api/v1/history?batch=trial").json["plan_changes"][0]["changes"] == [
            "Part “Oil pump”, specified B10: from 900 h to not set.",
            "Part “hose”, number of positions: from 4 to not set.",
        ]
