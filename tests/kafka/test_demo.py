"""The demo beside a real installation, with that installation's settings in its environment."""

from stream.sources.simulator import CONFIG
from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT, eventually, fetch_json, free_port, running
from tests.support.receivers import Webhook
from tests.support.site import PATIENCE


def test_the_demo_cannot_reach_a_real_installation(site):
    site.configure((ROOT / "examples" / "fleet.toml").read_text())
    with Webhook() as webhook:
        site.env |= {
            "FLEETVERDICT_EVENTS_TOPIC": site.topic("events"),
            "FLEETVERDICT_GROUP_ID": site.prefix,
            "FLEETVERDICT_NOTIFY": webhook.url,
        }
        real, log = site.start().wait_until_ready(), site.folder / "demo.log"
        with running([*FLEETVERDICT, "demo", "--feed-only"], log, site.env):
            # Some weeks of events, since a feed that is stopped at once may end before any rejection.
            eventually(lambda: len(site.records("simulated.events")) > 3000, PATIENCE)

        # As in Compose: the same command as the real service's, on a copy of the demo's file.
        site.config = site.folder / "copy.toml"
        site.configure(CONFIG.read_text())
        shown = site.start()
        eventually(lambda: site.records("simulated.alerts"), PATIENCE)
        site.configure(CONFIG.read_text() + '[batches.mine]\nmachines = ["TB-001"]\nmtbf_norm = 70')
        eventually(lambda: "restart it for other plans" in shown.log, PATIENCE)
        shown.stop()

        with running([*FLEETVERDICT, "demo", "--port", free_port()], log, site.env):
            eventually(lambda: "skidders-bad: Rejected at failure" in log.read_text(), PATIENCE)
    assert fetch_json(f"{real.url}/api/v1/batches")["batches"] == {}
    assert site.records("events") == site.records("dead-letter") == site.alerts() == webhook.messages == []
