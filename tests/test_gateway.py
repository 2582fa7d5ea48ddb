"""The gateway to plain RTP, against GStreamer."""

import signal
import time

import pytest

from conftest import members, output
from rig.flood import HEADERS
from rig.handset import until
from rig.sound import share_recorded

GROUP, PORT = "239.192.41.1", 38801
FLAGS = ("--gateway", f"fireground={GROUP}:{PORT}")
GATES = "".join(members(user) + 'rights = ["gateway"]\n' for user in ("gate", "gate2"))
CAPS = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111"


def gstreamer(site, host, pipeline):
    site.air.ip(host, "route replace 224.0.0.0/4 dev wlan0")
    return site.air.spawn(host, ["gst-launch-1.0", "-qe", *pipeline.split()])


def say_outside(site, host, wav):
    coding = "audioconvert ! audio/x-raw,channels=2 ! opusenc bitrate=64000 ! rtpopuspay"
    return gstreamer(
        site,
        host,
        f"filesrc location={wav} ! wavparse ! {coding} ! udpsink host={GROUP} port={PORT}",
    )


def sent_outside(site, host, since=0):
    to_channel = bytes(map(int, GROUP.split(".")))
    return [
        f
        for at, by, f in site.air.sent
        if by == host and at > since and f[30:34] == to_channel and f[23] == 17
    ]


def test_speech_passes_both_ways_and_members_are_told(field, folder, wav):
    site = field(3, GATES)
    alice = site.start(0, "alice", "--mic", wav, "--speaker", folder / "inside.wav", "--no-tones")
    gate = site.start(1, "gate", *FLAGS)
    alice.expect("gateway", group="fireground", user="gate", active=True)
    assert alice.status()["groups"][0]["gateways"] == ["gate"]
    decoding = "rtpopusdepay ! opusdec ! audioconvert ! wavenc ! filesink location=outside.wav"
    outside = gstreamer(
        site,
        2,
        f"udpsrc address={GROUP} port={PORT} caps={CAPS} ! {decoding}",
    )
    time.sleep(2)
    alice.talk()
    time.sleep(3.3)
    gate.expect("talker-ended", alice.send("release"))
    outside.send_signal(signal.SIGINT)
    outside.wait()
    assert share_recorded(wav, folder / "outside.wav") > 0.7 and not gate.events("floor-granted")
    for _ in range(2):
        began = time.monotonic()
        say_outside(site, 2, wav)
        alice.expect("talker", began, user="gate")
        alice.expect("talker-ended", began, reason="released")
        assert not sent_outside(site, 1, began)
    gate.kill()
    alice.expect("gateway", active=False)
    alice.stop()
    assert share_recorded(wav, folder / "inside.wav") > 0.7


def test_two_gateways_make_no_loop_and_other_calls_stay_inside(field, wav):
    site = field(4, GATES)
    alice = site.start(0, "alice", "--mic", wav)
    gates = [
        site.start(host, user, *FLAGS, "--mic", wav) for host, user in ((1, "gate"), (2, "gate2"))
    ]
    until(lambda: all(len(x.status()["groups"][0]["gateways"]) == 2 for x in (alice, *gates)))
    say_outside(site, 3, wav).wait()
    time.sleep(2)
    alice.send("call", user="gate")
    gates[0].expect("private-call-started")
    for talker in (alice, gates[0]):
        talker.talk()
        time.sleep(1)
        talker.expect("floor-released", talker.send("release"))
    assert alice.events("talker", group="fireground") and not sent_outside(site, 1) + sent_outside(
        site, 2
    )
    alice.send("hang-up")
    began = alice.talk()
    time.sleep(1)
    alice.send("release")
    time.sleep(2)
    assert sent_outside(site, 1, began) and not alice.events("talker", began)


def test_a_mayday_overrides_an_outside_talker_and_is_never_a_strangers(field, folder, wav):
    site = field(3, GATES)
    alice, gate = site.start(0, "alice", "--mic", wav), site.start(1, "gate", *FLAGS)
    gstreamer(
        site,
        2,
        f"audiotestsrc is-live=true ! opusenc ! rtpopuspay ! udpsink host={GROUP} port={PORT}",
    )
    alice.expect("talker", user="gate", call_type="normal")
    began = alice.talk(call_type="emergency")
    until(lambda: sent_outside(site, 1, began))
    alice.send("release")
    began = gate.send("alert")
    time.sleep(2)
    assert not alice.events("talker", began) and not alice.hears()


def test_it_needs_the_right_and_stops_when_that_is_taken_away(field, wav):
    site = field(2, GATES)
    with pytest.raises(RuntimeError, match="lacks the right"):
        site.start(1, "bob", *FLAGS)
    alice, gate = site.start(0, "alice", "--mic", wav), site.start(1, "gate", *FLAGS)
    alice.expect("gateway", active=True)
    fleet_file = (site.fleet.authority / "fleet.toml").read_text()
    site.fleet.issue(fleet_file.replace('["gateway"]', "[]"))
    site.fleet.install("alice")
    gate.expect("warning", about="gateway")
    alice.expect("gateway", active=False)
    gate.expect("talker", alice.talk())
    time.sleep(1)
    assert not sent_outside(site, 1)


def test_it_warns_of_whatever_keeps_speech_from_passing(field):
    site = field(2, GATES)
    gate = site.start(0, "gate", *FLAGS)

    def warnings():
        return gate.status()["devices"]["warnings"]

    def warns_of(words):
        until(lambda: words in warnings().get("gateway", "nothing wrong"))

    gate.send("alert")
    warns_of("emergency")
    gate.send("cancel-alert")
    gate.send("deaffiliate", group="fireground")
    warns_of("left the group")
    gate.send("affiliate", group="fireground")
    warns_of("nothing wrong")
    alice = site.start(1, "alice")
    alice.expect("presence", user="gate")
    alice.send("call", user="gate")
    warns_of("private call")
    alice.send("hang-up")
    coding = "audiotestsrc is-live=true ! mulawenc ! rtppcmupay"
    gstreamer(site, 1, f"{coding} ! udpsink host={GROUP} port={PORT}")
    warns_of("Opus")


def test_once_it_has_left_its_group_no_stranger_brings_it_back_and_no_mayday_leaks(field, wav):
    site = field(3, GATES)
    alice, gate = site.start(0, "alice", "--mic", wav), site.start(1, "gate", *FLAGS)
    alice.expect("gateway", active=True)
    left = gate.send("deaffiliate", group="fireground")
    say_outside(site, 2, wav).wait()
    assert not alice.events("talker") and not gate.status()["groups"][0]["affiliated"]
    alice.expect("gateway", left, active=False)
    gate.expect("talker", alice.talk(call_type="emergency"))
    time.sleep(1)
    assert not sent_outside(site, 1)
    gate.stop()
    back = site.start(1, "gate", *FLAGS).started
    until(lambda: sent_outside(site, 1, back))


def test_of_two_talkers_at_once_the_mayday_is_passed_on(field, folder, wav):
    site = field(3, members("gate") + 'rights = ["gateway", "listen-to-both"]\n')
    fleet_file = (site.fleet.authority / "fleet.toml").read_text()
    heading = "[groups.fireground]\n"
    site.fleet.issue(fleet_file.replace(heading, heading + 'second-talker = "priority"\n'))
    output("sox", "-n", "-r", "48000", folder / "silence.wav", "trim", "0", "5")
    bob = site.start(2, "bob", "--mic", folder / "silence.wav")
    alice, gate = site.start(0, "alice", "--mic", wav), site.start(1, "gate", *FLAGS)
    alice.expect("gateway", active=True)
    bob.talk()
    until(lambda: sent_outside(site, 1))
    began = alice.talk(call_type="emergency")
    time.sleep(2)
    assert sorted(gate.hears()) == ["alice", "bob"]
    # Opus codes Bob's silence in a few octets, so a long payload is Alice's speech.
    spoken = [frame for frame in sent_outside(site, 1, began) if len(frame) > HEADERS + 12 + 20]
    assert len(spoken) > 30
