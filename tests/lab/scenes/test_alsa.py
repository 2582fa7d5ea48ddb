"""ALSA with no sound server. Both handsets share one slow CPU, so quality is not judged here."""

import contextlib
import statistics
import time

import pytest

from lab.devices import Cards
from lab.hosts import TONE_HZ, meet
from lab.machine import sh, until, warnings


@pytest.fixture
def cards(tmp_path):
    sh("modprobe -r snd-dummy")
    with contextlib.ExitStack() as stack:
        yield lambda *shape: stack.enter_context(contextlib.closing(Cards(tmp_path, *shape)))
    sh("modprobe -r snd-aloop")


@pytest.mark.parametrize(
    ("shape", "mic", "speaker"),
    [
        (("S16_LE", 48000, 2), "hw:CARD=Mouth,DEV=0", "hw:CARD=Ear,DEV=0"),
        (("S16_LE", 44100, 1), "hw:0,0", "hw:1,0"),
        (("S24_3LE", 48000, 2), "hw:Mouth,0", "hw:Ear,0"),
        (("S24_3LE", 44100, 2), "plughw:0,0", "plughw:Ear"),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(map(str, value)),
)
def test_a_tone_goes_from_one_card_to_another_at_its_pitch(cards, pair, shape, mic, speaker):
    loopback = cards(*shape)
    alice = pair[0].start(f"talkaround run --no-tones --mic {mic}")
    bob = pair[1].start(f"talkaround run --no-tones --mic none --speaker {speaker}")
    meet(alice, bob)
    assert not warnings(alice) and not warnings(bob)
    assert not loopback.pitches_hz()
    alice.talk()
    time.sleep(2.5)
    alice.send("release")
    bob.expect("talker-ended", reason="released")
    time.sleep(0.7)
    pitches = loopback.pitches_hz()
    assert len(pitches) >= 15 and statistics.median(pitches) == pytest.approx(TONE_HZ, abs=10)


def test_a_card_that_comes_late_is_missed_and_then_used(cards, pair):
    bob = pair[1].start("talkaround run --mic none --speaker hw:CARD=Ear,DEV=0 --no-tones")
    until(lambda: "speaker" in warnings(bob))
    loopback = cards("S16_LE", 48000, 2)
    until(lambda: not warnings(bob))
    pair[0].start().talk()
    until(lambda: len(loopback.pitches_hz()) >= 5, "the tone is played")
