"""Buttons and lamps on GPIO lines, wired as packaging/config.toml suggests."""

import time

import pytest

from lab.devices import GpioChip
from lab.machine import until, warnings

TALK, EMERGENCY = 17, 27
LAMPS = {"talk": 22, "receive": 23, "alert": 24}
RUN = (
    f"talkaround run --talk-button gpio:gpiochip0:{TALK}"
    f" --emergency-button gpio:gpiochip0:{EMERGENCY} "
    + " ".join(f"--{lamp}-lamp gpiochip0:{line}" for lamp, line in LAMPS.items())
)


@pytest.fixture
def chip():
    chip = GpioChip()
    chip.plug()
    yield chip
    chip.unplug()


def await_lit(chip, *wanted):
    def lit():
        return tuple(lamp for lamp, line in LAMPS.items() if chip.is_high(line))

    until(lambda: lit() == wanted, f"the lamps {wanted} alone are lit")


def start(chip, host):
    handset = host.start(RUN)
    until(lambda: chip.is_high(TALK) and chip.is_high(EMERGENCY), "the lines are pulled up")
    time.sleep(0.5)
    return handset


def test_the_buttons_work_and_the_lamps_follow(chip, pair):
    alice, bob = start(chip, pair[0]), pair[1].start()
    await_lit(chip)
    chip.ground(TALK, True)
    bob.expect("talker", user="alice")
    await_lit(chip, "talk")
    chip.ground(TALK, False)
    bob.expect("talker-ended", reason="released")
    await_lit(chip)

    bob.talk()
    await_lit(chip, "receive")
    bob.send("release")
    await_lit(chip)

    chip.ground(EMERGENCY, True)
    bob.expect("alert", user="alice")
    chip.ground(EMERGENCY, False)
    await_lit(chip, "alert")
    pair[0].stop()
    alice = start(chip, pair[0])
    await_lit(chip, "alert")
    alice.send("cancel-alert")
    await_lit(chip)


def test_a_contact_that_bounces_makes_one_burst(chip, pair):
    alice, bob = start(chip, pair[0]), pair[1].start()
    for closed in (True, False, True, False, True):
        chip.ground(TALK, closed)
    time.sleep(1)
    assert bob.hears() == ["alice"]
    for closed in (False, True, False):
        chip.ground(TALK, closed)
    bob.expect("talker-ended", reason="released")
    time.sleep(1)
    assert len(alice.events("floor-granted")) == 1


def test_a_line_that_does_not_exist_is_reported(chip, pair):
    alice = pair[0].start("talkaround run --talk-button gpio:gpiochip0:99")
    message = alice.expect("warning")["message"]
    assert "gpiochip0 line 99" in message and "No such file" not in message


# This comes last, because a chip that goes while it is open comes back under another number.
def test_a_chip_that_goes_releases_the_floor_and_is_reported(chip, pair):
    alice, bob = start(chip, pair[0]), pair[1].start()
    chip.ground(TALK, True)
    pressed = bob.expect("talker")["seen"]
    chip.unplug()
    assert bob.expect("talker-ended", reason="released")["seen"] - pressed < 8
    until(lambda: any(about.startswith("button") for about in warnings(alice)))
