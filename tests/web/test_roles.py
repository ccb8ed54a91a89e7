"""Every route against every role, and what a user's name and role do to a request."""

import json
from base64 import b64encode

import pytest

from stream.config.file import make_config
from stream.config.service import ServiceSettings
from stream.errors import InputError
from stream.web.access_control import AccessControl
from stream.web.forwarding import RequestForwarder
from stream.web.server import routes
from tests.support.core import configure, event, failure, reading
from tests.support.team import ROLES, team, user
from tests.support.web import lines, served, two_machines

EVERYBODY = {*ROLES, None}
READERS, SENDERS = {"viewer", "engineer", "admin"}, {"sender", "engineer", "admin"}
ENGINEERS = {"engineer", "admin"}
# Any other GET is for readers. Any other POST fails the test until it is listed here.
ALLOWED = {
    "GET /healthz": EVERYBODY,
    "GET /readyz": EVERYBODY,
    "GET /metrics": EVERYBODY,
    "POST /api/v1/events": SENDERS,
    "POST /api/v1/uploads": SENDERS,
    "POST /api/v1/uploads/preview": SENDERS,
    "POST /api/v1/imports/find": SENDERS,
    "POST /api/v1/mends": ENGINEERS,
    "POST /api/v1/mends/preview": ENGINEERS,
    "POST /api/v1/plans": ENGINEERS,
    "POST /api/v1/plans/preview": ENGINEERS,
    "POST /api/v1/forget": {"admin"},
}
PROXY = {"secret_variable": "PROXY_SECRET", "groups": {f"{role}s": role for role in ROLES}}
SHEET = {"log.csv": b"machine,time,type,hours\nM1,2026-03-01,reading,0\nM1,2026-03-02,failure,9\n"}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("PROXY_SECRET", "between us")
    with served(team(proxy=PROXY), token="root-token") as server:
        server.using("sender-token").send(two_machines())
        yield server


def signed_in(name, groups, secret="between us"):
    return {"X-Fleetverdict-Proxy-Secret": secret, "X-Forwarded-Email": name, "X-Forwarded-Groups": groups}


def names_in_history(server):
    return [
        each["by"] for each in server.using("root-token").get("/api/v1/history?batch=trial").json["mends"]
    ]


@pytest.mark.parametrize("by_proxy", [False, True])
def test_every_route_against_every_role(server, by_proxy):
    backend = server.backend
    every = routes(backend, AccessControl(ServiceSettings(), configure), RequestForwarder(backend))
    assert ALLOWED.keys() < {f"{each.method} {each.path}" for each in every}
    for route in every:
        name = f"{route.method} {route.path}"
        allowed = ALLOWED.get(name, READERS) if route.method == "GET" else ALLOWED[name]
        for role in EVERYBODY:
            given = signed_in("a@fleet.example", f"staff, {role}s") if by_proxy else {}
            client = server if by_proxy or not role else server.using(f"{role}-token")
            path = route.path.replace("{name}", "trial") + "?batch=trial"
            status = client.request(route.method, path, **(given if role else {})).status
            if role in allowed:
                assert status in (200, 400, 404, 415), (name, role)
            else:
                assert status == (403 if role else 401), (name, role)


def test_metrics_behind_a_token_are_for_readers():
    with served(team(), token_for_reading=True) as server:
        statuses = [server.using(f"{role}-token").get("/metrics").status for role in ROLES]
        assert (server.get("/metrics").status, statuses) == (401, [403, 200, 200, 200])


def test_a_correction_carries_the_users_name(server):
    engineer, root = server.using("engineer-token"), server.using("root-token")
    keys = [row["key"] for row in engineer.rows("failures")]
    assert engineer.mend("exclude", keys=keys[:1], by="Chief engineer").status == 200
    assert engineer.mend("exclude", keys=keys[1:2], by=None).status == 200
    body = {"action": "exclude", "keys": keys[2:3], "by": "Chief engineer", "why": "Storm"}
    headers = signed_in("a@fleet.example", "engineers")
    assert server.post_json("/api/v1/mends?batch=trial", body, **headers).status == 200
    assert root.mend("exclude", keys=keys[3:4], by=None).json == {"error": "by is missing"}
    assert root.mend("exclude", keys=keys[3:4], by="Typed").status == 200
    assert names_in_history(server) == ["Typed", "a@fleet.example", "the engineer", "the engineer"]


def edit(by):
    return {"by": by, "at": "2026-06-01T00:00:00Z"}


@pytest.mark.parametrize(
    ("sent", "allowed"),
    [
        (failure("A", 5, id="WO-1", revision=2, void=True), SENDERS),
        (event("complete", "", 5), SENDERS),
        (event("gap", "", 5, id="lost"), SENDERS),
        (failure("A", 5, edit=edit("the engineer")), ENGINEERS),
        (reading("A", 5, 5, edit=edit("the engineer")), ENGINEERS),
        (event("gap", "", 5, id="lost", void=True, edit=edit("the engineer")), ENGINEERS),
        (failure("A", 5, edit=edit("Chief engineer")), {"admin"}),
        (event("rejection_closed", "", 5), {"admin"}),
        (event("refused_record", "", 5, id="refused-1", void=True), {"admin"}),
        (failure("A", 5, id="WO-1", revision=2**63 - 1), {"admin"}),
    ],
)
def test_a_correction_that_is_sent_as_an_event_needs_the_same_right_and_name(server, sent, allowed):
    body = lines([reading("A", 0, 0), sent]).replace(b'"edit"', rb'"\u0065dit"')
    for role in ("sender", "engineer", "admin"):
        answer = server.using(f"{role}-token").post(body)
        assert answer.status == (200 if role in allowed else 403), (role, answer.text)
        assert ("b" in server.backend.fleet.batches()) == (role in allowed)


def test_a_correction_in_an_uploaded_file_needs_them_too(server):
    files = {"events.jsonl": lines([reading("A", 0, 0), failure("A", 5, edit=edit("Chief engineer"))])}
    assert server.using("engineer-token").upload(files).status == 403
    assert server.using("admin-token").upload(files).status == 200


def test_a_sender_sends_files_and_neither_sees_verdicts_nor_gives_plans():
    users = [user(role, role) for role in ROLES]
    plan = {"mtbf_norm": 70, "observed_from": "new"}
    with served(make_config({"users": users, "batches": {"trial": plan}})) as server:
        sender, engineer = server.using("sender-token"), server.using("engineer-token")
        assert sender.upload(SHEET, batch="trial").json["accepted"] == 2
        previews = [
            each.upload(SHEET, "/api/v1/uploads/preview", batch="trial") for each in (sender, engineer)
        ]
        assert [bool(each.json["batches"][0]["effect"]) for each in previews] == [False, True]
        assert sender.upload(SHEET, batch="new", plans={"new": plan}).status == 403
        assert list(server.backend.config.batches) == ["trial"]
        assert engineer.upload(SHEET, batch="new", plans={"new": plan}).status == 200


def test_a_viewers_pages_offer_no_changes(server):
    pages = [
        server.using(f"{role}-token").get("/failures?batch=trial").text for role in ("viewer", "engineer")
    ]
    assert ["action=exclude" in each for each in pages] == [False, True]
    assert "the viewer" in pages[0]


def test_the_proxys_headers_count_only_with_its_secret(server):
    headers = signed_in("a@fleet.example", "admins")
    basic = "Basic " + b64encode(b"a@fleet.example:between us").decode()
    unsigned = {name: value for name, value in headers.items() if "Secret" not in name}
    assert server.get("/", **unsigned, Authorization=basic).status == 200
    assert server.get("/", **unsigned).status == 401
    assert server.get("/", **signed_in("a@fleet.example", "admins", "a guess")).status == 401
    assert server.get("/", **signed_in("", "admins")).status == 401
    assert server.get("/", **signed_in("a@fleet.example", "staff")).status == 403
    assert server.using("viewer-token").post(b"", **unsigned).status == 403
    assert server.post(b"", **headers, Origin="https://other.example").status == 403
    with served(team()) as without_proxy:
        assert without_proxy.get("/", **headers).status == 401


def test_a_proxys_user_has_a_role_by_name_or_else_by_group_or_else_by_default(monkeypatch):
    monkeypatch.setenv("PROXY_SECRET", "between us")
    top = {"proxy": {**PROXY, "default_role": "viewer"}, "users": [{"name": "A@x.example", "role": "sender"}]}
    with served(configure(top), advertised_url="https://fleet.example") as server:

        def may(name, groups):
            headers = {**signed_in(name, groups), "Origin": "https://fleet.example"}
            return server.get("/", **headers).status, server.post(b"", **headers).status

        assert may("a@x.example", "admins") == (403, 200)
        assert may("b@x.example", "viewers,senders") == (200, 200)
        assert may("c@x.example", "") == (200, 403)


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ([{"name": "a", "role": "admin", "token_variable": "NOT_SET_ANYWHERE"}], "'a' names an environment"),
        ([{"name": "a", "role": "admin"}], "'a' needs token_variable or token_sha256"),
        ([user("a", "admin", "same"), user("b", "viewer", "same")], "'b' has a token that is used twice"),
        ([user("a", "viewer", "root-token")], "'a' has a token that is used twice"),
        ([user("a", "chief")], r"\[\[users\]\] 1, role: should be 'sender'"),
        ([{"name": "a", "role": "admin", "token_sha256": "s3cret"}], "token_sha256"),
        ([{"name": "a", "role": "admin", "token": "s3cret"}], "unknown key"),
    ],
)
def test_wrong_users_are_named(users, message):
    with pytest.raises(InputError, match=message) as caught:
        config = configure({"users": users})
        AccessControl(ServiceSettings(token="root-token"), lambda: config)
    assert "s3cret" not in str(caught.value)


def test_the_openapi_document_gives_each_routes_roles(server):
    paths = json.loads(server.using("viewer-token").get("/api/v1/openapi.json").text)["paths"]
    for name, allowed in ALLOWED.items():
        method, path = name.split()
        operation = paths[path][method.lower()]
        assert set(operation["x-roles"]) == allowed or (allowed == EVERYBODY and not operation["security"])


def test_a_sender_sees_only_their_own_imports_and_cannot_sign_for_others(server):
    sender, engineer = server.using("sender-token"), server.using("engineer-token")
    assert engineer.upload(SHEET, batch="trial", by="somebody else").status == 200
    (row,) = engineer.get("/api/v1/imports?batch=trial").json["imports"]
    found = sender.post_json("/api/v1/imports/find", {"everything": True, "machines": ["M1"]})
    assert row["by"] != "somebody else" and row["id"] not in found.text and found.json["homes"] == {}

    # The service compares what the sender cannot see.
    changed = {"log.csv": SHEET["log.csv"].replace(b"failure,9", b"failure,8")}
    assert "may be a newer version" in sender.upload(changed, batch="trial").json["error"]
    note = {"type": "import", "batch": "trial", "id": row["id"], "time": row["at"], "revision": 9}
    plan = {"type": "plan_change", "batch": "trial", "time": row["at"]}
    for sent in (note | {"by": row["by"]}, note | {"by": found.json["caller"], "void": True}, plan):
        assert sender.post(json.dumps(sent)).status == 403
