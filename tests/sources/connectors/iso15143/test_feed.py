"""Rounds of a feed at times of our choosing. Each round starts from the progress file, as after a restart."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from stream.errors import FleetverdictError
from stream.http import HttpError
from stream.sources.connectors.iso15143.client import HTTP, FeedClient
from stream.sources.connectors.iso15143.credentials import Credentials
from stream.sources.connectors.iso15143.feed import Feed
from stream.sources.connectors.iso15143.progress import ProgressFile
from stream.sources.connectors.iso15143.series import SeriesEndpoint
from stream.sources.connectors.iso15143.signin import SignIn
from stream.sources.recipe import Recipe
from tests.support.feed import fault_series, feed_server, fleet, snapshot

FAULTS = "/{PIN}/faults/{start}/{end}"


def day(number):
    return datetime(2026, 6, 1, tzinfo=UTC) + timedelta(days=number)


class Rig:
    def __init__(self, server, path):
        self.server, self.path, self.sent, self.notes, self.waits = server, path, [], [], []
        self.note = self.notes.append

    def refuse(self, place, reason, row=None):
        self.notes.append(reason)

    def round(self, number, templates=(FAULTS,), since=None, send=None):
        """The machines that are behind after a round on that day."""
        store, http = ProgressFile(self.path), replace(HTTP, note=self.note, sleep=self.waits.append)
        if since is not None:
            store.progress.rewind(day(since))
        client = FeedClient(self.server.url, SignIn(Credentials, http, store), http)
        series = [SeriesEndpoint(each, timedelta(days=7)) for each in templates]
        feed = Feed(client, "/Fleet", series, Recipe(batch="b", failure_code=("X",)), self, store)
        self.server.requests.clear()
        return [each.machine for each in feed.carry(day(number), send or self.sent.extend)]

    def of(self, kind):
        return {(each.machine, each.time) for each in self.sent if each.type == kind}

    def open_gaps(self):
        gaps = [each for each in self.sent if each.type == "gap"]
        return {each.id.split()[1] for each in gaps if each.id not in {gap.id for gap in gaps if gap.void}}

    def asked(self, machine):
        return [path.split("/")[3][:10] for path in self.server.paths if path.startswith(f"/{machine}/")]


@pytest.fixture
def rig(tmp_path):
    with feed_server() as server:
        server.routes = {"/Fleet": fleet(A=1, B=2, C=3)}
        server.routes |= {f"/{name}/faults": fault_series(day(-0.5), day(9)) for name in "ABC"}
        yield Rig(server, tmp_path / "progress.json")


@pytest.mark.parametrize(
    "reply",
    [
        *((status, {}, "") for status in (400, 401, 403, 429, 500)),
        (429, {"Retry-After": 3000}, ""),
        "<html>Down",
        {"error": "no access"},
    ],
)
def test_one_failing_series_holds_up_no_other_and_is_caught_up_later(rig, reply):
    working, rig.server.routes["/B/faults"] = rig.server.routes["/B/faults"], reply
    assert rig.round(0) == rig.round(10) == ["B"]
    assert {name for name, _ in rig.of("reading")} == set("ABC") and sum(rig.waits) <= 20
    assert rig.of("failure") == {(name, day(number)) for name in "AC" for number in (-0.5, 9)}
    assert rig.sent[0].type == "gap" and rig.open_gaps() == {"B"}
    rig.server.routes["/B/faults"] = working
    assert rig.round(20) == [] and rig.open_gaps() == set() and len(rig.of("failure")) == 6
    assert (rig.asked("A")[0], rig.asked("B")[0]) == ("2026-06-10", "2026-05-31")
    assert rig.sent[-1].void


@pytest.mark.parametrize(
    "reply", [{}, "[]", "null", "", (204, {}, ""), {"FaultCode": []}, '<FaultCodeMessages xmlns="x"/>']
)
def test_an_empty_reply_is_a_series_with_nothing_in_it(rig, reply):
    rig.server.routes["/A/faults"] = reply
    assert rig.round(0) == [] and rig.notes == [] and len(rig.of("failure")) == 2


def test_a_404_means_nothing_only_from_an_address_that_works(rig):
    del rig.server.routes["/A/faults"]
    assert rig.round(0, ["/{PIN}/typo/{start}/{end}"]) == list("ABC") and rig.open_gaps() == set("ABC")
    assert rig.round(20) == [] and rig.open_gaps() == set()
    assert len(rig.of("failure")) == 4 and "no series for A" in rig.notes[-1]


def test_dates_that_the_server_refuses_do_not_block_the_later_ones(rig):
    working = rig.server.routes["/A/faults"]
    rig.server.routes["/A/faults"] = lambda path, *_: (
        (400, {}, "") if "faults/2026-05" in path else working(path)
    )
    assert rig.round(10, since=-7) == ["A"] and ("A", day(9)) in rig.of("failure")
    assert rig.round(11) == ["A"] and rig.asked("A") == ["2026-05-25", "2026-06-10"]


def test_a_limit_on_the_whole_account_is_waited_out_but_not_for_every_machine(rig):
    names = [f"M{number}" for number in range(30)]
    rig.server.routes = {
        "/Fleet": fleet(**dict.fromkeys(names, 1)),
        "/": [(429, {"Retry-After": 600}, "")] * 2 + [{}],
    }
    assert rig.round(0) == ["M0"] and rig.waits == [600]
    rig.server.routes["/"] = (429, {"Retry-After": 600}, "")
    assert rig.round(1) == names and rig.waits == [600] * 3


def test_progress_moves_only_when_the_events_are_sent(rig):
    def down(_events):
        raise FleetverdictError("cannot reach the service")

    with pytest.raises(FleetverdictError):
        rig.round(0, send=down)
    assert rig.round(20) == [] and len(rig.of("failure")) == 6


def test_machines_beyond_a_broken_page_lose_nothing(rig):
    rig.server.routes = {**rig.server.routes, "/Fleet": snapshot("A", 1, next="/two"), "/two": (403, {}, "")}
    for number in (0, 5):
        with pytest.raises(HttpError):
            rig.round(number)
    assert rig.of("failure") == {("A", day(-0.5))}
    rig.server.routes["/two"] = snapshot("B", 1)
    assert rig.round(20) == [] and len(rig.of("failure")) == 4


@pytest.mark.parametrize(
    ("links", "later", "doubt"),
    [
        ({}, 20, "may lie beyond the last"),
        ({"last": "/two"}, 20, "may lie"),
        ({"last": "/9"}, 60, "later pages"),
    ],
)
def test_a_missing_page_of_the_snapshot_is_named_and_its_machines_catch_up(rig, links, later, doubt):
    rig.server.routes["/Fleet"] = snapshot("A", 1, next="/two", **links)
    assert rig.round(0) == rig.round(later) == [] and len(rig.of("failure")) == 2
    assert len(rig.notes) == 2 and all("/two answered 404" in note and doubt in note for note in rig.notes)
    rig.server.routes["/two"] = snapshot("B", 1)
    assert rig.round(later + 1) == [] and len(rig.of("failure")) == 4 and len(rig.notes) == 2
    del rig.server.routes["/two"]
    assert rig.round(later + 2) == [] and "Machines of earlier rounds are absent: B" in rig.notes[-1]


@pytest.mark.parametrize("links", [{"last": "/Fleet"}, {"last": "/1", "self": "/1"}])
def test_a_link_beyond_the_page_that_is_called_the_last_needs_no_warning(rig, links):
    rig.server.routes["/Fleet"] = snapshot("A", 1, next="/two", **links)
    assert rig.round(0) == [] and rig.notes == [] and len(rig.of("failure")) == 1


def test_a_first_page_that_is_missing_fails_the_round(rig):
    del rig.server.routes["/Fleet"]
    with pytest.raises(HttpError, match="404 Not Found"):
        rig.round(0)


@pytest.mark.parametrize(("links", "behind"), [({}, []), ({"last": "/9"}, ["A"])])
def test_a_missing_page_of_faults_is_owed_if_later_pages_exist(rig, links, behind):
    fault = {"datetime": day(-0.5).isoformat(), "CodeIdentifier": "X"}
    rig.server.routes["/A/faults"] = {
        "Links": snapshot("A", 1, next="/two", **links)["Links"],
        "FaultCode": [fault],
    }
    assert rig.round(0) == behind and rig.open_gaps() == set(behind) and len(rig.of("failure")) == 3
    assert any("the series of A may not be whole" in note for note in rig.notes) == (not behind)


def test_a_machine_that_was_out_of_reach_is_asked_for_all_that_time(rig):
    rig.server.routes = {"/Fleet": snapshot("A", 1, day(0).isoformat()), "/A/faults": {}}
    rig.round(0), rig.round(10), rig.round(11)
    assert rig.asked("A") == ["2026-06-10"]
    rig.server.routes = {"/Fleet": snapshot("A", 90, day(12).isoformat()), "/A/faults": fault_series(day(3))}
    rig.round(12)
    assert rig.of("failure") == {("A", day(3))}


def test_a_failing_series_of_hours_is_loud_but_loses_no_evidence_of_failures(rig):
    rig.server.routes = {"/A/hours": (400, {}, ""), **rig.server.routes, "/": {}}
    assert rig.round(0, [FAULTS, "/{PIN}/hours/{start}/{end}"]) == ["A"] and rig.open_gaps() == set()


def test_a_machine_whose_faults_no_address_can_name_is_behind(rig):
    rig.server.routes["/Fleet"]["Equipment"][1]["EquipmentHeader"] = {"PIN": "missing", "SerialNumber": "B"}
    assert rig.round(0) == ["B"] and rig.open_gaps() == {"B"}
    assert rig.round(1, [FAULTS, "/{SerialNumber}/faults/{start}/{end}"]) == [] and rig.open_gaps() == set()
    assert ("B", day(-0.5)) in rig.of("failure")


def test_two_machines_of_one_name_on_different_pages_are_not_merged(rig):
    first, second = snapshot("A", 1, next="/two"), snapshot("A", 900)
    for page, make in ((first, "one"), (second, "other")):
        page["Equipment"][0]["EquipmentHeader"]["OEMName"] = make
    rig.server.routes = {"/Fleet": first, "/two": second}
    rig.round(0, [])
    assert [each.hours for each in rig.sent] == [1] and "also called 'A'" in rig.notes[0]
