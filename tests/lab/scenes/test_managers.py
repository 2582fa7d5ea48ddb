"""`network up` takes a radio from NetworkManager, and `down` gives it back."""

import pytest

from lab import machine, manual
from lab.hosts import assert_heard, meet
from lab.machine import until
from lab.radios import PASSPHRASE, link, start_access_point, start_supplicant

UP = manual.commands("wifi.md", "Ad hoc")
(DOWN,) = manual.commands("wifi.md", "Giving the radio back")


@pytest.fixture
def bob(laptop):
    """He is in the fleet's cell, and an access point is in reach too."""
    start_access_point(laptop("chief"), "wlan0", channel=1)
    bob = laptop("bob")
    bob.follow(UP)
    return bob


@pytest.fixture
def alice(bob, laptop):
    """Her laptop is the guest itself, where NetworkManager can run."""
    yield laptop("alice", apart=False)
    print(machine.sh("journalctl --lines=40 --output=cat -u NetworkManager -u wpa_supplicant"))
    machine.sh(
        """systemctl stop NetworkManager wpa_supplicant
        rm -rf /etc/NetworkManager/system-connections/* /run/NetworkManager"""
    )


def state():
    return machine.sh("nmcli --get-values GENERAL.STATE device show wlan0")


def test_network_manager_lets_go_and_returns_to_its_connection(alice, bob):
    machine.sh(
        f"""systemctl start NetworkManager
        nmcli connection add type wifi con-name station ssid station autoconnect no \
            wifi-sec.key-mgmt wpa-psk wifi-sec.psk '{PASSPHRASE}' \
            ipv4.method manual ipv4.addresses 192.0.2.1/24"""
    )
    until(lambda: "(disconnected)" in state())
    machine.sh("nmcli connection up station")
    alice.start()
    for restart in (False, True):
        assert not alice.type(UP[0]).stderr
        if restart:
            machine.sh("systemctl restart NetworkManager; nm-online --wait-for-startup --quiet")
        assert "unmanaged" in state()
        until(lambda: not machine.warnings(alice.handset))
        assert_heard(alice.handset, bob.handset)
        assert_heard(bob.handset, alice.handset)

        alice.type(DOWN)
        until(lambda: "(connected)" in state())
        assert "SSID: station" in link(alice)
        assert "192.0.2.1/24" in machine.sh("ip address show wlan0")


def test_a_network_manager_that_starts_later_leaves_the_cell_alone(alice, bob):
    alice.follow(UP)
    machine.sh("systemctl start NetworkManager; nm-online --wait-for-startup --quiet")
    assert "unmanaged" in state()
    meet(alice.handset, bob.handset)
    assert_heard(alice.handset, bob.handset)
    alice.type(DOWN)
    until(lambda: "(disconnected)" in state())


def test_a_lone_wpa_supplicant_keeps_its_radio_until_it_is_stopped(bob, laptop):
    alice = laptop("alice")
    start_supplicant(alice)
    until(lambda: "SSID: station" in link(alice))
    assert "wpa_supplicant holds wlan0" in alice.type(UP[0], check=False).stderr
    assert "SSID: station" in link(alice)
    supplicant = alice.processes[-1]
    supplicant.terminate()
    supplicant.wait()
    alice.follow(UP)
    meet(alice.handset, bob.handset)


def test_an_access_point_is_not_taken(laptop):
    chief = laptop("chief")
    start_access_point(chief, "wlan0", channel=1)
    assert "an access point holds wlan0" in chief.type(UP[0], check=False).stderr
    assert "ssid station" in chief.as_root("iw dev wlan0 info")
