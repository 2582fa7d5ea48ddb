"""The floor and the kinds of call, between real processes."""

import time

from conftest import members
from rig.air import CHANNELS
from rig.handset import until


def states(team):
    return sorted(handset.status()["floor"]["state"] for handset in team)


def test_contention_under_loss_leaves_one_talker(field):
    site = field(3, members("dan"))
    team = site.team("alice", "bob", "dan")
    site.air.channel = CHANNELS["loss30"]
    for _ in range(8):
        for handset in team:
            handset.socket.sendall(b'{"command": "press"}\n')
        time.sleep(0.1)
        until(lambda: states(team) == ["granted", "queued", "queued"])
        until(lambda: sorted(len(handset.hears()) for handset in team) == [0, 1, 1])
        for handset in team:
            handset.send("release")
        until(lambda: states(team) == ["idle"] * 3)


def test_queue_override_late_entry_and_a_killed_talker(field):
    site = field(4, members("dan"))
    alice, bob, chief = site.team("alice", "bob", "chief")
    alice.talk()
    bob.expect("floor-queued", bob.send("press"), position=1)
    chief.talk()
    alice.expect("floor-revoked", reason="overridden")
    dan = site.start(3, "dan")
    dan.expect("talker", user="chief", alias="Battalion Chief")
    dan.expect("floor-queued", dan.send("press"), position=2)
    chief.kill()
    bob.expect("floor-granted")
    dan.expect("floor-granted", bob.send("release"))


def test_a_healed_partition_leaves_the_earlier_talker(field):
    site = field(3, members("dan"))
    alice, bob, dan = site.team("alice", "bob", "dan")
    site.air.in_range = lambda sender, receiver: 0 not in (sender, receiver)
    alice.talk()
    time.sleep(6.5)
    bob.talk()
    dan.expect("talker", user="bob")
    site.air.in_range = lambda *_: True
    bob.expect("floor-revoked", reason="collision")
    until(lambda: dan.hears() == ["alice"])


def test_an_emergency_pre_empts_is_acknowledged_and_outlasts_a_kill(field):
    site = field(3)
    alice, bob, chief = site.team("alice", "bob", "chief")
    site.air.channel = CHANNELS["loss10"]
    chief.talk()
    alice.send("alert")
    bob.expect("alert", user="alice", organization="Ridge County Fire", group="fireground")
    alice.expect("alert-acknowledged", user="bob")
    alice.kill()
    alice = site.start(0, "alice")
    alice.talk()
    chief.expect("floor-revoked", reason="overridden")
    bob.expect("talker", user="alice", call_type="emergency")
    bob.expect("alert-cancelled", alice.send("cancel-alert"), user="alice")


def test_a_private_call_rings_is_answered_and_stays_private(field):
    site = field(3)
    alice, bob, chief = site.team("alice", "bob", "chief")
    alice.send("call", user="bob", mode="manual")
    bob.expect("private-call-incoming", user="alice")
    alice.expect("private-call-started", bob.send("answer"), user="bob")
    alice.talk()
    bob.expect("talker", user="alice", group=None)
    alice.expect("private-call-ended", bob.send("hang-up"), user="bob")
    time.sleep(0.5)
    assert not chief.events("talker")


def test_an_acknowledged_call_waits_and_names_who_is_missing(field):
    conditions = 'required = ["bob"]\nanswer = "manual"\ntimeout = "never"\n'
    site = field(2, "[groups.fireground.acknowledge]\n" + conditions)
    alice, bob = site.team("alice", "bob")
    alice.expect("awaiting-acknowledgement", alice.send("press"), missing=["bob"])
    bob.expect("acknowledgement-requested", user="alice")
    assert not alice.events("floor-granted")
    site.fleet.run("ctl", "--control", bob.path, "acknowledge")
    bob.expect("talker", user="alice")


def test_two_users_share_a_handset_and_a_dispatcher_signs_one_out(field):
    desk = '[users.desk]\ngroups = ["fireground"]\nparticipant-type = "dispatcher"\n'
    site = field(2, desk + members("dan") + 'pin = "0042"\n')
    site.fleet.run("install", "bundles/dan.bundle", "--state-dir", site.fleet.state("alice"))
    shared, desk = site.start(0, "alice", "--user", "alice"), site.start(1, "desk")
    assert "wrong PIN" in shared.ask("sign-in", user="dan", pin="42")["error"]
    site.fleet.run("ctl", "--control", shared.path, "sign-in", "dan", "0042")
    shared.talk()
    desk.expect("talker", user="dan")
    site.fleet.run("ctl", "--control", desk.path, "sign-out", "dan")
    shared.expect("signed-out", user="dan", by="desk")
    desk.expect("alert", shared.send("alert"), handset_of="dan")
