"""What a released version stored opens whole in this one. `./dev compat` runs this."""

import json

from conftest import BINARY, DESK, released_binary
from rig.air import Air
from rig.handset import FLEET, Fleet, Handset, until


def test_an_upgrade_in_mid_emergency_keeps_everything(folder, wav):
    old = Fleet(released_binary(), folder, FLEET + DESK + "[audit]\nrecord-speech = true\n")
    new = Fleet(BINARY, folder)
    with Air(0) as air:
        alice, bob = (Handset(air, None, old, user, "--mic", wav) for user in ("alice", "bob"))
        bob.send("call-tone", on=False)
        bob.expect("alert", alice.talk(call_type="emergency"))
        bob.expect("talker", user="alice")
        alice.stop(), bob.stop()

        alice, bob = (Handset(air, None, new, user) for user in ("alice", "bob"))
        bob.expect("alert", user="alice")
        status = bob.status()
        assert not status["call_tone"] and status["groups"][0]["begun_by"] == ["alice"]
        assert not status["devices"]["warnings"]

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


def test_a_handset_that_goes_back_to_the_released_version_keeps_its_emergency(folder):
    new, old = Fleet(BINARY, folder, FLEET), Fleet(released_binary(), folder)
    with Air(0) as air:
        alice = Handset(air, None, new, "alice")
        alice.send("alert")
        alice.stop()
        alice, bob = Handset(air, None, old, "alice"), Handset(air, None, new, "bob")
        bob.expect("alert", user="alice")
        assert not alice.status()["devices"]["warnings"]


def test_each_versions_ctl_drives_the_others_handset(folder):
    new, old = Fleet(BINARY, folder, FLEET), Fleet(released_binary(), folder)
    with Air(0) as air:
        alice, bob = Handset(air, None, new, "alice"), Handset(air, None, old, "bob")
        for ctl, handset, other in ((old, alice, bob), (new, bob, alice)):
            handset.expect("alert", other.send("alert"))
            ctl.run("ctl", "--control", handset.path, "dismiss-alerts")
            status = json.loads(ctl.run("ctl", "--control", handset.path, "status").stdout)
            assert status["alerts"][0]["dismissed"]


def test_wifi_settings_pass_through_a_released_handset_and_outlast_its_upgrade(folder):
    new, old = Fleet(BINARY, folder, FLEET), Fleet(released_binary(), folder)
    with Air(0) as air:
        Handset(air, None, new, "alice")
        bob = Handset(air, None, old, "bob")
        new.issue(FLEET + '[wifi]\nfrequency-mhz = 2462\ncountry = "US"\n')
        new.install("alice")
        bob.expect("profile-updated", serial=2)
        chief = Handset(air, None, old, "chief")
        bob.expect("talker", chief.talk())
        until((bob.state / "parcels").exists)
    for handset in (bob, chief):
        shown = new.run("network", "show", "--state-dir", handset.state)
        assert "2462 MHz" in shown.stdout and not shown.stderr
