"""Sound cards, through a private sound server; and speech quality, in virtual time."""

import json
import statistics
import time

import pytest

from conftest import BINARY, output
from rig.handset import until
from rig.sound import READINGS, SoundCard, read_wav, score, share_heard, speech

LONG_CALL = '[groups.long]\ntalk-limit = "10min"\n' + "".join(
    f'[users.{user}]\ngroups = ["long"]\n' for user in ("ann", "ben")
)


def is_understood(card, wav):
    time.sleep(2.5)  # a new null sink takes two seconds to come down to its short period
    card.speak(wav)
    time.sleep(1)
    return share_heard(*card.tape()) > 0.7


@pytest.mark.parametrize("rate", [48000, 44100])
def test_speech_passes_through_a_sound_card_and_again_after_its_server_restarts(
    field, folder, rate
):
    wav = speech(folder, READINGS[:1])
    site = field(2, LONG_CALL)
    with SoundCard(folder, rate) as card:
        devices = json.loads(output(BINARY, "devices", "--json", env=card.env))
        assert any(device["microphone"] and device["default"] for device in devices)
        ben = site.start(1, "ben", "--mic", "none", "--no-tones", env=card.env)
        ann = site.start(0, "ann", "--speaker", "none", env=card.env)
        until(lambda: ann.status()["devices"]["microphone"] and ben.status()["devices"]["speaker"])
        ann.talk()
        assert is_understood(card, wav)
    until(lambda: any("nobody can hear you" in x["message"] for x in ann.events("warning")))
    ben.expect("warning", about="speaker")
    restarted = time.monotonic()
    with SoundCard(folder, rate) as card:
        ann.expect("recovered", restarted, about="microphone")
        ben.expect("recovered", restarted, about="speaker")
        assert is_understood(card, wav)


def test_quality_and_delay_hold_on_every_channel_in_virtual_time(folder):
    # The targets, less the 9 ms that sound cards add.
    targets = {"clean": (4.3, 37), "loss10": (4.0, 81), "loss30": (4.0, 121)}
    targets |= {"fades": (3.7, 191), "powersave": (4.0, 171)}
    wav, trials = speech(folder, READINGS[2:4]), ("--trials", "15", "--met-for", "30s")
    output(BINARY, "sim", "bench", "voice", "--speech", wav, "--sound", "heard", *trials)
    for channel, (pesq, delay_ms) in targets.items():
        scores = [
            score(read_wav(wav), read_wav(path)) for path in folder.glob(f"heard/{channel}-*")
        ]
        assert statistics.median(one.pesq for one in scores) >= pesq, channel
        assert statistics.median(one.delay_ms for one in scores) <= delay_ms, channel


def test_leaving_out_pauses_costs_a_clean_link_neither_delay_nor_quality(folder):
    wav = speech(folder)
    flags = ("--channel", "clean", "--trials", "1", "--sound", "heard")
    output(BINARY, "sim", "bench", "voice", "--speech", wav, *flags)
    [heard] = folder.glob("heard/clean-*")
    result = score(read_wav(wav), read_wav(heard))
    assert result.delay_ms < 33 and result.pesq > 4.3


def test_a_muted_microphone_is_noticed_over_short_bursts_and_told_at_each_grant(field, folder):
    def told(since=0):
        return any("nobody can hear you" in x["message"] for x in alice.events("warning", since))

    with SoundCard(folder) as card:
        alice = field(1).start(0, "alice", "--speaker", "none", env=card.env)
        while not told() and time.monotonic() < alice.started + 25:
            alice.talk()
            time.sleep(2)
            alice.expect("floor-released", alice.send("release"))
        pressed = alice.talk()
        until(lambda: told(pressed))

        alice.expect("floor-released", alice.send("release"))
        began = alice.send("echo-test")
        time.sleep(1)
        alice.send("alert")
        alice.expect("echo-test", began, verdict="interrupted")
        assert "only silence" in alice.status()["devices"]["warnings"]["muted"]
