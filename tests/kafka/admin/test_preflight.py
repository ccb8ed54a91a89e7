"""The rights that docs/reference/kafka.md lists are enough, and each one that is missing is named."""

import json
import re

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from stream.errors import FleetverdictError
from stream.kafka.admin import preflight
from tests.support.paths import CASES, ROOT
from tests.support.processes import eventually, fetch
from tests.support.receivers import Webhook
from tests.support.secured import ROLES
from tests.support.site import PATIENCE, Site


def documented():
    """Each right as its role, kind of resource, name after the prefix, and operation."""
    section = (ROOT / "docs" / "reference" / "kafka.md").read_text().partition("## Least rights")[2]
    rows = re.findall(r"^\| (Topic|Group) `fleetverdict(.*?)`.*?\|(.*)\|$", section, re.MULTILINE)
    return {
        (role, kind.upper(), name, operation)
        for kind, name, cells in rows
        for role, cell in zip(ROLES, cells.split("|"), strict=True)
        for operation in re.findall(r"[A-Z_]+", cell)
    }


RIGHTS = documented()


@pytest.fixture
def site(secured, tmp_path):
    with Site(secured.address, tmp_path) as site:
        yield site


def grant(site, rights):
    acls = [
        ACL(
            f"User:{role}",
            "*",
            ACLOperation[operation],
            ACLPermissionType.ALLOW,
            ResourcePattern(ResourceType[kind], site.prefix + name),
        )
        for role, kind, name, operation in rights
    ]
    with site.admin() as admin:
        assert not admin.create_acls(acls)["failed"]
    # The broker learns of changes in their order, so it has the rights once it has this topic.
    site.create(f"marker-{len(rights)}", partitions=1)


def test_the_documented_rights_are_enough(site, secured):
    as_worker, as_sender, as_operator = (secured.ways[role] for role in ROLES)
    site.prepare()
    grant(site, RIGHTS)
    quick = {"state.topic_monitor._TRIM_SECONDS": 0.5, "processing.scheduler._BACKUP_SECONDS": 0.5}
    with Webhook() as webhook:
        worker = site.start(constants=quick, notify=webhook.url, **as_worker).wait_until_ready()
        site.call("publish", CASES / "two-machines.jsonl", **as_sender)
        stray = {"type": "reading", "machine": "stray", "time": 1_767_571_200, "hours": 1}
        gap = {"type": "gap", "batch": "trial", "id": "g", "time": 1_767_571_200}
        assert (
            fetch(worker.url + "/api/v1/events", f"{json.dumps(stray)}\n{json.dumps(gap)}".encode())[0] == 200
        )
        eventually(lambda: site.verdicts()["trial"]["failures"] == 17 and site.warned(), PATIENCE)
        eventually(lambda: webhook.messages and site.records("blocks") == [], PATIENCE)

        assert "trial" in site.call("status", "--json", **as_operator)
        assert site.call("dead-letters", "resend", **as_operator) == "Sent 1 record again.\n"
        assert site.call("gaps", "close", "g", **as_operator) == "Closed 1 gap.\n"
        site.call("publish", "--complete", "--batch", "trial", **as_operator)
        assert site.evaluate(site.exported(**as_operator))["trial"]["failures"] == 17
        assert site.evaluate(site.exported("--url", worker.url))["trial"]["failures"] == 17
        assert "lacks the right" in site.call("forget", "trial", "--yes", **as_sender, status=1)
        worker.stop()
    assert "right" not in worker.log
    site.call("forget", "trial", "--yes", **as_operator)
    assert site.verdicts() == {}


def test_each_right_that_a_worker_lacks_on_a_topic_is_named_at_the_start(
    secured, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(preflight, "_SETTINGS_SECONDS", 0)
    site, as_worker = Site(secured.address, tmp_path), secured.ways["worker"]
    site.prepare()
    needed = sorted(each for each in RIGHTS if each[:2] == ("worker", "TOPIC"))
    assert len(needed) == 19
    grant(site, needed)
    for number, (role, _, name, operation) in enumerate(needed):
        pattern = ResourcePattern(ResourceType.TOPIC, site.prefix + name)
        acl = ACL(f"User:{role}", "*", ACLOperation[operation], ACLPermissionType.DENY, pattern)
        with site.admin() as admin:
            admin.create_acls([acl])
            site.create(f"denied-{number}", partitions=1)
            caplog.clear()
            if (name, operation) in ((".blocks", "DELETE"), (".events", "WRITE")):
                site.prepare(**as_worker)
                said = caplog.text
            else:
                with pytest.raises(FleetverdictError) as refusal:
                    site.prepare(**as_worker)
                said = str(refusal.value)
            assert f"the right {operation} on" in said
            assert site.prefix + name in said
            admin.delete_acls([acl])


def test_a_topic_that_a_worker_may_not_see_or_create_is_named(site, secured):
    with pytest.raises(
        FleetverdictError, match=f"lacks the right DESCRIBE on the topic {site.topic('events')}"
    ):
        site.prepare(**secured.ways["worker"])
    grant(site, RIGHTS)
    with pytest.raises(FleetverdictError, match=f"lacks the right CREATE on the topic {site.prefix}"):
        site.prepare(**secured.ways["worker"])
    grant(site, {(role, kind, name, "CREATE") for role, kind, name, _ in RIGHTS if kind == "TOPIC"})
    site.prepare(**secured.ways["worker"])


def test_a_refused_join_ends_the_worker_with_its_cause(site, secured):
    site.prepare()
    grant(site, {each for each in RIGHTS if each[1] == "TOPIC"})
    unwanted, hasty = site.start(**secured.ways["worker"]), site.start(session_timeout_seconds=1)
    assert "lacks the right READ on the group" in (message := unwanted.error())
    assert site.prefix in message
    assert "refuses this session_timeout_seconds" in hasty.error()
