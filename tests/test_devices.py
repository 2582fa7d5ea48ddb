"""Finding and keeping sound devices, under PulseAudio and PipeWire and directly through ALSA."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest

from conftest import BINARY, output
from rig.handset import until
from rig.server import SoundServer
from rig.sound import read_wav


@pytest.fixture(params=["pulseaudio", "pipewire"])
def server(request, folder):
    with SoundServer(folder, request.param) as server:
        yield server


def devices(handset):
    status = handset.status()["devices"]
    return status["microphone"], status["speaker"], set(status["warnings"])


MISSING = (None, None, {"microphone", "speaker"})


def test_a_named_headset_is_missed_aloud_never_replaced_and_used_again(field, server):
    server.plug("laptop")
    headset = server.plug("USB")
    server.prefer("laptop")
    alice = field(0).start(None, "alice", "--mic", "USB", "--speaker", "USB", env=server.env)
    for _ in range(2):
        until(lambda: server.in_use() == {"USB_in", "USB_out"}, "its own two devices")
        until(lambda: devices(alice) == ("USB", "USB", set()))
        clients = server.clients()
        server.unplug(headset)
        until(lambda: devices(alice) == MISSING)
        pressed = alice.talk()
        assert "nobody can hear you" in alice.expect("warning", pressed)["message"]
        alice.send("release")
        time.sleep(3)
        assert not server.in_use() and devices(alice) == MISSING and server.clients() <= clients
        headset = server.plug("USB")


def test_a_muted_device_or_stream_is_a_warning_until_it_is_unmuted(field, server):
    server.plug("USB")
    alice = field(0).start(None, "alice", "--mic", "USB", "--speaker", "USB", env=server.env)
    until(lambda: devices(alice) == ("USB", "USB", set()))
    for verb, device, off, on, warning in (
        ("set-sink-mute", "USB_out", "1", "0", "muted speaker"),
        ("set-sink-volume", "USB_out", "0%", "100%", "muted speaker"),
        ("set-source-mute", "USB_in", "1", "0", "muted microphone"),
        ("set-sink-input-mute", server.stream("sink-inputs"), "1", "0", "muted speaker"),
        ("set-sink-input-volume", server.stream("sink-inputs"), "0%", "100%", "muted speaker"),
        ("set-source-output-mute", server.stream("source-outputs"), "1", "0", "muted microphone"),
    ):
        output("pactl", verb, device, off, env=server.env)
        until(lambda: devices(alice)[2] == {warning})  # noqa: B023
        output("pactl", verb, device, on, env=server.env)
        until(lambda: not devices(alice)[2])


def test_a_frozen_server_is_named_in_the_warning_and_used_again_when_it_answers(field, server):
    server.plug("USB")
    server.prefer("USB")
    with server.frozen():
        alice = field(0).start(None, "alice", env=server.env)
        until(lambda: devices(alice) == MISSING)
        warnings = alice.status()["devices"]["warnings"].values()
        assert all("the sound server does not answer" in warning for warning in warnings)
        assert "nobody can hear you" in alice.expect("warning", alice.talk())["message"]
    until(lambda: devices(alice) == ("USB", "USB", set()))


def test_speech_that_a_frozen_server_held_up_is_not_played_later(field, folder, wav):
    site = field(0)
    with SoundServer(folder, "pulseaudio") as server:
        server.plug("USB")
        alice = site.start(None, "alice", "--mic", wav)
        flags = ("--mic", "none", "--speaker", "USB", "--no-tones")
        bob = site.start(None, "bob", *flags, env=server.env)
        record = ["parec", "-d", "USB_out.monitor", "--latency-msec=50", "--file-format=wav"]
        recorder = site.air.spawn(None, [*record, "heard.wav"], env=server.env)
        until(lambda: server.in_use() == {"USB_out", "USB_out.monitor"})
        with server.frozen():
            bob.expect("talker", alice.talk())
            time.sleep(1)
            alice.send("release")
            until(lambda: devices(bob)[2] == {"speaker"})
            time.sleep(3)
        until(lambda: devices(bob) == (None, "USB", set()))
        time.sleep(3)
        recorder.terminate()
        recorder.wait()
    said, heard = ((read_wav(path) ** 2).sum() for path in (wav, folder / "heard.wav"))
    assert heard < said / 1000


def test_a_card_that_hangs_when_it_is_opened_is_a_warning(field, folder):
    """ALSA's file plug-in waits for a pipe's reader, who never comes."""
    os.mkfifo(folder / "pipe")
    (folder / "asound.conf").write_text(
        f'pcm.!default {{ type file; file "{folder}/pipe"; slave.pcm {{ type null }} }}\n'
    )
    env = os.environ | {"ALSA_CONFIG_PATH": str(folder / "asound.conf")}
    alice = field(0).start(None, "alice", "--mic", "none", env=env)
    assert "does not answer" in alice.expect("warning", about="speaker")["message"]


def test_a_dummy_sink_and_a_monitor_are_no_devices(field, server):
    alice = field(0).start(None, "alice", env=server.env)
    until(lambda: devices(alice) == MISSING)
    assert json.loads(output(BINARY, "devices", "--json", env=server.env)) == []
    headset = server.plug("USB")
    server.prefer("USB")
    until(lambda: server.in_use() == {"USB_in", "USB_out"} and not devices(alice)[2])
    listed = json.loads(output(BINARY, "devices", "--json", env=server.env))
    assert [device["name"] for device in listed if device["microphone"]] == ["pulseaudio:USB_in"]
    server.unplug(headset)
    until(lambda: devices(alice) == MISSING)


def test_speech_passes_from_a_microphone_to_a_speaker(field, server, folder, wav):
    site = field(0)
    server.plug("first"), server.plug("second")
    alice = site.start(None, "alice", "--mic", "first", "--speaker", "none", env=server.env)
    flags = ("--mic", "none", "--speaker", "second", "--no-tones")
    bob = site.start(None, "bob", *flags, env=server.env)
    until(lambda: server.in_use() == {"first_in", "second_out"})
    record = ["parec", "-d", "second_out.monitor", "--latency-msec=50", "--file-format=wav"]
    recorder = site.air.spawn(None, [*record, "heard.wav"], env=server.env)
    bob.expect("talker", alice.talk())
    time.sleep(2.5)  # a new null sink takes two seconds to come down to its short period
    subprocess.run(["paplay", "-d", "first_mouth", wav], env=server.env, check=True)
    time.sleep(1)
    recorder.terminate()
    recorder.wait()
    said, heard = ((read_wav(path) ** 2).sum() for path in (wav, folder / "heard.wav"))
    assert said / 4 < heard < said * 2


def test_a_device_with_no_clock_is_kept_to_real_time(field, folder):
    """ALSA's file plug-in writes down all that its null device is given."""
    (folder / "asound.conf").write_text(
        f'pcm.tap {{ type file; file "{folder}/tap.raw"; slave.pcm {{ type null }}\n'
        'hint { show on; description "Tap" } }\n'
    )
    env = os.environ | {"ALSA_CONFIG_PATH": str(folder / "asound.conf")}
    alice = field(0).start(None, "alice", "--mic", "none", "--speaker", "alsa:tap", env=env)
    until(lambda: devices(alice)[1] and (folder / "tap.raw").stat().st_size)
    time.sleep(1)
    # Two channels of four octets at 48 kHz, and what may be buffered ahead.
    played_s = Path("tap.raw").stat().st_size / (2 * 4 * 48000)
    assert played_s < time.monotonic() - alice.started + 1


def test_a_wav_file_that_cannot_be_heard_is_refused_by_run_and_by_the_doctor(field, folder):
    site = field(0)
    (folder / "song.wav").write_bytes(b"ID3" + bytes(200))
    flags = ("--state-dir", site.fleet.state("alice"), "--interface", "lo", "--speaker", "none")
    for verb in ("run", "doctor"):
        done = site.fleet.run(verb, *flags, "--mic", "song.wav", check=False)
        assert done.returncode and "not a WAV file" in " ".join((done.stdout + done.stderr).split())
