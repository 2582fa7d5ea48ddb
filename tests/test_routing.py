"""Frames go only towards listeners, and by unicast where that is cheaper or multicast fails."""

import time

from conftest import in_a_line, members
from rig.air import Air
from rig.airtime import is_multicast
from rig.exchange import heard
from rig.flood import HEADERS
from rig.handset import until

OUTSIDERS = "".join(f'[users.{user}]\ngroups = ["command"]\n' for user in ("x1", "x2", "x3"))


def speech_frames(air: Air, since, host=None):
    """The fifth octet of a link frame is its class, and speech is the first."""
    sent = (frame for at, sender, frame in air.sent if at >= since and host in (None, sender))
    udp = (frame for frame in sent if frame[12:14] == b"\x08\x00" and frame[23] == 17)
    return [frame for frame in udp if frame[HEADERS + 4 : HEADERS + 5] == b"\0"]


def assert_whole(listener, since, talker):
    burst = listener.expect("talker-ended", since, user=talker)
    assert burst["reason"] == "released" and burst["packets"] > 20, burst
    assert burst["lost"] <= burst["packets"] / 4, burst


def burst(talker, *listeners, **arguments):
    pressed = talker.talk(**arguments)
    time.sleep(1.5)
    talker.send("release")
    for listener in listeners:
        assert_whole(listener, pressed, talker.user)
    return pressed


def test_outsiders_relay_only_as_far_as_someone_listens(field, wav):
    site = field(5, OUTSIDERS)
    site.air.in_range = in_a_line
    alice, _, bob, _, far = site.team("alice", "x1", "bob", "x2", "x3", flags=("--mic", wav))
    # A handset relays everything for its first three seconds.
    time.sleep(3)
    pressed = burst(alice, bob)
    relayed = [len(speech_frames(site.air, pressed, host)) for host in range(1, 5)]
    assert relayed[0] > 20 and relayed[1:] == [0, 0, 0], relayed

    far.expect("private-call-started", bob.send("call", user="x3"))
    called = burst(bob, far)
    assert not speech_frames(site.air, called, 1)
    far.expect("private-call-ended", bob.send("hang-up"))

    bob.send("deaffiliate", group="fireground")
    until(lambda: alice.status()["nobody_hears"] == "nobody-in-reach")
    burst(alice, bob, call_type="emergency")


def test_few_listeners_get_unicast_and_one_that_dies_is_soon_left_out(field, wav):
    site = field(4, members("dan"))
    alice, bob, chief, dan = site.team("alice", "bob", "chief", "dan", flags=("--mic", wav))
    heard(alice, bob, chief, dan)
    pressed = burst(alice, bob, chief, dan)
    multicast = [is_multicast(frame) for frame in speech_frames(site.air, pressed, 0)]
    assert 5 < multicast.count(True) < multicast.count(False) / 2

    pressed = alice.talk()
    dan.expect("talker", pressed)
    dan.kill()
    time.sleep(1)
    later = time.monotonic()
    time.sleep(1.5)
    alice.send("release")
    to_dan = [
        frame
        for frame in speech_frames(site.air, later, 0)
        if frame[30:34] == bytes([10, 77, 0, 4])
    ]
    assert len(to_dan) <= 3
    assert_whole(bob, pressed, "alice")
    dan = site.start(3, "dan")
    dan.expect("presence", user="alice")
    burst(alice, bob, chief, dan)


def test_a_listener_that_unicast_cannot_reach_loses_nothing(field, wav):
    site = field(3)
    site.air.passes = lambda receiver, frame: receiver != 1 or is_multicast(frame)
    alice, bob, _ = site.team("alice", "bob", "chief", flags=("--mic", wav))
    pressed = burst(alice, bob)
    assert bob.expect("talker-ended", pressed)["lost"] == 0


def test_no_unicast_sends_none_and_is_sent_none(field, wav):
    site = field(2)
    alice = site.start(0, "alice", "--mic", wav, "--no-unicast")
    bob = site.start(1, "bob", "--mic", wav)
    alice.expect("presence", user="bob")
    pressed = burst(alice, bob)
    burst(bob, alice)
    assert all(is_multicast(frame) for frame in speech_frames(site.air, pressed))


def test_a_call_goes_on_when_the_network_begins_to_drop_multicast(field, wav):
    site = field(3)
    alice, bob, chief = site.team("alice", "bob", "chief", flags=("--mic", wav))
    heard(alice, bob, chief)
    pressed = alice.talk()
    time.sleep(0.5)
    # ARP is broadcast, and such networks still pass it.
    site.air.passes = lambda _, frame: not is_multicast(frame) or frame[12:14] == b"\x08\x06"
    time.sleep(2)
    bob.expect("floor-queued", bob.send("press"))
    released = alice.send("release")
    assert_whole(chief, pressed, "alice")
    chief.expect("talker", released, user="bob")
    bob.send("release")
    time.sleep(12)
    assert not alice.events("presence", in_reach=False)
    burst(chief, alice, bob)
    alice.expect("alert-acknowledged", alice.send("alert"), user="bob")
