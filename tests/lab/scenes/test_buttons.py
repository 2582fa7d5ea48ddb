"""Buttons through the kernel's evdev and hidraw."""

import json
import time

import evdev
import pytest
from evdev import ecodes

from lab.devices import Cm108, Pedal
from lab.machine import failures, sh, until, warnings

FLAGS = {
    "pedal": f"--talk-button evdev:{Pedal.PATH}:KEY_F12",
    "cm108": f"--talk-button cm108:{Cm108.PATH}",
}


def floor(handset):
    return handset.status()["floor"]["state"]


def assert_talks_while_down(button, alice, bob):
    pressed = time.monotonic()
    button.set(True)
    bob.expect("talker", pressed, user="alice")
    time.sleep(0.7)
    assert bob.hears() == ["alice"]
    button.set(False)
    bob.expect("talker-ended", pressed, reason="released")


@pytest.mark.parametrize("kind", FLAGS)
def test_a_button_comes_late_is_unplugged_while_down_and_returns(pair, kind, request):
    button = request.getfixturevalue(kind)
    alice, bob = pair[0].start(f"talkaround run {FLAGS[kind]}"), pair[1].start()
    for _ in range(2):
        until(lambda: warnings(alice), "the button is missed")
        button.plug()
        until(lambda: not warnings(alice), "the button is found")
        assert_talks_while_down(button, alice, bob)

        pressed = time.monotonic()
        button.set(True)
        bob.expect("talker", pressed)
        button.unplug()
        assert bob.expect("talker-ended", pressed, reason="released")["seen"] - pressed < 8


def test_a_key_that_is_stuck_at_start_does_nothing_until_it_is_let_go(pair, pedal):
    pedal.plug()
    pedal.set(True)
    alice, bob = pair[0].start(f"talkaround run {FLAGS['pedal']}"), pair[1].start()
    time.sleep(1.5)
    assert floor(alice) == "idle" and not bob.events("talker")
    pedal.set(False)
    time.sleep(0.2)
    assert_talks_while_down(pedal, alice, bob)


def test_the_floor_is_held_while_either_of_two_buttons_is(pair, pedal, cm108):
    pedal.plug()
    cm108.plug()
    alice, bob = pair[0].start(f"talkaround run {' '.join(FLAGS.values())}"), pair[1].start()
    time.sleep(1)
    pedal.set(True)
    cm108.set(True)
    bob.expect("talker")
    cm108.set(False)
    time.sleep(1)
    assert bob.hears() == ["alice"] and not bob.events("talker-ended")
    pedal.set(False)
    bob.expect("talker-ended", reason="released")
    assert not warnings(alice)


def test_the_emergency_key_ignores_a_knock(pair, pedal):
    pedal.plug()
    alice = pair[0].start(f"talkaround run --emergency-button evdev:{Pedal.PATH}:KEY_F11")
    bob = pair[1].start()
    time.sleep(1)
    pedal.set(True, "KEY_F11")
    time.sleep(0.3)
    pedal.set(False, "KEY_F11")
    time.sleep(1.5)
    assert not alice.status()["emergency"]
    pedal.set(True, "KEY_F11")
    bob.expect("alert", user="alice")


def test_doctor_names_a_device_of_the_wrong_kind_and_a_key_that_is_not_there(pair, pedal, cm108):
    pedal.plug()
    cm108.plug()
    wrong = [f"evdev:{Pedal.PATH}:KEY_A", f"evdev:{Cm108.PATH}:KEY_F12"]
    flags = " ".join(f"--talk-button {button}" for button in wrong)
    checks = pair[0].type(f"talkaround doctor --json {flags} {FLAGS['pedal']}", check=False).stdout
    assert [check["check"] for check in failures(checks)].count("button") == len(wrong), checks
    assert [check["check"] for check in json.loads(checks)].count("button") == len(wrong) + 1


def test_a_cm108s_button_is_a_volume_key_only_while_no_handset_has_it(pair, cm108):
    cm108.plug()
    (keys,) = (
        it for it in map(evdev.InputDevice, evdev.list_devices()) if it.info.vendor == 0x0D8C
    )
    assert ":uaccess:" in sh(f"udevadm info --query=property --property=TAGS {keys.path}")

    def desktop_sees():
        return {event.code for event in iter(keys.read_one, None) if event.type == ecodes.EV_KEY}

    alice, bob = pair[0].start(f"talkaround run {FLAGS['cm108']}"), pair[1].start()
    time.sleep(1)
    assert_talks_while_down(cm108, alice, bob)
    assert not desktop_sees()
    pair[0].stop()
    cm108.set(True)
    time.sleep(0.3)
    assert desktop_sees() == {ecodes.KEY_VOLUMEDOWN}
