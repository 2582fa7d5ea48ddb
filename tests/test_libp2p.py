"""A libp2p link that says "up" carries frames, however slow, lossy or wide the network."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from conftest import members, output
from rig.air import Channel
from rig.exchange import heard
from rig.handset import until
from rig.sites import Sites, site_users
from rig.sound import READINGS, speech

LIBP2P = ("--transport", "libp2p")


def warning(handset):
    return handset.status()["devices"]["warnings"].get("libp2p")


@pytest.mark.parametrize(("round_trip_ms", "loss"), [(20, 0.1), (200, 0), (600, 0.05)])
def test_auto_keeps_to_a_slow_or_lossy_backhaul_and_speech_crosses_it(
    field, wav, round_trip_ms, loss
):
    """The air is the backhaul. Each handset's radio is a cable to a host with no handset."""
    site = field(3)
    site.air.channel = Channel(delay=round_trip_ms / 2000, loss=loss)
    for host in (0, 1):
        site.air.cable(host, 2, host)
    auto = ("--transport", "auto", "--mic", wav)
    bob = site.start(1, "bob", *auto, "--interface", "eth1")
    alice = site.start(0, "alice", *auto, "--interface", "eth0", "--peer", site.air.address(1))
    alice.expect("presence", user="bob")
    bob.expect("presence", user="alice")
    pressed = alice.talk()
    bob.expect("talker", pressed)
    time.sleep(2)
    ended = bob.expect("talker-ended", alice.send("release"))
    assert ended["packets"] > 40 and ended["lost"] <= 3 * loss * ended["packets"]
    alice.expect("alert", bob.send("alert"), user="bob")
    assert not alice.events("path", pressed) and not bob.events("path", pressed)


def test_a_listener_that_stalls_again_and_again_hears_on_and_misses_no_alert(field, wav):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=(*LIBP2P, "--mic", wav))
    began = time.monotonic()
    for _ in range(6):
        bob.expect("talker", alice.talk())
        bob.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        bob.process.send_signal(signal.SIGCONT)
        bob.expect("talker-ended", alice.send("release"))
    bob.process.send_signal(signal.SIGSTOP)
    alice.talk()
    alice.send("alert")
    time.sleep(0.5)
    bob.process.send_signal(signal.SIGCONT)
    bob.expect("alert", user="alice")
    assert not alice.events("link", began) and not bob.events("link", began)


def test_speech_builds_no_long_queue_before_an_alert_on_a_path_too_slow_for_it(field, folder):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=(*LIBP2P, "--mic", speech(folder, READINGS)))
    site.air.throttle(0, "64kbit")
    tc = [*site.air.on(0), "tc", "-s", "-j", "qdisc"]
    alice.talk()
    queued = []
    for _ in range(16):
        time.sleep(0.5)
        queued.append(json.loads(output(*tc, "show", "dev", "wlan0"))[0]["backlog"])
    assert 0 < max(queued) < 40_000
    bob.expect("alert", alice.send("alert"), user="alice")


def test_a_link_that_works_one_way_is_down_at_both_ends_until_it_is_mended(field):
    site = field(2)
    team = site.team("alice", "bob", flags=LIBP2P)
    for deaf in (0, 1):
        broken = time.monotonic()
        site.air.in_range = lambda sender, receiver, deaf=deaf: receiver != deaf
        for handset in team:
            handset.expect("warning", broken, about="libp2p", message="no libp2p peer answers")
            assert handset.status()["devices"]["links"] == {"libp2p": False}
        site.air.in_range = lambda sender, receiver: True
        for handset in team:
            handset.expect("recovered", broken, about="libp2p")
        heard(team[deaf], team[1 - deaf])


def test_a_third_handset_carries_speech_round_a_link_that_breaks_in_mid_burst(field, wav):
    site = field(3)
    alice, bob, _ = site.team("alice", "bob", "chief", flags=(*LIBP2P, "--mic", wav))
    for _ in range(2):
        heard(alice, bob)
        pressed = alice.talk()
        bob.expect("talker", pressed)
        site.air.in_range = lambda sender, receiver: {sender, receiver} != {0, 1}
        time.sleep(2)
        until(lambda: bob.hears() == ["alice"])
        bob.expect("talker-ended", alice.send("release"))
        heard(bob, alice)
        site.air.in_range = lambda sender, receiver: True
    assert not bob.events("link", pressed)


def test_a_handset_whose_clock_says_1970_dials_and_is_dialled(field):
    site = field(3)
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    clockless = os.environ | {
        "LD_PRELOAD": str(library),
        "FAKETIME": "@1970-01-02 00:00:00",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    site.air.in_range = lambda sender, receiver: 1 in (sender, receiver)
    alice = site.start(0, "alice", *LIBP2P)
    flags = (*LIBP2P, "--peer", site.air.address(0), "--mic", "none", "--speaker", "none")
    bob = site.start(1, "bob", *flags, env=clockless)
    chief = site.start(2, "chief", *LIBP2P, "--peer", site.air.address(1))
    heard(chief, alice, bob)
    assert bob.log.read_text().startswith("1970")


def test_24_handsets_on_three_routed_sites_merge_and_a_gateway_tells_of_a_lost_site(field):
    users = site_users(8)
    site = field(3 + len(users), members(*users))
    site.air.channel = Channel(delay=0.1, loss=0.02)
    sites = Sites(site.air, site.fleet, users)
    sites.join()
    farthest = sites.site(2)[-1]
    for talker in (sites.site(0)[-1], farthest):
        heard(talker, *(handset for handset in sites.handsets if handset is not talker))

    gateway = sites.site(1)[0]
    site.air.in_range = lambda sender, receiver: 2 not in (sender, receiver)
    until(lambda: "10.99.2.2" in (warning(gateway) or ""))
    assert gateway.status()["path"] == "infrastructure"
    raised = farthest.send("alert")
    site.air.in_range = lambda sender, receiver: True
    for handset in sites.handsets[:-1]:
        handset.expect("alert", raised, user=farthest.user)
    until(lambda: not warning(gateway))
