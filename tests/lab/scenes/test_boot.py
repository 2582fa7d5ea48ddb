"""A board that joins its cell and runs its handset from boot, with NetworkManager enabled."""

import time
from pathlib import Path

import pytest

from lab import fleet, machine, manual
from lab.hosts import Host, assert_heard, meet
from lab.machine import journal, sh, unit_property, until, warnings
from lab.radios import Radio, link

UNIT = "talkaround-network"
MODULES = Path("/etc/modules-load.d/lab.conf")
OPTIONS = Path("/etc/modprobe.d/lab.conf")


@pytest.fixture(scope="module")
def board():
    """The first run sets the board up and asks for a reboot. The second finds it as it booted."""
    board = Host("alice", apart=False)
    if not MODULES.exists():
        MODULES.write_text("mac80211_hwsim\n")
        OPTIONS.write_text("options mac80211_hwsim radios=1\n")
        machine.give_service("alice", 'mic = "none"\nspeaker = "none"\n')
        sh("systemctl --quiet enable NetworkManager talkaround")
        board.follow(manual.commands("wifi.md", "At boot"))
        pytest.exit("restarting the guest", returncode=machine.WANTS_REBOOT)
    yield board
    machine.clear_service()
    MODULES.unlink()
    OPTIONS.unlink()
    sh(
        """systemctl --quiet disable --now NetworkManager; systemctl stop wpa_supplicant
        modprobe -r mac80211_hwsim; rm -rf /run/NetworkManager"""
    )


@pytest.fixture(scope="module")
def bob(board):
    bob = Host("bob")
    Radio(bob)
    bob.follow(manual.commands("wifi.md", "Ad hoc"))
    yield bob.handset
    bob.close()


@pytest.fixture
def alice(bob):
    yield machine.service()
    print(sh(f"journalctl --boot --lines=30 --output=cat -u {UNIT} -u talkaround"))


def assert_back_in_the_cell(board, alice, bob):
    until(lambda: "Joined IBSS" in link(board), "the radio is in the cell")
    until(lambda: alice.status()["channel_kbit_s"] == fleet.MULTICAST_MBIT_S * 1000)
    until(lambda: not warnings(alice))
    assert_heard(bob, alice)


def test_the_board_is_in_its_cell_after_boot(board, alice, bob):
    meet(alice, bob)
    assert_back_in_the_cell(board, alice, bob)
    assert unit_property(UNIT, "NRestarts") == "0"
    assert "unmanaged" in sh("nmcli --get-values GENERAL.STATE device show wlan0")


def test_it_rejoins_each_time_the_link_has_been_down(board, alice, bob):
    for count in (1, 2):
        sh("ip link set wlan0 down; ip link set wlan0 up")
        until(lambda: journal(UNIT).count("has joined again") == count)  # noqa: B023
        assert_back_in_the_cell(board, alice, bob)


def test_it_respects_aeroplane_mode_and_rejoins_afterwards(board, alice, bob):
    (switch,) = Path("/sys/class/net/wlan0/phy80211").glob("rfkill*/soft")
    switch.write_text("1")
    until(lambda: "wlan0 is switched off" in journal(UNIT))
    time.sleep(3)
    assert switch.read_text() == "1\n" and "link 0" in warnings(alice)
    assert journal(UNIT).count("switched off") == 1
    switch.write_text("0")
    assert_back_in_the_cell(board, alice, bob)


def test_it_waits_for_an_adapter_and_follows_one_that_is_plugged_in_again(board, alice, bob):
    sh(f"systemctl stop {UNIT}; iw dev wlan0 del; systemctl start {UNIT}")
    until(lambda: "no Wi-Fi radio" in journal(UNIT))
    radio = Radio(board)
    assert_back_in_the_cell(board, alice, bob)
    radio.unplug()
    until(lambda: "no Wi-Fi interface" in journal(UNIT) and "link 0" in warnings(alice))
    Radio(board)
    assert_back_in_the_cell(board, alice, bob)


def test_down_ends_the_unit_and_returns_the_radio_to_network_manager(board, alice):
    board.type("sudo talkaround network down")
    until(lambda: unit_property(UNIT, "ActiveState") == "inactive")
    until(lambda: "(disconnected)" in sh("nmcli --get-values GENERAL.STATE device show wlan0"))
    assert "Not connected" in link(board)
