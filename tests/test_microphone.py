"""Automatic level, the echo test and the volume of tones, between real processes."""

import time

import numpy as np
import pytest

from conftest import output
from rig.handset import until
from rig.sound import read_wav
from rig.voices import level_db


def gained(wav, decibels):
    path = wav.with_name(f"gain{decibels}.wav")
    output("sox", "-R", wav, path, "gain", str(decibels))
    return path


def echo(site, handset):
    return site.fleet.run("ctl", "--state-dir", handset.state, "echo-test", check=False)


@pytest.mark.parametrize(("flags", "heard_db"), [((), 0), (("--no-mic-processing",), -30)])
def test_a_quiet_talker_is_heard_at_the_usual_level(field, folder, wav, flags, heard_db):
    site = field(2)
    bob = site.start(1, "bob", "--speaker", folder / "heard.wav", "--no-tones")
    alice = site.start(0, "alice", "--mic", gained(wav, -30), *flags)
    alice.expect("presence", user="bob")
    alice.talk()
    time.sleep(3.2)
    bob.expect("talker-ended", alice.send("release"))
    bob.stop()
    assert abs(level_db(read_wav(folder / "heard.wav")) - level_db(read_wav(wav)) - heard_db) < 6


@pytest.mark.parametrize(
    ("decibels", "words"),
    [(0, "level is right"), (-32, "Too quiet"), (24, "clips"), (-200, "No speech")],
)
def test_the_echo_test_judges_the_level_and_sends_nothing(field, folder, wav, decibels, words):
    site = field(2)
    bob = site.start(1, "bob")
    alice = site.start(
        0, "alice", "--mic", gained(wav, decibels), "--speaker", folder / "echo.wav", "--no-tones"
    )
    alice.expect("presence", user="bob")
    done = echo(site, alice)
    assert words in done.stdout + done.stderr and (done.returncode == 0) == (decibels == 0)
    assert ("microphone level" in alice.status()["devices"]["warnings"]) == (decibels > 0)
    alice.stop()
    assert not bob.events("talker") and not bob.events("call-started")
    if words != "No speech":
        assert level_db(read_wav(folder / "echo.wav")) > -33


def test_a_call_or_an_alert_ends_an_echo_test_and_gets_none_of_its_sound(field, folder, wav):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=("--mic", wav))
    for interrupt in (alice.talk, bob.talk, lambda: bob.send("alert")):
        began = alice.send("echo-test")
        assert "running already" in alice.ask("echo-test")["error"]
        time.sleep(1)
        assert alice.status()["devices"]["echo_test"] == "recording" and not bob.hears()
        interrupt()
        alice.expect("echo-test", began, verdict="interrupted")
        time.sleep(0.5)
        for talker, listener in ((alice, bob), (bob, alice)):
            if listener.hears():
                assert "talking" in alice.ask("echo-test")["error"]
                assert listener.expect("talker-ended", talker.send("release"))["packets"] > 5
    assert "no microphone" in echo(site, site.start(1, "chief")).stderr


def test_tones_have_a_volume_that_lasts_through_a_restart(field, folder):
    site, peaks = field(2), []
    site.start(1, "bob")
    for run in range(2):
        alice = site.start(0, "alice", "--speaker", folder / "tones.wav")
        until(lambda handset=alice: not handset.status()["nobody_hears"])
        alice.talk()
        time.sleep(0.5)
        alice.send("release")
        alice.send("tone-volume", db=-20 * (1 - run))
        alice.stop()
        peaks.append(np.abs(read_wav(folder / "tones.wav")).max())
    assert peaks[0] > 0.15 and 0.015 < peaks[1] < 0.03


def test_an_alert_with_nobody_in_reach_says_so_at_once_however_low_the_tones(field, folder):
    alice = field(1).start(0, "alice", "--speaker", folder / "tones.wav", "--tone-volume=-60")
    alice.send("alert")
    time.sleep(1)
    alice.stop()
    assert np.abs(read_wav(folder / "tones.wav")).max() > 0.03
