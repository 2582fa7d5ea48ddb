"""Relays, libp2p, bridges, and links that come and go."""

import signal
import subprocess
import time

from conftest import BINARY, members, output
from rig.exchange import heard
from rig.flood import handset_frames
from rig.handset import FLEET, Control, Fleet, Handset, until

PORT = "[network]\nport = 24000\n"
LIBP2P = ("--transport", "libp2p")


def test_a_chain_of_five_hops_carries_speech_the_queue_and_an_alert(field, wav):
    site = field(6, members("r1", "r2", "r3", "r4"))
    site.air.in_range = lambda sender, receiver: abs(sender - receiver) == 1
    alice, *_, bob = site.team("alice", "r1", "r2", "r3", "r4", "bob", flags=("--mic", wav))
    alice.talk()
    bob.expect("talker", user="alice", hops=5)
    time.sleep(2)
    bob.expect("floor-queued", bob.send("press"))
    alice.expect("talker", alice.send("release"), user="bob", hops=5)
    burst = bob.expect("talker-ended", user="alice")
    assert burst["packets"] > 30 and burst["lost"] < burst["packets"] / 10
    alice.expect("alert-acknowledged", alice.send("alert"), user="bob")


def test_three_handsets_talk_over_libp2p_in_two_routed_subnets(field, wav):
    site = field(4, PORT)
    air, router = site.air, 3
    air.in_range = lambda sender, receiver: 2 not in (sender, receiver)
    air.ip(2, "link set wlan0 down")
    air.cable(router, 2, 1)
    output(*air.on(router), "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    air.ip(2, "route add 10.77.0.0/24 via 10.88.1.1")
    for host in (0, 1):
        air.ip(host, f"route add 10.88.1.0/24 via {air.address(router)}")
    # Alice and Bob find each other by mDNS; the chief is given Alice's address.
    chief = site.start(2, "chief", *LIBP2P, "--peer", air.address(0), "--mic", wav)
    alice, bob = (site.start(host, user, *LIBP2P) for host, user in enumerate(("alice", "bob")))
    heard(chief, alice, bob)
    heard(bob, alice, chief)
    assert bob.status()["path"] == "infrastructure"
    alice.kill()
    alice = site.start(0, "alice", *LIBP2P)
    heard(chief, alice, bob)
    unicast = (frame[30:34] for host in (0, 1) for frame in handset_frames(air, host))
    assert all(address[0] in (10, 224) for address in unicast)


def test_libp2p_serves_only_the_fleet_and_plays_nothing_old_after_a_stall(field, folder, wav):
    site = field(4, PORT)
    foreign = Fleet(BINARY, folder / "other", FLEET + PORT)
    outsider = Handset(site.air, 3, foreign, "bob", *LIBP2P, "--peer", site.air.address(0))
    alice, bob, chief = site.team("alice", "bob", "chief", flags=(*LIBP2P, "--mic", wav))
    heard(alice, bob, chief)
    bob.process.send_signal(signal.SIGSTOP)
    stalled = alice.talk()
    time.sleep(1.5)
    alice.send("release")
    assert chief.expect("talker-ended", stalled)["packets"] > 50
    time.sleep(1.5)
    bob.process.send_signal(signal.SIGCONT)
    time.sleep(1)
    assert not bob.events("talker", stalled)
    heard(alice, bob)
    status = outsider.status()
    assert (status["path"], status["foreign_frames"], status["peers"]) == ("none", 0, [])
    assert "another fleet's keys" in outsider.expect("warning", about="libp2p")["message"]


def test_two_bridges_join_multicast_and_libp2p_and_make_no_loop(field, wav):
    site = field(4, PORT + members("b1", "b2"))
    site.air.ip(3, "link set wlan0 down")
    for host in (1, 2):
        site.air.cable(3, host, host)
        site.start(host, f"b{host}", "--transport", "auto", "--peer", f"10.88.{host}.1")
    alice, bob = site.start(0, "alice", "--mic", wav), site.start(3, "bob", *LIBP2P, "--mic", wav)
    heard(alice, bob)
    heard(bob, alice)
    time.sleep(3)  # until then, handsets that have just started flood
    site.air.sent.clear()
    pressed = bob.talk()
    time.sleep(2)
    bob.send("release")
    packets = alice.expect("talker-ended", pressed + 1)["packets"]
    on_the_radio = sum(len(handset_frames(site.air, host)) for host in range(3))
    assert 50 < packets <= on_the_radio < 3 * packets


def test_a_handset_on_two_interfaces_bridges_them(field):
    site = field(3)
    site.air.cable(1, 2, 1)
    site.start(1, "chief", "--interface", "wlan0", "--interface", "eth1")
    alice, bob = site.start(0, "alice"), site.start(2, "bob", "--interface", "eth1")
    heard(alice, bob, hops=2)
    heard(bob, alice, hops=2)


def test_the_path_changes_in_mid_call_returns_by_itself_and_can_be_forced(field, wav):
    site = field(2, PORT + '[defaults]\nrights = ["choose-path"]\n')
    site.air.cable(0, 1, 1)
    bob = site.start(1, "bob", "--transport", "auto")
    alice = site.start(0, "alice", "--transport", "auto", "--peer", "10.88.1.2", "--mic", wav)
    alice.expect("path", path="infrastructure")
    alice.talk()
    for state, path in (("down", "direct"), ("up", "infrastructure")):
        until(lambda: bob.hears() == ["alice"])
        site.air.ip(1, f"link set eth1 {state}")
        until(lambda path=path: alice.status()["path"] == bob.status()["path"] == path)
    alice.expect("path", alice.send("direct-path", on=True), path="direct")
    time.sleep(1)
    until(lambda: bob.hears() == ["alice"])
    assert not alice.events("floor-revoked")
    alice.stop()
    log = site.fleet.audit(alice.state).stdout
    assert ' link name="libp2p" up=false' in log and ' path path="direct"' in log


def test_a_handset_starts_with_no_network_and_hears_after_each_of_30_new_interfaces(field):
    site = field(2)
    site.air.ip(1, "link set wlan0 down")
    alice, bob = site.start(0, "alice"), site.start(1, "bob")
    assert "waiting for it" in bob.expect("warning", about="link 0")["message"]
    for number in range(30):
        site.air.replug(1, f"10.77.0.{100 + number % 2}")
        heard(alice, bob)
    heard(bob, alice)


def test_link_local_addresses_of_either_ip_version_will_do(field):
    site = field(3)
    for host in (0, 1):
        site.air.ip(host, "-4 addr flush dev wlan0")
    site.air.ip(1, "addr add 169.254.7.1/16 dev wlan0")
    alice, bob = site.start(0, "alice"), site.start(1, "bob")
    heard(alice, bob)
    site.air.ip(0, "addr add 169.254.7.2/16 dev wlan0")
    heard(bob, alice)
    assert any(frame[12:14] == b"\x86\xdd" and frame[20] == 17 for _, _, frame in site.air.sent)


def test_an_ipv6_only_handset_and_a_dual_stack_one_hear_each_other(field):
    site = field(2)
    site.air.ip(0, "-4 addr flush dev wlan0")
    alice, bob = site.start(0, "alice"), site.start(1, "bob", "--ip-version", "6")
    heard(alice, bob)
    heard(bob, alice)
    stray = [BINARY, "run", "--state-dir", site.fleet.state("chief"), "--peer", "10.77.0.9"]
    refused = site.air.spawn(1, stray, stderr=subprocess.PIPE)
    assert b"--transport" in refused.communicate()[1]


def test_libp2p_carries_the_first_word_after_a_minute_of_silence(field, wav):
    alice, bob = field(2, PORT).team("alice", "bob", flags=(*LIBP2P, "--mic", wav))
    time.sleep(61)
    alice.talk()
    time.sleep(1)
    alice.send("release")
    ended = bob.expect("talker-ended", user="alice")
    assert ended["lost"] == 0 and ended["packets"] >= 50


def test_with_no_interface_named_it_moves_to_the_best_that_comes_up(field):
    site = field(3)
    site.air.cable(0, 2, 1)
    site.air.ip(0, "link set wlan0 down")
    state = site.fleet.state("alice")
    site.air.spawn(0, [BINARY, "run", "--state-dir", state, "--mic", "none", "--speaker", "none"])
    alice, bob = Control(state / "control.sock"), site.start(1, "bob")
    until(lambda: alice.status()["devices"]["links"] == {"eth1": True})
    site.air.ip(0, "link set wlan0 up")
    heard(bob, alice)
