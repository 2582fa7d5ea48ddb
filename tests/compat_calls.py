"""Released handsets and these work together, and relay for each other. `./dev compat` runs this."""

import time

import pytest

from conftest import DESK, in_a_line, members
from rig.exchange import heard
from rig.handset import FLEET, until
from rig.sound import read_wav

COMMAND_DESK = '[users.desk]\ngroups = ["command"]\nparticipant-type = "dispatcher"\n'
# Which handsets of a line of three are released ones. The one in the middle relays.
LINES = pytest.mark.parametrize(
    "versions", ["old new old", "new old new", "old old new", "new new old"]
)


def line(site, versions, users, *flags):
    site.air.in_range = in_a_line
    starts = [site.start_released if word == "old" else site.start for word in versions.split()]
    team = [
        start(host, user, *flags, "--speaker", f"{user}.wav", "--no-tones")
        for host, (start, user) in enumerate(zip(starts, users, strict=True))
    ]
    team[0].expect("presence", user=users[-1])
    team[-1].expect("presence", user=users[0])
    return team


@LINES
def test_speech_the_queue_and_a_private_call_cross_a_relay(field, folder, wav, versions):
    site = field(3, members("dan"))
    alice, dan, bob = line(site, versions, ("alice", "dan", "bob"), "--mic", wav)
    bob.expect("talker", alice.talk(), user="alice", hops=2)
    bob.expect("floor-queued", bob.send("press"), position=1)
    time.sleep(2)
    bob.expect("floor-granted", alice.send("release"))
    time.sleep(2)
    bob.send("release")
    for listener in (alice, bob):
        figures = listener.expect("talker-ended", reason="released")
        assert figures["packets"] > 40 and figures["lost"] <= figures["packets"] / 10
    bob.expect("private-call-started", alice.send("call", user="bob"))
    alice.expect("private-call-started")
    called = bob.talk()
    alice.expect("talker", called, user="bob", group=None)
    alice.expect("private-call-ended", bob.send("hang-up"))
    assert not dan.events("talker", called)
    for listener in (alice, bob):
        listener.stop()
        assert read_wav(folder / f"{listener.user}.wav").std() > 0.005


@LINES
def test_alerts_are_delivered_pressed_again_and_cancelled_by_either_end(field, versions):
    site = field(3, DESK)
    team = alice, _, desk = line(site, versions, ("alice", "bob", "desk"), "--position", "47,8")
    for canceller, arguments in ((alice, {}), (desk, {"user": "alice"})):
        raised = alice.send("alert")
        assert desk.expect("alert", raised, user="alice")["location"]["lat"] == 47
        alice.expect("alert-acknowledged", raised, user="desk")
        time.sleep(3)
        desk.send("dismiss-alerts")
        pressed_again = alice.send("alert")
        if versions != "old new old":
            desk.expect("alert", pressed_again, user="alice")
        time.sleep(0.5)
        alice.expect("emergency-state", canceller.send("cancel-alert", **arguments), active=False)
        until(lambda: not any(handset.status()["alerts"] for handset in team))


@LINES
def test_an_update_spreads_over_the_air(field, versions):
    site = field(3, members("dan"))
    alice, _, bob = line(site, versions, ("alice", "dan", "bob"))
    site.fleet.run("provision", "rotate", site.fleet.authority)
    limits = "[defaults.emergency]\nwiden-to = 'group'\nalert-dispatchers = false\n"
    site.fleet.issue(FLEET.replace("Engine 2", "Ladder 2") + members("dan") + limits)
    site.fleet.install("alice")
    bob.expect("profile-updated", serial=2)
    until(lambda: [peer for peer in alice.status()["peers"] if peer["alias"] == "Ladder 2"])
    alice.expect("talker", bob.talk(), alias="Ladder 2")
    alice.expect("alert", bob.send("alert"), alias="Ladder 2")


def test_a_released_handsets_alert_is_carried_by_a_witness_past_a_released_relay(field):
    site = field(4, COMMAND_DESK + members("dan"))
    site.air.in_range = in_a_line
    alice, bob = site.start_released(0, "alice", "--position", "47,8"), site.start(1, "bob")
    bob.expect("alert", alice.send("alert"))
    alice.kill()
    bob.kill()
    site.start(1, "bob")
    site.start_released(2, "dan")
    desk = site.start(3, "desk")
    alert = desk.expect("alert", user="alice", second_hand=True, witness="bob")
    assert alert["location"]["lat"] == 47
    assert desk.status()["alerts"][0]["answer_delivered"] is None


def test_a_released_dispatcher_outside_the_group_gets_the_alert(field):
    site = field(0, COMMAND_DESK)
    alice, bob = site.start(None, "alice"), site.start(None, "bob")
    desk = site.start_released(None, "desk")
    alice.expect("presence", user="desk")
    desk.expect("alert", alice.send("alert"), user="alice")
    bob.expect("alert-cancelled", desk.send("cancel-alert", user="alice"), by="desk")
    assert not alice.events("alert-widened")


def test_a_released_listener_plays_a_mayday_past_the_limit_of_the_talk_before_it(field):
    site = field(0)
    site.fleet.issue(FLEET.replace('"30s"', '"4s"'))
    alice, bob = site.start(None, "alice"), site.start_released(None, "bob")
    bob.expect("talker", alice.talk())
    time.sleep(2.5)
    bob.expect("talker", alice.send("press", call_type="emergency"), call_type="emergency")
    ended = alice.expect("floor-revoked", reason="talk-limit")
    assert ended["seen"] - alice.events("floor-granted")[0]["seen"] > 6
    assert not bob.events("talker-ended", reason="talk-limit")


def test_a_released_handset_that_missed_many_presses_learns_of_their_end(field):
    site = field(2)
    alice, bob = site.start(0, "alice"), site.start_released(1, "bob")
    bob.expect("alert", alice.send("alert"))
    site.air.in_range = lambda sender, receiver: False
    for _ in range(6):
        alice.send("alert")
    alice.send("cancel-alert")
    time.sleep(2)
    site.air.in_range = lambda sender, receiver: True
    bob.expect("alert-cancelled", user="alice")


@pytest.mark.parametrize("ends", ["old old", "old new"])
def test_new_outsiders_relay_for_a_released_member_however_far(field, wav, ends):
    outsiders = ("x1", "x2", "x3")
    site = field(5, "".join(f'[users.{user}]\ngroups = ["command"]\n' for user in outsiders))
    versions = ends.replace(" ", " new new new ")
    alice, *_, bob = line(site, versions, ("alice", *outsiders, "bob"), "--mic", wav)
    heard(alice, bob, hops=4)
    heard(bob, alice, hops=4)
    bob.expect("private-call-started", alice.send("call", user="bob"))
    alice.expect("private-call-started")
    heard(alice, bob, group=None)
    heard(bob, alice, group=None)


def test_a_released_listener_is_never_left_out_by_unicast_and_plays_across_pauses(field, wav):
    site = field(3)
    alice, chief = site.team("alice", "chief", flags=("--mic", wav))
    pressed = alice.talk()
    chief.expect("talker", pressed)
    bob = site.start_released(2, "bob")
    bob.expect("talker", user="alice")
    alice.send("release")
    bob.expect("talker-ended")
    pressed = alice.talk()
    # The file ends after three seconds, and a pause follows.
    time.sleep(5)
    alice.send("release")
    burst = bob.expect("talker-ended", pressed)
    assert (burst["reason"], burst["lost"]) == ("released", 0) and not bob.events("warning")


def test_texts_statuses_and_lost_speech_do_not_disturb_a_released_relay_or_listener(field, wav):
    site = field(3, members("dan"))
    site.air.in_range = in_a_line
    alice, dan = site.start(0, "alice", "--mic", wav), site.start(2, "dan", "--speaker", "dan.wav")
    old = site.start_released(1, "bob")
    alice.expect("presence", user="dan")
    alice.send("set-status", status="on scene")
    alice.send("text", text="é" * 500)
    dan.expect("user-status", user="alice", status="on scene")
    dan.expect("text", user="alice")
    alice.expect("text-delivered", user="dan")
    old.expect("talker", alice.talk(), user="alice")
    time.sleep(2)
    site.air.passes = lambda receiver, frame: receiver != 2
    time.sleep(0.25)
    site.air.passes = lambda receiver, frame: True
    time.sleep(1)
    assert old.hears() == dan.hears() == ["alice"] and not old.events("warning")
    assert not alice.events("text-delivered", user="bob")
