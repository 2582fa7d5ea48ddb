"""A released handset and this one hear each other on every link. `./dev compat` runs this."""

import signal
import time

import pytest

from conftest import members, released_binary
from rig.air import Channel
from rig.exchange import heard
from rig.handset import Fleet
from rig.sites import Sites, site_users

LIBP2P = ("--transport", "libp2p")


@pytest.mark.parametrize("flags", [(), LIBP2P])
def test_old_and_new_talk_and_alert_after_a_restart_of_either(field, wav, flags):
    site = field(2)
    flags = (*flags, "--mic", wav)
    starts = [
        lambda: site.start_released(0, "alice", *flags),
        lambda: site.start(1, "bob", *flags),
    ]
    team = [start() for start in starts]
    for restarted in (0, 1):
        heard(*team)
        heard(*reversed(team))
        team[restarted].kill()
        team[restarted] = starts[restarted]()
    for sender, receiver in (team, reversed(team)):
        receiver.expect("alert", sender.send("alert"), user=sender.user)


def test_an_old_handset_with_only_ipv6_hears_a_new_one_with_both(field):
    site = field(2)
    site.air.ip(0, "-4 addr flush dev wlan0")
    site.air.sysctl(0, "net/ipv4/conf/wlan0/rp_filter", 2)
    old, new = site.start_released(0, "alice"), site.start(1, "bob")
    heard(old, new)
    heard(new, old)


def test_auto_keeps_to_an_old_hub_on_a_slow_backhaul(field):
    site = field(3)
    site.air.channel = Channel(delay=0.3)
    site.air.cable(1, 2, 1)
    old = site.start_released(0, "alice", *LIBP2P)
    flags = ("--transport", "auto", "--interface", "eth1", "--peer", site.air.address(0))
    new = site.start(1, "bob", *flags)
    since = new.expect("presence", user="alice")["seen"]
    for _ in range(2):
        heard(old, new)
        heard(new, old)
    assert not new.events("path", since + 0.1)


def test_an_old_listener_that_stalls_again_and_again_is_not_left_deaf(field, wav):
    site = field(2)
    old, new = (
        site.start_released(0, "alice", *LIBP2P),
        site.start(1, "bob", *LIBP2P, "--mic", wav),
    )
    heard(new, old)
    for _ in range(12):
        new.talk()
        old.process.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        old.process.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        new.send("release")
    old.expect("alert", new.send("alert"), user="bob")
    assert "gossipsub has given up" in new.log.read_text()


@pytest.mark.parametrize("old_gateways", ["", "b", "ac"])
def test_three_sites_of_old_and_new_merge_if_each_backhaul_has_a_new_end(field, old_gateways):
    users = site_users(6)
    site = field(3 + len(users), members(*users))
    released = Fleet(released_binary(), site.fleet.folder)

    def fleet(user):
        is_old = user[0] in old_gateways if user[1] == "0" else int(user[1]) % 2
        return released if is_old else site.fleet

    sites = Sites(site.air, fleet, users)
    sites.join()
    for talker in (sites.site(0)[1], sites.site(2)[2]):
        others = [handset for handset in sites.handsets if handset is not talker]
        heard(talker, *others)
