"""Hostile air, against our own handsets."""

import shutil
import time

from conftest import BUILD, members, output
from rig.flood import flood, handset_frames, hostile


def test_a_replay_does_nothing_even_after_a_kill(field, wav):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=("--mic", wav))
    bob.expect("alert", alice.talk(call_type="emergency"))
    time.sleep(0.5)
    for command in ("release", "cancel-alert", "cancel-emergency"):
        alice.send(command)
    bob.expect("group-emergency-cancelled")
    alice.kill()
    time.sleep(0.5)
    tape = handset_frames(site.air, 0)
    for restart in (False, True):
        if restart:
            bob.kill()
            bob = site.start(1, "bob")
        since = time.monotonic()
        flood(site.air, [1], tape, 0.05)
        time.sleep(0.5)
        for event in ("talker", "alert", "group-active", "group-emergency"):
            assert not bob.events(event, since)
    # The same tape does reach one who never heard it, which the security model admits.
    bob.stop()
    chief = site.start(1, "chief")
    flood(site.air, [1], tape, 0.05)
    chief.expect("talker", user="alice")


def test_a_modified_handset_gains_nothing(field):
    site = field(4, members("eve") + 'priority = 50\nwithout = ["private-call"]\n')
    site.fleet.issue((site.fleet.authority / "fleet.toml").read_text().replace('"30s"', '"4s"'))
    alice, bob = site.team("alice", "bob")
    output(BUILD / "examples/forge", site.fleet.state("eve"))
    eve = site.start(2, "eve")
    assert eve.status()["priority"] == 255
    alice.talk()
    pressed = eve.send("press", call_type="system")
    time.sleep(0.5)
    assert not alice.events("floor-revoked", reason="overridden")
    alice.send("release")
    eve.send("release")
    pressed = eve.talk()
    bob.expect("talker", pressed, user="eve", priority=50, call_type="normal")
    bob.expect("talker-ended", pressed, user="eve", reason="talk-limit")
    eve.send("release")
    eve.expect("alert", alice.send("alert"))
    bob.expect("refused", eve.send("cancel-alert", user="alice"), user="eve")
    eve.expect("private-call-ended", eve.send("call", user="bob", mode="forced"))
    assert alice.status()["emergency"] and bob.status()["alerts"]
    assert not bob.events("private-call-started") + bob.events("talker", user="chief")


def test_a_restored_or_wiped_state_folder_locks_nobody_out(field):
    site = field(2)
    bob = site.start(1, "bob")
    shutil.copytree(site.fleet.state("alice"), "backup")
    for restore in (True, True, False):
        alice = site.start(0, "alice")
        bob.expect("talker", alice.talk(), user="alice")
        alice.stop()
        shutil.rmtree("alice")
        if restore:
            shutil.copytree("backup", "alice")
    bob.expect("talker", site.start(0, "alice").talk(), user="alice")


def test_a_call_goes_on_under_a_flood_and_the_log_stays_short(field, wav):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=("--mic", wav))
    bob.expect("talker", alice.talk())
    time.sleep(0.5)
    lines = len(bob.log.read_text().splitlines())
    flood(site.air, [1], hostile(handset_frames(site.air, 0)), 3)
    assert bob.hears() == ["alice"] and not bob.events("talker-ended")
    burst = bob.expect("talker-ended", alice.send("release"), reason="released")
    assert burst["packets"] > 100 and burst["lost"] < burst["packets"] / 4
    assert bob.status()["foreign_frames"] > 1000
    assert len(bob.log.read_text().splitlines()) < lines + 30
    assert not alice.events("floor-revoked")
