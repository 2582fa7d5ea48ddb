"""802.11s and batman-adv, each in a chain of three."""

import collections
import time

import pytest

from lab import fleet, machine, manual
from lab.hosts import assert_heard, hops, meet
from lab.machine import until
from lab.radios import data_frames


@pytest.fixture
def chain(laptop):
    hosts = [laptop(user) for user in fleet.USERS]
    for host, mask in zip(hosts, (1, 3, 2), strict=True):
        host.radio.reach(mask)
    return hosts


def test_in_an_802_11s_mesh_only_the_handsets_relay(chain):
    alice, bob, chief = chain
    for host in chain:
        host.follow(manual.commands("wifi.md", "802.11s"))
    assert "type mesh point" in alice.as_root("iw dev wlan0 info")
    until(lambda: hops(alice.handset) == {"bob": 1, "chief": 2}, "a chain")
    with data_frames() as frames:
        assert_heard(alice.handset, bob.handset, chief.handset)
    assert {(frame.mbit_s, frame.priority) for frame in frames} == {(fleet.MULTICAST_MBIT_S, 0)}
    # If the mesh forwarded too, the radio in the middle would send each frame twice.
    sent = collections.Counter(frame.sender for frame in frames)
    talker, relay = (host.as_root("cat /sys/class/net/wlan0/address").strip() for host in chain[:2])
    assert 20 <= sent[relay] < 1.5 * sent[talker], sent
    assert_heard(chief.handset, alice.handset)
    assert not machine.failures(alice.type("talkaround doctor --json").stdout)


def test_batman_adv_carries_speech_without_its_half_minute_of_silence(chain):
    alice, bob, chief = chain
    for host in chain:
        began = time.monotonic()
        host.follow(manual.commands("wifi.md", "batman-adv"))
    meet(alice.handset, bob.handset, chief.handset)
    # This is the guest's own time, which does not depend on the host's load.
    assert time.monotonic() - began < 25
    assert hops(alice.handset) == {"bob": 1, "chief": 1}
    assert_heard(alice.handset, bob.handset, chief.handset)
    assert alice.handset.status()["channel_kbit_s"] == fleet.MULTICAST_MBIT_S * 1000

    bob.stop()
    assert bob.start("talkaround run --no-relay").status()["devices"]["links"] == {"bat0": True}
    assert_heard(chief.handset, bob.handset, alice.handset)
