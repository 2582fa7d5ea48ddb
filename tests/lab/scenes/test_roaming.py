"""Two WPA2 access points on one bridge, and two stations."""

import re
import time

import pytest

from lab import machine
from lab.hosts import assert_heard, meet
from lab.machine import until
from lab.radios import Radio, link, start_access_point, start_supplicant


@pytest.fixture
def stations(laptop):
    building = laptop("chief")
    Radio(building, name="wlan1")
    building.as_root("ip link add br0 up type bridge")
    start_access_point(building, "wlan0", channel=1)
    start_access_point(building, "wlan1", channel=6)
    alice, bob = laptop("alice"), laptop("bob")
    for host in (alice, bob):
        start_supplicant(host)
        host.start()
    meet(alice.handset, bob.handset)
    return alice, bob


def test_a_listener_roams_in_mid_burst_and_hears_the_rest(stations):
    alice, bob = stations
    assert_heard(alice.handset, bob.handset)
    known = re.findall(r"^(\S+).*station$", bob.as_root("wpa_cli -i wlan0 scan_results"), re.M)
    (other,) = (bssid for bssid in known if bssid not in link(bob))

    pressed = alice.handset.talk()
    bob.handset.expect("talker", pressed)
    bob.as_root(f"wpa_cli -i wlan0 roam {other}")
    # iw asks the kernel twice, and fails if the station moves between the two questions.
    until(lambda: f"bssid={other}" in bob.as_root("wpa_cli -i wlan0 status"))
    time.sleep(2)
    assert bob.handset.hears() == ["alice"]
    alice.handset.send("release")
    bob.handset.expect("talker-ended", pressed, reason="released")
    assert_heard(bob.handset, alice.handset)


def test_a_station_that_loses_its_access_point_says_so_and_recovers(stations):
    alice, bob = stations
    bob.as_root("ip link add docker0 up type dummy; ip address add 198.51.100.1/24 dev docker0")
    bob.as_root("wpa_cli -i wlan0 disconnect")
    until(lambda: "link 0" in machine.warnings(bob.handset))
    assert not any(bob.handset.status()["devices"]["links"].values())
    assert machine.failures(bob.type("talkaround doctor --json", check=False).stdout)

    bob.as_root("wpa_cli -i wlan0 reconnect")
    until(lambda: not machine.warnings(bob.handset))
    assert_heard(alice.handset, bob.handset)
