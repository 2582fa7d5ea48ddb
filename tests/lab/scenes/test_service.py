"""The package under systemd and udev."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from lab import fleet, machine, manual
from lab.hosts import TONE, assert_heard, cable, meet
from lab.machine import sh, unit_property, until, warnings

QUIET = f'mic = "{TONE}"\nspeaker = "none"\n'
BUTTON = 'talk-button = "cm108:/dev/talkaround-cm108"\n'


@pytest.fixture
def board(host, service):
    """The guest itself, with Bob's handset at the other end of a cable."""
    board, bob = host("alice", apart=False), host("bob")
    shutil.rmtree(board.home / ".local")
    cable(board, bob)
    board.peer = bob.start()
    yield board
    sh("ip link delete eth0")


def start(settings):
    machine.give_service("alice", settings)
    sh("systemctl start talkaround")
    return machine.service()


def roots_files():
    return sh(f"find {machine.STATE} /root/.local -user root 2>/dev/null || true")


def test_a_card_and_a_button_whose_drivers_load_late_are_used(board, cm108):
    sh("modprobe -r snd-aloop snd-dummy usbhid hid-generic; modprobe -r snd hid")
    assert not {"alsa", "hidraw"} & set(Path("/proc/devices").read_text().split())
    alice = start(f'mic = "none"\nspeaker = "Dummy"\n{BUTTON}')
    until(lambda: len(warnings(alice)) == 2, "the card and the button are missed")
    sh("modprobe snd-dummy")
    cm108.plug()
    until(lambda: not warnings(alice), "the card and the button are found")
    pressed = time.monotonic()
    cm108.set(True)
    alice.expect("floor-granted", pressed)


def test_the_manual_takes_a_new_board_to_a_call(board, cm108):
    sh("dpkg --purge talkaround; udevadm control --reload")
    cm108.plug()
    assert not cm108.PATH.exists()
    architecture = sh("dpkg --print-architecture").strip()
    shutil.copy(machine.PACKAGE, board.home / f"talkaround_0_{architecture}.deb")
    for path in (fleet.FIRST_ISSUE / "alice.bundle", fleet.AUTHORITY):
        shutil.copy(path, board.home)
    install, *set_up = manual.commands("service.md", "Installing")
    board.type(install)
    assert cm108.PATH.exists(), "the package must apply its rules to what is plugged in"
    with machine.CONFIG.open("a") as config:
        config.write(f'mic = "none"\nspeaker = "none"\n{BUTTON}')
    board.follow(set_up)

    alice = machine.service()
    assert not warnings(alice) and not roots_files()
    meet(alice, board.peer)
    assert_heard(board.peer, alice)
    pressed = time.monotonic()
    cm108.set(True)
    alice.expect("floor-granted", pressed)
    units = "talkaround.service talkaround-network.service"
    assert sh(f"systemd-analyze verify --man=no {units} 2>&1") == ""


def test_sudo_finds_the_service_whether_it_runs_or_not(board):
    alice = start(QUIET)
    meet(alice, board.peer)
    assert json.loads(board.type("sudo talkaround ctl status").stdout)["user"] == "alice"
    assert "running" in board.type("sudo talkaround doctor").stdout
    # Only root can read the shared folder, which the service's user therefore never opens.
    board.type(f"sudo talkaround install {fleet.SECOND_ISSUE}/alice.bundle")
    alice.expect("profile-updated", serial=2)
    board.peer.expect("profile-updated", serial=2)
    assert not roots_files()

    sh("systemctl stop talkaround")
    checks = board.type("sudo talkaround doctor").stdout
    assert "alice, issue 2" in checks and TONE.name in checks and "bob" in checks
    board.type("sudo talkaround keygen")
    assert not roots_files()
    sh("systemctl start talkaround")
    alice = machine.service()
    assert_heard(alice, board.peer)
    assert not warnings(alice)


def test_a_profile_that_root_spoiled_is_a_warning_until_sudo_mends_it(board):
    alice = start(QUIET)
    sh(f"chown root: {machine.STATE}/alice.profile")
    assert "Permission denied" in alice.expect("warning", about="installation")["message"]
    assert_heard(alice, board.peer)
    board.type("sudo talkaround doctor", check=False)
    alice.expect("recovered", about="installation")


def test_the_watchdog_restarts_a_handset_that_hangs(board):
    start(QUIET)
    os.kill(int(unit_property("talkaround", "MainPID")), signal.SIGSTOP)
    until(lambda: unit_property("talkaround", "NRestarts") == "1", "a restart")
    assert_heard(machine.service(), board.peer)
