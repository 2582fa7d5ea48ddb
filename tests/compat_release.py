"""What this version owes to a released one. `./dev compat` runs this once for each release."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from conftest import BINARY, DESK, members
from rig.air import Air
from rig.exchange import heard
from rig.handset import FLEET, Fleet, Handset

RELEASED = Path(os.environ["TALKAROUND_RELEASED"]).resolve()


def test_an_upgrade_in_mid_emergency_keeps_everything_and_needs_no_new_bundle(folder, wav):
    old = Fleet(RELEASED, folder, FLEET + DESK + "[audit]\nrecord-speech = true\n")
    new = Fleet(BINARY, folder)
    with Air(0) as air:
        alice, bob = (Handset(air, None, old, user, "--mic", wav) for user in ("alice", "bob"))
        bob.send("call-tone", on=False)
        bob.expect("alert", alice.talk(call_type="emergency"))
        bob.expect("talker", user="alice")
        alice.stop(), bob.stop()

        alice, bob = (Handset(air, None, new, user) for user in ("alice", "bob"))
        bob.expect("alert", user="alice")
        heard(alice, bob)
        status = bob.status()
        assert not status["call_tone"] and status["groups"][0]["begun_by"] == ["alice"]
        assert status["serial"] == 1 and not status["devices"]["warnings"]

        # The released authority's bundle installs, and its folder issues on.
        desk = Handset(air, None, new, "desk")
        desk.expect("alert", user="alice")
        new.issue()
        new.install("desk")
        alice.expect("profile-updated", serial=2)
        bob.expect("alert-cancelled", desk.send("cancel-alert", user="alice"))
        alice.stop(), bob.stop()

    done = new.audit(alice.state, bob.state, "--json", "--audio", "audio")
    events = [json.loads(line)["event"] for line in done.stdout.splitlines()]
    assert "verified" in done.stderr and events.count("alert") >= 2
    assert list(folder.glob("audio/*_alice_at_bob.opus"))


@pytest.mark.skipif(
    RELEASED.parent.name == "8f9945e", reason="it stored no texts or others' alerts"
)
def test_a_stored_alert_and_text_reach_an_upgraded_handset_that_was_off(folder):
    old, new = Fleet(RELEASED, folder, FLEET + members("dan")), Fleet(BINARY, folder)
    old.install("dan")
    with Air(0) as air:
        alice = Handset(air, None, old, "alice", "--position", "47,8")
        bob = Handset(air, None, old, "bob")
        alice.expect("alert-acknowledged", alice.send("alert"), user="bob")
        bob.expect("text-delivered", bob.send("text", text="Alice is hurt"), user="alice")
        alice.stop(), bob.stop()

        bob, dan = (Handset(air, None, new, user) for user in ("bob", "dan"))
        assert dan.expect("alert", user="alice", second_hand=True)["location"]["lat"] == 47
        dan.expect("text", user="bob", text="Alice is hurt")
        bob.expect("text-delivered", user="dan")


@pytest.mark.parametrize("transport", ["multicast", "libp2p"])
def test_a_handset_that_hears_another_link_version_of_its_fleet_warns(folder, transport):
    old, new = Fleet(RELEASED, folder, FLEET), Fleet(BINARY, folder)
    flags = ("--transport", transport)

    def doctors_failures():
        command = [BINARY, "doctor", "--json", "--state-dir", new.state("bob"), *flags]
        command += ["--interface=wlan0", "--mic=none", "--speaker=none"]
        checks = json.loads(air.spawn(1, command, stdout=subprocess.PIPE).communicate()[0])
        failures = (check for check in checks if check["verdict"] == "failed")
        return [check for check in failures if "version" in check["check"] + check["finding"]]

    with Air(2) as air:
        bob = Handset(air, 1, new, "bob", *flags)
        assert not doctors_failures() and not bob.events("warning", about="version")
        Handset(air, 0, old, "alice", *flags)
        warning = bob.expect("warning", about="version")
        assert bob.status()["devices"]["warnings"]["version"] == warning["message"]
        assert doctors_failures()
