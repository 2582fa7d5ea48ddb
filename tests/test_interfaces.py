"""Which interface a handset uses, and what it says when that cannot carry frames."""

import json
import subprocess
import time

from conftest import BINARY
from rig.exchange import heard
from rig.handset import Control, until

DEAF_AND_MUTE = ["--mic", "none", "--speaker", "none"]


def start_unnamed(site, host, user):
    """A handset that is left to choose its interface."""
    state = site.fleet.state(user)
    process = site.air.spawn(host, [BINARY, "run", "--state-dir", state, *DEAF_AND_MUTE])
    handset = Control(state / "control.sock", lambda: process.poll() is not None)
    handset.user = user
    return handset


def links(handset):
    return handset.status()["devices"]["links"]


def link_warning(handset):
    return handset.status()["devices"]["warnings"].get("link 0", "")


def ipv6_senders(air):
    """The hosts that have sent UDP over IPv6."""
    return {host for _, host, frame in air.sent if frame[12:14] == b"\x86\xdd" and frame[20] == 17}


def test_a_bridged_radio_is_used_through_its_bridge_whether_named_or_not(field):
    site = field(3)
    for host in (0, 1):
        for words in ("link add br0 type bridge", "link set wlan0 master br0", "link set br0 up"):
            site.air.ip(host, words)
        site.air.ip(host, "-4 addr flush dev wlan0")
        site.air.ip(host, f"addr add {site.air.address(host)}/24 dev br0")
    site.air.cable(0, 2, 1)
    alice, bob = start_unnamed(site, 0, "alice"), site.start(1, "bob", "--interface", "wlan0")
    heard(alice, bob)
    heard(bob, alice)
    assert links(alice) == links(bob) == {"br0": True}

    site.air.ip(0, "link set eth1 master br0")
    site.air.ip(0, "link set wlan0 down")
    until(lambda: link_warning(alice).startswith("wlan0 is down; only handsets on the other ports"))
    assert links(alice) == {"br0": True}


def test_an_address_label_is_no_second_interface(field):
    site = field(2)
    for host in (0, 1):
        site.air.ip(host, "-4 addr flush dev wlan0")
        site.air.ip(host, f"addr add 169.254.7.{host + 1}/16 label wlan0:avahi dev wlan0")
    alice, bob = start_unnamed(site, 0, "alice"), site.start(1, "bob", "--interface", "wlan0:avahi")
    heard(alice, bob)
    heard(bob, alice)
    assert links(alice) == links(bob) == {"wlan0": True}


def test_a_lost_radio_is_a_warning_and_a_containers_bridge_never_stands_in_for_it(field):
    site = field(2)
    for words in (
        "link add br-5f2c1a9be0d4 type bridge",
        "link add veth1 type veth peer name veth2",
        "link set veth1 master br-5f2c1a9be0d4 up",
        "link set veth2 up",
        "addr add 10.66.0.1/24 dev br-5f2c1a9be0d4",
        "link set br-5f2c1a9be0d4 up",
    ):
        site.air.ip(0, words)
    alice = start_unnamed(site, 0, "alice")
    until(lambda: links(alice) == {"wlan0": True})
    site.air.ip(0, "link set wlan0 down")
    until(lambda: link_warning(alice) == "wlan0 is down; waiting for it")
    assert (links(alice), alice.status()["path"]) == ({"wlan0": False}, "none")

    site.air.cable(0, 1, 1)
    for _ in range(2):
        site.air.ip(0, "link set wlan0 down")
        until(lambda: links(alice) == {"eth1": True})
        assert link_warning(alice) == "wlan0 is down; only handsets on eth1 can hear you"
        site.air.ip(0, "link set wlan0 up")
        until(lambda: links(alice) == {"wlan0": True} and not link_warning(alice))

    for words in ("link set eth1 down", "link set eth1 name wlan1", "link set wlan1 up"):
        site.air.ip(0, words)
    site.air.ip(0, "link set wlan0 down")
    until(lambda: links(alice) == {"wlan1": True})
    assert link_warning(alice) == "wlan0 is down; only handsets on wlan1 can hear you"


def test_a_link_is_down_while_its_address_is_tentative_or_it_cannot_send(field):
    site = field(2)
    site.air.ip(0, "link set wlan0 down")
    site.air.ip(0, "-4 addr flush dev wlan0")
    site.air.sysctl(0, "net/ipv6/conf/wlan0/dad_transmits", 1000)
    site.air.ip(0, "link set wlan0 up")
    alice, bob = site.start(0, "alice"), site.start(1, "bob")
    until(lambda: "tentative" in link_warning(alice))
    assert (links(alice), alice.status()["path"]) == ({"wlan0": False}, "none")
    site.air.ip(0, "addr add fe80::1/64 dev wlan0 nodad")
    heard(alice, bob)

    for _ in range(2):
        site.air.ip(0, "-6 route del multicast ff00::/8 dev wlan0 table local")
        until(lambda: link_warning(alice).startswith("cannot send"))
        assert links(alice) == {"wlan0": False}
        site.air.ip(0, "-6 route add multicast ff00::/8 dev wlan0 table local")
        until(lambda: links(alice) == {"wlan0": True})
        heard(alice, bob)


def test_a_link_whose_interface_takes_no_more_frames_is_down(field, wav):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=("--mic", wav))
    site.air.throttle(0, "8bit")
    alice.talk()
    until(lambda: "takes no more frames" in link_warning(alice))
    assert links(alice) == {"wlan0": False}
    alice.send("release")
    site.air.throttle(0, None)
    until(lambda: links(alice) == {"wlan0": True})
    heard(alice, bob)


def test_frames_go_in_both_ip_versions_only_where_a_neighbour_needs_that(field):
    site = field(3)
    site.air.in_range = lambda sender, receiver: abs(sender - receiver) == 1
    site.air.ip(2, "-4 addr flush dev wlan0")
    # With this filter, as on most distributions, a host without IPv4 hears nothing in IPv4.
    site.air.sysctl(2, "net/ipv4/conf/wlan0/rp_filter", 2)
    alice, bob = site.team("alice", "bob")
    heard(bob, alice)
    assert not ipv6_senders(site.air)
    chief = site.start(2, "chief")
    heard(chief, bob, alice)
    heard(bob, chief, alice)
    heard(alice, chief, hops=2)
    time.sleep(0.5)  # Alice has heard Bob's copies by now, and must not have taken to copying
    heard(alice, bob)
    assert ipv6_senders(site.air) == {1, 2}


def test_a_handset_without_ipv6_and_one_told_to_send_in_ipv6_hear_each_other(field):
    site = field(2)
    site.air.sysctl(0, "net/ipv6/conf/wlan0/disable_ipv6", 1)
    site.air.ip(1, "addr add fe80::2/64 dev wlan0 nodad")
    alice, bob = site.start(0, "alice"), site.start(1, "bob", "--ip-version", "6")
    heard(alice, bob)
    heard(bob, alice)
    assert ipv6_senders(site.air) == {1}


def test_the_doctor_has_a_remedy_for_each_reason_that_an_interface_is_not_up(field):
    site = field(2)
    state = site.fleet.state("alice")

    def remedy(*flags, blocked=None):
        """The machine has no radio, so files stand in for a blocked one's rfkill switch."""
        switch = "/sys/class/net/wlan0/phy80211/rfkill3"
        script = f"mount -t tmpfs none /sys/class/net; mkdir -p {switch}; "
        for how in ("soft", "hard"):
            script += f"echo {int(how == blocked)} >{switch}/{how}; "
        command = ["unshare", "--mount", "sh", "-ec", script + 'exec "$@"', "sh", BINARY, "doctor"]
        command += ["--json", "--state-dir", state, *DEAF_AND_MUTE, *flags]
        doctor = site.air.spawn(0, command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        checks = json.loads(doctor.communicate()[0])
        (failed,) = [check for check in checks if check["verdict"] == "failed"]
        return failed["remedy"]

    site.air.ip(0, "link set wlan0 down")
    assert remedy() == "`ip link set wlan0 up`"
    assert "rfkill unblock" in remedy(blocked="soft")
    assert "switch" in remedy("--interface", "wlan0", blocked="hard")
    site.air.ip(0, "link add wlan1 type veth peer name eth1")
    site.air.ip(0, "link set wlan1 up")
    assert "join a cell" in remedy()
    site.air.ip(0, "link set wlan1 down")
    site.air.ip(0, "link set eth1 up")
    assert "cable" in remedy("--interface", "eth1")
