"""A handset with buttons and no screen. Named pipes stand in for CM108 cards."""

import os
import select
import shutil
import time

import numpy as np
import pytest

from rig.handset import FLEET, Control, until
from rig.sound import read_wav

DOWN, UP = bytes([2, 0, 0, 0]), bytes(4)


class Button:
    def __init__(self, name, options=""):
        os.mkfifo(name)
        self.pipe, self.spec = os.open(name, os.O_RDWR), f"cm108:{name}{options}"

    def report(self, octets):
        """Returns once the handset has read the report, and the contact has had time to settle."""
        os.write(self.pipe, octets)
        until(lambda: not select.select([self.pipe], [], [], 0)[0])
        time.sleep(0.15)

    def click(self):
        self.report(DOWN)
        self.report(UP)


def ready(*buttons, rest=UP):
    for button in buttons:
        button.report(rest)


def floor(handset):
    return handset.status()["floor"]["state"]


def test_the_floor_is_held_while_any_talk_button_is(field):
    chest, hand = Button("chest"), Button("hand")
    alice = field(0).start(None, "alice", "--talk-button", chest.spec, "--talk-button", hand.spec)
    console = Control(alice.path)
    ready(chest, hand)
    for first, second in ((chest, hand), (hand, chest)):
        began = time.monotonic()
        first.report(DOWN)
        alice.expect("floor-granted", began)
        second.click()
        console.send("press"), console.send("release")
        second.report(DOWN)
        first.report(UP)
        assert floor(alice) == "granted" and not alice.events("floor-released", began)
        second.report(UP)
        alice.expect("floor-released", began)
    chest.report(DOWN)
    alice.expect("floor-released", console.send("release"))


def test_a_client_whose_press_failed_does_not_keep_a_later_one_down(field):
    site, button = field(0), Button("talk")
    site.fleet.issue(FLEET.replace("queueing = true", "queueing = false"))
    alice, bob = site.start(None, "alice", "--talk-button", button.spec), site.start(None, "bob")
    ready(button)
    alice.expect("talker", bob.talk())
    alice.expect("floor-denied", alice.send("press"))
    alice.expect("talker-ended", bob.send("release"))
    button.report(DOWN)
    alice.expect("floor-granted")
    button.report(UP)
    alice.expect("floor-released")


def test_a_contact_that_is_closed_at_rest_talks_when_it_opens(field):
    site, button = field(0), Button("talk", ":active-low")
    alice = site.start(None, "alice", "--talk-button", button.spec)
    ready(button, rest=DOWN)
    assert floor(alice) == "idle"
    button.report(UP)
    alice.expect("floor-granted")
    button.report(DOWN)
    alice.expect("floor-released")
    refused = site.fleet.run("run", "--talk-button", "cm108:talk:activelow", check=False)
    assert '"activelow" is not an option' in refused.stderr


def test_volume_and_gain_outlast_a_kill_until_their_flags_change(field):
    site, up, down = field(0), Button("up"), Button("down")
    buttons = ("--volume-up-button", up.spec, "--volume-down-button", down.spec)

    def gains(handset):
        return [handset.status()["devices"][name] for name in ("volume_db", "mic_gain_db")]

    alice = site.start(None, "alice", *buttons)
    ready(up, down)
    alice.send("volume", db=-20), alice.send("mic-gain", db=15)
    for button, expected in ((down, -23), (down, -24), (down, -24), (up, -21)):
        button.click()
        until(lambda: gains(alice) == [expected, 15])  # noqa: B023
    for flags, expected in (((), [-21, 15]), (("--volume", "6"), [6, 15])):
        alice.kill()
        alice = site.start(None, "alice", *flags)
        assert gains(alice) == expected


def test_the_talk_button_answers_a_call_that_rings_and_the_group_button_ends_it(field):
    site, talk, group = field(0), Button("talk"), Button("group")
    alice = site.start(None, "alice", "--talk-button", talk.spec, "--group-button", group.spec)
    bob = site.start(None, "bob")
    ready(talk, group)
    for _ in range(2):
        began = bob.send("call", user="alice", mode="manual")
        alice.expect("private-call-incoming", began)
        talk.report(DOWN)
        assert bob.expect("talker", began, user="alice")["group"] is None
        talk.report(UP)
        alice.expect("floor-released", began)
        group.click()
        bob.expect("private-call-ended", began)
    alice.send("alert")
    began = bob.send("call", user="alice", mode="manual")
    alice.expect("private-call-incoming", began)
    talk.report(DOWN)
    assert bob.expect("talker", began, user="alice")["group"] == "fireground"


def test_a_button_that_is_missing_is_heard(field, folder):
    flags = ("--emergency-button", "cm108:absent", "--speaker", "heard.wav", "--no-tones")
    alice = field(0).start(None, "alice", *flags)
    alice.expect("warning", about="button absent")
    time.sleep(2)
    alice.stop()
    [buzz] = sounds_in(folder / "heard.wav")
    assert buzz == pytest.approx(0.4, abs=0.03)


def test_an_alert_is_loud_at_the_lowest_volume(field, folder):
    site = field(0)
    alice = site.start(None, "alice", "--speaker", "heard.wav", "--volume=-60")
    alice.expect("alert", site.start(None, "bob").send("alert"))
    time.sleep(1)
    alice.stop()
    assert np.abs(read_wav(folder / "heard.wav")).max() > 0.05


def sounds_in(path):
    """The length in seconds of each stretch of sound in a recording."""
    sound = read_wav(path)
    loud = np.abs(sound[: len(sound) // 160 * 160]).reshape(-1, 160).max(axis=1) > 0.02
    edges = np.flatnonzero(np.diff(np.concatenate([[0], loud, [0]])))
    return (edges[1::2] - edges[::2]) / 100


@pytest.mark.parametrize("has_espeak", [True, False])
def test_the_group_button_steps_through_the_groups_and_each_is_announced(field, folder, has_espeak):
    site, button = field(0), Button("group")
    affiliated = 'affiliated = ["fireground"]\n'
    site.fleet.issue(FLEET.replace('"Command"', '"-w x [[Command]]"') + affiliated)
    assert shutil.which("espeak-ng")
    flags = ("--group-button", button.spec, "--mic", "none", "--speaker", "heard.wav")
    chief = site.start(None, "chief", *flags, env=os.environ | ({} if has_espeak else {"PATH": ""}))
    ready(button)
    for group, listens_to in (("command", 2), ("fireground", 1)):
        time.sleep(3)
        button.click()
        until(lambda: chief.status()["selected"] == group)  # noqa: B023
        assert sum(group["affiliated"] for group in chief.status()["groups"]) == listens_to
    time.sleep(2)
    chief.stop()
    lengths = sounds_in(folder / "heard.wav")
    if has_espeak:
        assert lengths.sum() > 2 and not (folder / "x").exists()
    else:
        # One beep at the start, two for the second group, and one again.
        assert len(lengths) == 4 and np.allclose(lengths, 0.11, atol=0.03)
