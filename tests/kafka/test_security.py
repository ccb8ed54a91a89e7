"""TLS, client certificates and SASL, against a real broker."""

import json
import subprocess

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError
from stream.kafka.connection import connect
from tests.support.kafka import Broker
from tests.support.paths import CASES, program
from tests.support.processes import eventually, free_port
from tests.support.site import PATIENCE, Site

SECRET = "s3cret,=word"
WRONG = "wr0ng-s3cret"


def make_certificate(folder, name, *options):
    command = [
        program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-days",
        "2",
        "-subj",
        f"/CN={name}",
    ]
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
    subprocess.run([*command, *files, *options], check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The broker's plain address, and the right settings for each way in."""
    folder = tmp_path_factory.mktemp("secured")
    make_certificate(folder, "broker", "-nodes", "-addext", "subjectAltName=IP:127.0.0.1")
    make_certificate(folder, "client", "-passout", f"pass:{SECRET}")
    (folder / "broker.pem").write_text(
        (folder / "broker.key").read_text() + (folder / "broker.crt").read_text()
    )
    ports = {name: free_port() for name in ("PLAINTEXT", "CONTROLLER", "SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    modules = "org.apache.kafka.common.security"
    scram = f"{modules}.scram.ScramLoginModule required;"
    properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": ",".join(
            f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in ports
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "client.crt",
        "listener.name.ssl.ssl.client.auth": "required",
        "listener.name.sasl_ssl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{modules}.plain.PlainLoginModule required user_fleet="{SECRET}";'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.sasl_plaintext.scram-sha-256.sasl.jaas.config": scram,
    }
    env = {"KAFKA_CONTROLLER_PORT": str(ports["CONTROLLER"])}

    def through(protocol, **settings):
        return {"broker": f"127.0.0.1:{ports[protocol]}", "security_protocol": protocol, **settings}

    trust = {"ssl_ca_file": folder / "broker.crt"}
    user = {"sasl_username": "fleet", "sasl_password": SECRET}
    client = {"ssl_cert_file": folder / "client.crt", "ssl_key_file": folder / "client.key"}
    ways = {
        "certificate": through("SSL", **trust, **client, ssl_key_password=SECRET),
        "plain": through("SASL_SSL", **trust, **user),
        "scram-512": through("SASL_SSL", **trust, **user, sasl_mechanism="SCRAM-SHA-512"),
        "scram-256": through("SASL_PLAINTEXT", **user, sasl_mechanism="SCRAM-SHA-256"),
    }
    with Broker(folder, properties, env, ports["PLAINTEXT"]) as broker:
        admin = KafkaAdminClient(bootstrap_servers=broker.address)
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            admin.alter_user_scram_credentials([UserScramCredentialUpsertion("fleet", mechanism, SECRET)])
        admin.close()
        yield broker.address, ways


@pytest.mark.parametrize("way", ["certificate", "plain", "scram-512", "scram-256"])
def test_every_command_gets_in(secured, tmp_path, way):
    address, ways = secured
    with Site(address, tmp_path) as site:
        worker = site.start(**ways[way])
        site.output("publish", CASES / "two-machines.jsonl", **ways[way])
        site.send([{"type": "reading", "machine": "stray", "time": 1_767_571_200, "hours": 1}])
        eventually(lambda: site.verdicts()["trial"]["failures"] == 17 and site.dead_letters(), PATIENCE)
        assert json.loads(site.output("status", "--json", **ways[way]))["batches"]["trial"]["failures"] == 17
        assert site.output("dead-letters", "resend", **ways[way]) == "Sent 1 record again.\n"
        worker.stop()
        assert SECRET not in worker.log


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
        ("certificate", {"ssl_cert_file": None}, "security_protocol SSL and these credentials"),
        ("certificate", {"ssl_key_password": WRONG}, "ssl_key_password"),
        ("certificate", {"ssl_key_password": None}, "ssl_key_password"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(secured, way, change, message):
    patience = 60 if any(word in message for word in ("refused", "offer", "trusted")) else 1
    settings = ServiceSettings(**{**secured[1][way], **change}, connect_timeout_seconds=patience)
    with pytest.raises(FleetverdictError, match=message) as refusal:
        connect(settings)
    assert "s3cret" not in str(refusal.value)


def test_serve_with_a_wrong_password_ends_with_one_line(secured, tmp_path):
    with Site(secured[0], tmp_path) as site:
        worker = site.start(**{**secured[1]["scram-512"], "sasl_password": WRONG})
        assert worker.error() + "\n" == worker.log
        assert WRONG not in worker.log


@pytest.mark.parametrize(
    "broker", ["http://127.0.0.1:1", "127.0.0.1:99999", "a b", f"me:{WRONG}@127.0.0.1:1"]
)
def test_a_malformed_address_is_bad_input(broker):
    with pytest.raises(InputError, match="should be HOST:PORT") as refusal:
        connect(ServiceSettings(broker=broker))
    assert WRONG not in str(refusal.value)
