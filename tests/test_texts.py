"""Texts, statuses, replay and positions, between real processes."""

import time
from xml.etree import ElementTree

from conftest import DESK, in_a_line, members
from rig.handset import until
from rig.sound import read_wav, share_recorded

HOSTILE = '=1+1 <b>"&\x1b[2J'


def ctl(site, handset, *words, check=True):
    return site.fleet.run("ctl", "--state-dir", handset.state, *words, check=check)


def peer(handset, user):
    return next((one for one in handset.status()["peers"] if one["user"] == user), {})


def test_a_text_is_sealed_carried_through_a_kill_and_audited_as_text(field, folder):
    site = field(3, members("dan"))
    alice, bob = site.team("alice", "bob")
    ctl(site, alice, "text", HOSTILE, "bridge is down")
    text = bob.expect("text", user="alice", alias="Engine 1", group="fireground")["text"]
    assert text == HOSTILE + " bridge is down"
    alice.expect("text-delivered", user="bob")
    alice.stop()
    bob.kill()
    bob, dan = site.start(1, "bob"), site.start(2, "dan")
    dan.expect("text", user="alice", text=text)
    assert not bob.events("text") and [x["text"] for x in bob.status()["texts"]] == [text]
    assert not any(b"bridge is down" in frame for _, _, frame in site.air.sent)
    dan.stop()
    shown = site.fleet.audit(alice.state, dan.state, "--csv", "log.csv").stdout
    log = (folder / "log.csv").read_text()
    assert log.count("bridge is down") == 2 and ",=1+1" not in log and "\x1b" not in shown + log


def test_status_battery_and_grid_reference_are_seen_through_a_relay(field):
    site = field(3, DESK)
    site.air.in_range = in_a_line
    alice, _, desk = site.team("alice", "bob", "desk")
    ctl(site, alice, "battery", "17")
    ctl(site, alice, "set-status", "on", "scene")
    ctl(site, alice, "position", "47°22.2'N 8°32.4'E")
    wanted = {"status": "on scene", "battery_percent": 17, "mgrs": "32T MT 65270 46384"}
    until(lambda: wanted.items() <= peer(desk, "alice").items(), peer(desk, "alice"))
    assert "MGRS" in ctl(site, alice, "position", "47,37,8,54", check=False).stderr


def test_tracks_export_as_gpx_in_which_an_alias_stays_text(field, folder):
    site = field(2, members("dan") + 'alias = "<Dan> & \\"Co\\""\n')
    alice, dan = site.team("alice", "dan")
    assert "no tracks" in ctl(site, alice, "tracks", "--gpx", "tracks.gpx", check=False).stderr
    assert not (folder / "tracks.gpx").exists()
    for step in range(3):
        dan.send("position", lat=47 + step / 1000, lon=8)
        until(lambda n=step: [len(x["points"]) for x in alice.ask("tracks")["tracks"]] == [n + 1])
    ctl(site, alice, "tracks", "--gpx", "tracks.gpx")
    gpx = ElementTree.parse(folder / "tracks.gpx")
    assert gpx.find(".//{*}name").text == '<Dan> & "Co"'
    assert [float(point.get("lat")) for point in gpx.findall(".//{*}trkpt")] == [47, 47.001, 47.002]


def test_replay_plays_a_burst_again_yields_to_live_speech_and_is_never_stored(field, folder, wav):
    site = field(2)
    bob = site.start(1, "bob", "--speaker", folder / "heard.wav", "--no-tones")
    alice = site.start(0, "alice", "--mic", wav)
    alice.expect("presence", user="bob")
    assert "nothing has been heard" in bob.ask("replay")["error"]
    alice.talk()
    time.sleep(3)
    assert "talking" in bob.ask("replay")["error"]
    bob.expect("talker-ended", alice.send("release"))
    time.sleep(1.5)
    heard_live = len(read_wav(folder / "heard.wav"))
    ctl(site, bob, "replay")
    [burst] = bob.status()["heard"]
    assert burst["replaying"] and burst["alias"] == "Engine 1" and burst["length_s"] > 2.5
    time.sleep(4.5)
    assert share_recorded(wav, folder / "heard.wav", skip=heard_live) > 0.7
    bob.send("replay", id=burst["id"])
    for _ in range(41):
        bob.expect("talker", alice.talk())
        time.sleep(0.15)
        assert not any(x["replaying"] for x in bob.status()["heard"])
        bob.expect("talker-ended", alice.send("release"))
    assert len(bob.status()["heard"]) == 40
    assert "no longer" in bob.ask("replay", id=burst["id"])["error"]
    bob.kill()
    assert not site.start(1, "bob").status()["heard"]


def test_words_that_begin_with_a_minus_are_no_flags_and_a_late_flag_still_is_one(field):
    site = field(2)
    alice, bob = site.team("alice", "bob")
    ctl(site, alice, *["text", "It", "is", "-12°C", "-", "or", "-3.5", "--user", "bob"])
    bob.expect("text", text="It is -12°C - or -3.5", to="bob")
    ctl(site, alice, "position", "-33.85,", "-70.6")
    assert (alice.status()["location"]["lat"], alice.status()["location"]["lon"]) == (-33.85, -70.6)
