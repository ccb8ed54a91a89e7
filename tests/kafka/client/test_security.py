"""TLS, client certificates and SASL, against a real broker."""

import base64
import gc
import json
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.kafka.client.connection import connect
from stream.kafka.client.oauth_tokens import tokens_for
from tests.support.paths import CASES
from tests.support.processes import eventually
from tests.support.secured import SECRET
from tests.support.site import PATIENCE, Site

WRONG = "wr0ng-s3cret"
MSK = ServiceSettings(sasl_mechanism="AWS_MSK_IAM", security_protocol="SASL_SSL", aws_region="eu-north-1")


@pytest.mark.parametrize("way", ["certificate", "plain", "scram-512", "scram-256", "oauth"])
def test_every_command_gets_in(secured, tmp_path, way):
    address, ways, issuer = secured
    with Site(address, tmp_path) as site:
        worker = site.start(**ways[way], kafka_log_level="debug")
        site.call("publish", CASES / "two-machines.jsonl", **ways[way])
        site.send([{"type": "reading", "machine": "stray", "time": 1_767_571_200, "hours": 1}])
        eventually(lambda: site.verdicts()["trial"]["failures"] == 17 and site.dead_letters(), PATIENCE)
        assert json.loads(site.call("status", "--json", **ways[way]))["batches"]["trial"]["failures"] == 17
        assert site.call("dead-letters", "resend", **ways[way]) == "Sent 1 record again.\n"
        worker.process.terminate()
        assert worker.process.wait(PATIENCE) == 0
        assert "DEBUG aiokafka" in worker.log
        assert [secret for secret in (SECRET, *issuer.given) if secret in worker.log] == []


def test_the_first_contact_leaves_no_socket_open(secured):
    settings = ServiceSettings(**secured.ways["certificate"])
    gc.disable()
    try:
        before = len(list(Path("/dev/fd").iterdir()))
        for _ in range(10):
            connect(settings)
        assert len(list(Path("/dev/fd").iterdir())) <= before
    finally:
        gc.enable()


def test_a_worker_outlives_its_tokens(secured, tmp_path, monkeypatch, history):
    monkeypatch.setattr(secured.issuer, "seconds", 4)
    with Site(secured.address, tmp_path) as site:
        worker = site.start(**secured.ways["oauth"]).wait_until_ready()
        given = len(secured.issuer.given)
        site.send(history[0])
        eventually(lambda: len(secured.issuer.given) >= given + 2, PATIENCE)
        site.send(history[1])
        site.wait_for_reports(site.evaluate(history[0] + history[1]), worker)
        worker.stop()


def test_a_token_for_msk_is_a_signed_request_to_connect(monkeypatch):
    """Signing needs no network. No MSK cluster has seen such a token."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "INVENTED")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    address = urlsplit(base64.urlsafe_b64decode(tokens_for(MSK).token() + "==").decode())
    query = parse_qs(address.query)
    assert (address.hostname, query["Action"]) == (
        "kafka.eu-north-1.amazonaws.com",
        ["kafka-cluster:Connect"],
    )
    assert query["X-Amz-Credential"][0].startswith("INVENTED/")


def test_msk_names_what_it_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(InputError, match=r"pip install 'fleetverdict\[msk\]'"):
        tokens_for(MSK)
    with pytest.raises(InputError, match="needs aws_region"):
        tokens_for(MSK.model_copy(update={"aws_region": None}))


@pytest.mark.parametrize(
    ("way", "change", "message"),
    [
        ("plain", {"sasl_password": WRONG}, "refused authentication as 'fleet'"),
        ("scram-512", {"sasl_password": WRONG}, "refused authentication as 'fleet'"),
        ("plain", {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer sasl_mechanism SCRAM-SHA-256"),
        ("plain", {"ssl_ca_file": None}, "is not trusted"),
        ("plain", {"ssl_ca_file": "absent.pem"}, "ssl_ca_file absent.pem cannot be used"),
        ("plain", {"sasl_password": None}, "needs sasl_username and sasl_password"),
        ("plain", {"security_protocol": "SASL_PLAINTEXT", "ssl_ca_file": None}, "security_protocol SASL_PL"),
        ("scram-256", {"security_protocol": "PLAINTEXT"}, "sasl_username is given"),
        ("scram-256", {"security_protocol": "PLAINTEXT", "sasl_username": None}, "security_protocol PLAIN"),
        ("oauth", {"sasl_oauth_client_secret": WRONG}, "answered 401 with 'invalid_client'"),
        ("oauth", {"sasl_oauth_scope": "another audience"}, "refused the token"),
        ("oauth", {"sasl_oauth_client_id": None}, "needs sasl_oauth_token_url, sasl_oauth_client_id"),
        ("oauth", {"sasl_oauth_extensions": "cluster"}, "should be NAME=VALUE"),
        ("oauth", {"sasl_mechanism": "PLAIN"}, "sasl_oauth_token_url is given"),
        ("certificate", {"ssl_cert_file": None}, "security_protocol SSL and these credentials"),
        ("certificate", {"ssl_key_password": WRONG}, "ssl_key_password"),
        ("certificate", {"ssl_key_password": None}, "ssl_key_password"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(secured, way, change, message):
    patience = 60 if any(word in message for word in ("refused", "offer", "trusted")) else 1
    settings = ServiceSettings(**{**secured.ways[way], **change}, connect_timeout_seconds=patience)
    with pytest.raises(FleetverdictError, match=message) as refusal:
        connect(settings)
    assert "s3cret" not in str(refusal.value)


def test_serve_with_a_wrong_password_ends_with_one_line(secured, tmp_path):
    with Site(secured.address, tmp_path) as site:
        worker = site.start(**{**secured.ways["scram-512"], "sasl_password": WRONG}, forked=False)
        assert worker.error() + "\n" == worker.log
        assert WRONG not in worker.log


@pytest.mark.parametrize(
    "broker", ["http://127.0.0.1:1", "127.0.0.1:99999", "a b", f"me:{WRONG}@127.0.0.1:1"]
)
def test_a_malformed_address_is_bad_input(broker):
    with pytest.raises(InputError, match="should be HOST:PORT") as refusal:
        connect(ServiceSettings(broker=broker))
    assert WRONG not in str(refusal.value)
