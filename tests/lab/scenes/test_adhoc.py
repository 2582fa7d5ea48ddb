"""`talkaround network up` and its manual equivalent, with no network manager."""

import json
import time

from lab import fleet, machine, manual
from lab.hosts import assert_heard, hops, meet
from lab.machine import until
from lab.radios import MESH, STATION, Radio, data_frames, link

UP = manual.commands("wifi.md", "Ad hoc")
# A handset whose link has just come up may not know all its neighbours, so it relays every frame.
RELAYS_EVERYTHING_FOR_S = 3


def settings(host):
    """Everything about the radio that `network up` changes."""
    return host.as_root(
        """iw dev wlan0 info | grep type; iw dev wlan0 get power_save; iw reg get | grep country
        cat /sys/class/net/wlan0/flags /sys/class/net/wlan0/phy80211/rfkill*/soft
        cat /proc/sys/net/ipv6/conf/wlan0/addr_gen_mode"""
    )


def by_hand(host):
    """The manual's commands for a radio without `network up`, with the fleet's own cell."""
    cell = json.loads(host.type("talkaround network show --json").stdout)
    example = "talkaround-1a2b3c4d 2437 fixed-freq 02:5e:6f:70:81:92"
    real = f"{cell['name']} {cell['frequency_mhz']} fixed-freq {cell['cell_id']}"
    return [line.replace(example, real) for line in manual.commands("wifi.md", "By hand")]


def test_one_command_makes_a_cell_in_which_handsets_relay(laptop):
    hosts = alice, bob, chief = [laptop(user) for user in fleet.USERS]
    for host, mask in zip(hosts, (1, 3, 2), strict=True):
        host.radio.reach(mask)
        host.follow(UP)
    cell = json.loads(alice.type("talkaround network show --json").stdout)
    for host in hosts:
        assert f"Joined IBSS {cell['cell_id']}" in link(host) and cell["name"] in link(host)
        assert f"freq: {fleet.FREQUENCY_MHZ}" in link(host)
    assert f"country {fleet.COUNTRY}" in settings(alice)

    until(lambda: hops(alice.handset) == {"bob": 1, "chief": 2}, "a chain")
    with data_frames() as frames:
        assert_heard(alice.handset, bob.handset, chief.handset)
    assert len(frames) > 40
    assert {(frame.mbit_s, frame.priority) for frame in frames} == {(fleet.MULTICAST_MBIT_S, 0)}
    assert not machine.failures(alice.type("talkaround doctor --json").stdout)


def test_speech_goes_by_unicast_and_is_relayed_only_to_a_listener(laptop):
    hosts = alice, bob, chief = [laptop(user) for user in fleet.USERS]
    for host, mask in zip(hosts, (1, 3, 2), strict=True):
        host.radio.reach(mask)
        # A handset assumes the lowest rate of a radio that was set up by hand.
        host.follow(by_hand(host))
    until(lambda: hops(alice.handset) == {"bob": 1, "chief": 2}, "a chain")
    time.sleep(RELAYS_EVERYTHING_FOR_S)
    bobs_radio = bob.as_root("cat /sys/class/net/wlan0/address").strip()

    def relayed_and_unicast(*listeners):
        with data_frames() as multicast, data_frames(multicast=False) as unicast:
            assert_heard(alice.handset, *listeners)
        senders = [frame.sender for frame in multicast + unicast if frame.is_speech]
        return senders.count(bobs_radio), sum(frame.is_speech for frame in unicast)

    relayed, _ = relayed_and_unicast(bob.handset, chief.handset)
    chief.handset.send("deaffiliate", group="fireground")
    until(lambda: [peer["groups"] for peer in alice.handset.status()["peers"]][-1] == [])
    spared, unicast = relayed_and_unicast(bob.handset)
    assert relayed >= 40 and spared == 0 and unicast >= 20, (relayed, spared, unicast)


def test_a_running_handset_learns_the_rate_and_forgets_it_again(laptop):
    alice = laptop("alice")
    handset = alice.start()
    assert handset.status()["channel_kbit_s"] == 1000
    alice.type("sudo talkaround network up")
    until(lambda: handset.status()["channel_kbit_s"] == fleet.MULTICAST_MBIT_S * 1000)
    alice.type("sudo talkaround network down")
    until(lambda: handset.status()["channel_kbit_s"] == 1000)


def test_down_restores_what_was_there_before_the_first_up(laptop):
    alice = laptop("alice")
    for arrange in (
        "ip link set wlan0 addrgenmode none up; iw dev wlan0 set power_save on; iw reg set US",
        "ip link set wlan0 down; rfkill block wlan",
    ):
        alice.as_root(arrange)
        until(lambda: "country US" in settings(alice))
        before = settings(alice)
        for flags in ("", "--mesh", ""):
            assert not alice.type(f"sudo talkaround network up {flags}").stderr
        assert "Power save: off" in settings(alice) and "Joined IBSS" in link(alice)
        assert "fe80::" in alice.as_root("ip address show wlan0")
        assert "Restored wlan0" in alice.type("sudo talkaround network down").stdout
        assert settings(alice) == before
    assert "Nothing to restore" in alice.type("sudo talkaround network down").stdout


def test_a_radio_that_dropped_out_is_reported_and_up_brings_it_back(laptop):
    alice, bob = laptop("alice"), laptop("bob")
    alice.follow(UP)
    bob.follow(UP)
    meet(alice.handset, bob.handset)
    bob.as_root("ip link set wlan0 down; ip link set wlan0 up")
    until(lambda: "link 0" in machine.warnings(bob.handset))
    assert "wlan0 has dropped out" in bob.type("talkaround network show").stdout
    failures = machine.failures(bob.type("talkaround doctor --json", check=False).stdout)
    assert any("network up" in failure["remedy"] for failure in failures), failures
    back = time.monotonic()
    bob.type("sudo talkaround network up")
    bob.handset.expect("recovered", back, about="link 0")
    assert_heard(alice.handset, bob.handset)


def test_each_refusal_names_its_cause_and_leaves_the_radio_alone(hwsim, host):
    alice = host("alice")

    def refusal(line):
        done = alice.type(line, check=False)
        assert done.returncode == 1
        return done.stderr

    assert "no Wi-Fi radio" in refusal("sudo talkaround network up")
    Radio(alice, modes=STATION)
    before = settings(alice)
    assert "with sudo" in refusal("talkaround network up")
    said = refusal("sudo talkaround network up")
    assert "the chip of wlan0 has no ad hoc mode" in said and "access point" in said
    Radio(alice, modes=STATION | MESH, name="wlan1")
    assert "network up --mesh" in refusal("sudo talkaround network up --interface wlan1")
    assert 'no Wi-Fi interface called "lo"' in refusal("sudo talkaround network up --interface lo")
    assert settings(alice) == before

    assert "wlan1 is in" in alice.type("sudo talkaround network up --mesh").stdout
    alice.type("sudo talkaround network down")
    Radio(alice, name="wlan2")
    assert "wlan1, wlan2" in refusal("sudo talkaround network up --mesh")


def test_a_channel_that_the_country_forbids_is_refused_and_undone(laptop):
    alice = laptop("alice")
    alice.as_root("ip link set wlan0 up")
    before = settings(alice)
    done = alice.type(f"sudo talkaround network up --state-dir {fleet.FORBIDDEN}", check=False)
    assert f"may not start a cell at {fleet.FREQUENCY_MHZ} MHz" in done.stderr
    assert done.returncode == 1 and settings(alice) == before


def test_a_radio_set_up_by_hand_meets_the_others(laptop):
    alice, bob = laptop("alice"), laptop("bob")
    alice.follow(UP)
    bob.follow(by_hand(bob))
    meet(alice.handset, bob.handset)
    assert_heard(alice.handset, bob.handset)
    assert_heard(bob.handset, alice.handset)
