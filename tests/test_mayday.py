"""Alerts and maydays between real processes, on a bad day."""

import json
import signal
import time

import numpy as np
import pytest

from conftest import BINARY, DESK, in_a_line, members, stored
from rig.air import Air
from rig.handset import FLEET, Control, Fleet, Handset, until
from rig.sound import read_wav

COMMAND_DESK = '[users.desk]\ngroups = ["command"]\nparticipant-type = "dispatcher"\n'
OTHER_TEAM = '[users.eve]\ngroups = ["command"]\n'
# The last note of each tone, in hertz. No other tone has these.
NOBODY_HEARS_HZ, ANSWERED_HZ, WRONG_KEYS_HZ = 290, 1320, 300


def sounds(path, hertz):
    """Whether a recording has a note of this pitch, that lasts a quarter of a second."""
    sound, rate, length = read_wav(path), 16000, 4000
    wave = np.exp(2j * np.pi * hertz * np.arange(length) / rate)
    starts = range(0, len(sound) - length, 400)
    return any(abs(sound[at : at + length] @ wave) / length > 0.08 for at in starts)


def test_an_alert_outlives_its_sender_and_its_carriers_restart_until_it_is_cancelled(field):
    site = field(0, COMMAND_DESK + OTHER_TEAM)
    alice, bob, eve = (site.start(None, user) for user in ("alice", "bob", "eve"))
    alice.send("position", lat=54.45, lon=-3.21)
    alice.expect("alert-acknowledged", alice.send("alert"), user="bob")
    until(lambda: b"alert/" in stored(eve.state))
    for handset in (alice, bob, eve):
        handset.kill()
    time.sleep(3)
    eve, desk = site.start(None, "eve"), site.start(None, "desk")
    alert = desk.expect("alert", user="alice", group="fireground", second_hand=True)
    assert alert["age_s"] >= 3 and alert["location"]["age_s"] >= 3
    assert alert["location"]["lat"] == 54.45 and not eve.events("alert")
    desk.send("cancel-alert", user="alice")
    desk.kill()
    bob = site.start(None, "bob")
    bob.expect("alert-cancelled", user="alice", by="desk")
    alice = site.start(None, "alice")
    alice.expect("alert-cancelled", by="desk")
    assert not bob.status()["alerts"] and not alice.status()["emergency"]


def test_each_press_sounds_and_answers_dismissals_and_forgetting_are_audited(field, folder):
    site = field(3, DESK + "[timers]\ntfe1 = '3s'\n")
    site.air.in_range = in_a_line
    alice = site.start(0, "alice", "--speaker", "alice.wav")
    site.start(1, "bob")
    desk = site.start(2, "desk")
    ctl = ("ctl", "--control", desk.path)
    desk.expect("alert", alice.send("alert"))
    site.fleet.run(*ctl, "dismiss-alerts", "alice")
    desk.expect("alert", alice.send("alert"), age_s=0)
    assert [alert["dismissed"] for alert in desk.status()["alerts"]] == [False]
    assert not alice.events("alert-answered")
    site.fleet.run(*ctl, "answer-alert", "alice")
    alice.expect("alert-answered", user="desk")
    until(lambda: desk.status()["alerts"][0]["answer_delivered"])
    time.sleep(1.5)
    alice.stop()
    assert sounds(folder / "alice.wav", ANSWERED_HZ)
    desk.expect("alert-out-of-reach")
    assert "--yes" in site.fleet.run(*ctl, "forget-alert", "alice", check=False).stderr
    assert desk.status()["alerts"]
    site.fleet.run(*ctl, "forget-alert", "alice", "--yes")
    assert not desk.status()["alerts"]
    desk.stop()
    rows = map(json.loads, site.fleet.audit(alice.state, desk.state, "--json").stdout.splitlines())
    assert {(row["handset"], row["event"], row.get("user")) for row in rows} >= {
        ("desk", "alert-dismissed", "alice"),
        ("desk", "alert-answer-sent", "alice"),
        ("desk", "alert-forgotten", "alice"),
        ("alice", "alert-answered", "desk"),
    }


def test_a_mayday_reaches_the_team_whatever_private_calls_do(field):
    site = field(0, members("dan"))
    alice, bob, dan = (site.start(None, user) for user in ("alice", "bob", "dan"))
    alice.expect("private-call-started", bob.send("call", user="alice"))
    alice.expect("private-call-ended", bob.send("hang-up"))
    alice.expect("floor-denied", alice.send("press"), user="bob", reason="call-ended")
    alice.send("release")
    alice.expect("private-call-started", bob.send("call", user="alice"))
    bob.kill()
    dan.expect("talker", alice.talk(call_type="emergency"), call_type="emergency")
    assert len(dan.events("talker")) == 1 and dan.expect("alert", user="alice")
    alice.send("release")
    alice.expect("private-call-incoming", dan.send("call", user="alice"))
    dan.expect("talker", alice.talk(), group="fireground")


def test_an_alert_that_reaches_nobody_widens_to_the_fleet(field):
    site = field(0, OTHER_TEAM)
    alice, eve = site.start(None, "alice"), site.start(None, "eve")
    widened = alice.expect("alert-widened", alice.send("alert"), group=None)
    assert eve.expect("alert", user="alice")["age_s"] >= 5
    alice.expect("alert-acknowledged", widened["seen"], user="eve")


def test_a_user_without_a_screen_hears_that_nobody_hears_them(field, folder):
    site = field(2)
    bob = site.start(1, "bob")
    for is_link_lost in (False, True):
        alice = site.start(0, "alice", "--speaker", "alice.wav")
        bob.expect("presence", user="alice")
        alice.expect("presence", user="bob")
        if is_link_lost:
            site.air.ip(0, "link set wlan0 down")
            alice.expect("nobody-hears", reason="no-link")
        pressed = alice.talk()
        time.sleep(1.5)
        assert bool(alice.events("nobody-hears", pressed)) == is_link_lost
        alice.stop()
        assert sounds(folder / "alice.wav", NOBODY_HEARS_HZ) == is_link_lost


def test_a_revoked_handset_warns_aloud_and_in_the_doctor(field, folder):
    site = field(0)
    alice, bob = site.start(None, "alice", "--speaker", "alice.wav"), site.start(None, "bob")
    site.fleet.run("provision", "revoke", site.fleet.authority, "alice")
    site.fleet.issue()
    site.fleet.install("bob")
    assert "revoked" in alice.expect("warning", about="keys")["message"]
    doctor = ("doctor", "--state-dir", alice.state, "--interface", "lo", "--json")
    failed = json.loads(site.fleet.run(*doctor, check=False).stdout)
    (keys, *_) = (check for check in failed if check["verdict"] == "failed")
    assert "revoked" in keys["finding"] and "bundle" in keys["remedy"]
    assert bob.status()["dropped_frames"]["revoked"] and not bob.status()["devices"]["warnings"]
    time.sleep(1.5)
    alice.stop()
    assert sounds(folder / "alice.wav", WRONG_KEYS_HZ)


def test_the_doctor_tells_two_fleets_apart_and_counts_dropped_frames(field, folder):
    site = field(0)
    (folder / "other").mkdir()
    alice, bob = site.start(None, "alice"), site.start(None, "bob")
    stranger = Handset(site.air, None, Fleet(BINARY, folder / "other", FLEET), "bob")

    def doctor(handset):
        words = ("doctor", "--state-dir", handset.state, "--interface", "lo", "--json")
        checks = json.loads(site.fleet.run(*words, check=False).stdout)
        return {check["check"]: check for check in checks}

    bob.expect("talker", alice.talk())
    ours, theirs = doctor(alice), doctor(stranger)
    assert ours["fleet"] == doctor(bob)["fleet"] != theirs["fleet"]
    assert "another fleet's bundle" in theirs["peers"]["remedy"]
    bob.process.send_signal(signal.SIGSTOP)
    time.sleep(2)
    bob.process.send_signal(signal.SIGCONT)
    until(lambda: bob.status()["dropped_frames"].get("late", 0) > 2)
    assert "came too late" in doctor(bob)["frames"]["finding"]


TWO_TEAMS = """
organization = "Ridge Fire"
groups.north = {}
groups.south = {}
users.alice.groups = ["north"]
users.bob.groups = ["south"]
users.carol.groups = ["south"]
users.desk = { groups = [], participant-type = "dispatcher" }
"""


def test_a_dispatcher_in_no_group_hears_a_mayday_and_talks_with_the_casualty(folder, wav):
    fleet = Fleet(BINARY, folder, TWO_TEAMS)
    fleet.install("desk")
    with Air(2) as air:
        alice, desk = (
            Handset(air, host, fleet, user, "--mic", wav, "--speaker", folder / f"{user}.wav")
            for host, user in enumerate(["alice", "desk"])
        )
        alice.expect("presence", user="desk")
        alice.talk(call_type="emergency")
        desk.expect("talker", user="alice", alert="alice")
        alice.expect("listeners", listeners=1)
        alice.send("release")
        fleet.run("ctl", "--control", desk.path, "talk-to", "alice")
        alice.expect("alert-answered", user="desk")
        alice.expect("talker", desk.talk(), user="desk", alert="alice")
        desk.expect("listeners", listeners=1)


def test_the_words_of_a_mayday_are_played_after_its_handset_and_its_carrier_were_killed(
    folder, wav
):
    fleet = Fleet(BINARY, folder, TWO_TEAMS + "[audit]\nrecord-speech = true\n")
    fleet.install("desk")
    with Air(3) as air:
        alice, bob = Handset(air, 0, fleet, "alice", "--mic", wav), Handset(air, 1, fleet, "bob")
        alice.expect("presence", user="bob")
        alice.talk(call_type="emergency")
        time.sleep(7)
        alice.kill()
        time.sleep(2)
        bob.kill()
        Handset(air, 1, fleet, "bob")
        desk = Handset(air, 2, fleet, "desk", "--speaker", folder / "desk.wav", "--no-tones")
        desk.expect("alert", user="alice", second_hand=True)
        desk.send("dismiss-alerts", user="alice")
        desk.expect("catch-up", user="alice")
        until(lambda: not any(it["unheard"] for it in desk.status()["heard"]))
        status = desk.status()
        assert [it["id"] for it in status["heard"]] == [status["alerts"][0]["words"]]
        desk.stop()
    assert status["heard"][0]["length_s"] > 4
    played = read_wav(folder / "desk.wav")
    assert played[-16000 * 4 :].std() > 0.01
    fleet.audit(desk.state, "--html", folder / "incident.html")
    report = (folder / "incident.html").read_text()
    assert "Earlier speech, played late<audio" in report and "No speech was recorded" not in report
    assert "Everyone</td>" not in report


@pytest.mark.parametrize("is_short", [False, True])
def test_a_mayday_that_nobody_hears_widens_although_it_was_answered(folder, wav, is_short):
    fleet = Fleet(BINARY, folder, TWO_TEAMS)
    fleet.install("desk")
    with Air(3) as air:
        alice = Handset(air, 0, fleet, "alice", "--mic", wav)
        bob = Handset(air, 1, fleet, "bob", "--speaker", folder / "bob.wav")
        desk = Handset(air, 2, fleet, "desk")
        desk.expect("alert", alice.send("alert"))
        alice.expect("alert-answered", desk.send("answer-alert", user="alice"))
        desk.kill()
        assert not bob.events("alert")
        alice.talk()
        if is_short:
            time.sleep(1)
            alice.send("release")
            alice.expect("presence", user="desk", in_reach=False)
        bob.expect("catch-up" if is_short else "talker", user="alice")


def test_a_mayday_for_a_phone_that_has_just_gone_is_played_when_one_returns(folder, wav):
    fleet = Fleet(BINARY, folder, TWO_TEAMS)
    fleet.install("desk")
    with Air(0) as air:
        alice = Handset(air, None, fleet, "alice", "--mic", wav)
        desk = Handset(air, None, fleet, "desk")
        alice.expect("presence", user="desk")
        # This phone never sends anything, as one that was locked at this moment.
        phone = Control(desk.path)
        phone.send("headset", on=True)
        alice.talk(call_type="emergency")
        time.sleep(1)
        alice.send("release")
        desk.expect("headset", on=False)
        assert any(burst["unheard"] for burst in desk.status()["heard"])
        desk.expect("catch-up", phone.send("headset", on=True), user="alice")
