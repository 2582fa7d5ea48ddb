"""The main job, between real processes: one presses, and the other hears."""

import json
import re
import signal
import subprocess
import time

import numpy as np
import pytest
from scipy.io import wavfile

from conftest import BINARY, output
from rig.flood import handset_frames
from rig.handset import FLEET, Control, Fleet, Handset, until
from rig.sound import RATE, read_wav, score

# The codes of TS 24.379 15.2.2 and 15.2.11.
GROUP_CALL_ANNOUNCEMENT = 2
EMERGENCY_GROUP_CALL = 3


def test_speech_goes_in_at_one_handset_and_comes_out_at_the_other(field, folder, wav):
    site = field(2)
    bob = site.start(1, "bob", "--speaker", "heard.wav", "--no-tones")
    alice = site.start(0, "alice", "--mic", wav, "--position", "47.5,-8.25")
    pressed = alice.talk()
    talker = bob.expect("talker", user="alice", alias="Engine 1", group_alias="Fireground 1")
    assert talker["organization"] == "Ridge County Fire"
    until(lambda: bob.events("talker", location={"lat": 47.5, "lon": -8.25, "age_s": 0}))
    time.sleep(3.2)
    alice.send("release")
    bob.expect("talker-ended", user="alice", group="fireground")
    assert bob.stop(signal.SIGINT) == 0
    heard = read_wav(folder / "heard.wav")[int(max(pressed - bob.started - 1, 0) * RATE) :]
    # A busy machine may stall a process, which costs quality but not the words.
    assert score(read_wav(wav), heard, longest_delay_s=2).stoi > 0.85


def test_the_first_and_last_word_of_a_first_burst_are_not_cut(field, folder):
    site, times = field(2), np.arange(4800) / 48000
    tone = lambda hertz: 0.3 * np.sin(2 * np.pi * hertz * times)  # noqa: E731
    marked = np.concatenate([tone(1000), *[tone(400)] * 5, tone(2000)])
    wavfile.write("marked.wav", 48000, marked.astype(np.float32))
    # Bob's bundle is older than Dan, so he must ask who that is.
    bob = site.start(1, "bob", "--speaker", "heard.wav", "--no-tones")
    site.fleet.issue(FLEET + '[users.dan]\ngroups = ["fireground"]')
    site.air.in_range = lambda *_: False
    dan = site.start(0, "dan", "--mic", "marked.wav")
    site.air.in_range = lambda *_: True
    dan.talk()
    time.sleep(0.8)
    dan.send("release")
    bob.expect("talker-ended", user="dan")
    time.sleep(1)
    bob.stop()
    heard = read_wav(folder / "heard.wav")
    spectra = np.abs(np.fft.rfft(heard[: len(heard) // 80 * 80].reshape(-1, 80))) / 40
    first_ms, last_ms = 5 * (spectra[:, [1000 // 200, 2000 // 200]] > 0.1).sum(axis=0)
    assert min(first_ms, last_ms) >= 80


def test_nothing_is_readable_on_the_air_and_outsiders_hear_nothing(field, folder, wav):
    network = '[network]\naddress = "239.77.0.9"\nport = 24000\n'
    site = field(4, network + '[users.clerk]\ngroups = ["command"]\n')
    other = Fleet(BINARY, folder / "other", FLEET + network)
    outsiders = [
        Handset(site.air, 2, other, "bob", "--speaker", "foreign.wav"),
        site.start(3, "clerk", "--speaker", "clerk.wav"),
    ]
    alice, bob = site.team("alice", "bob", flags=("--mic", wav, "--position", "47,8"))
    alice.talk(call_type="emergency")
    bob.expect("alert", user="alice")
    until(lambda: outsiders[0].status()["foreign_frames"] > 50)
    for outsider, recording in zip(outsiders, ("foreign.wav", "clerk.wav"), strict=True):
        outsider.stop()
        assert not outsider.events("talker") + outsider.events("alert")
        assert not read_wav(folder / recording).any()
    air = b"".join(frame for _, _, frame in site.air.sent)
    for word in ("alice", "Engine", "Ridge", "ridge", "fireground", "Fireground", "sip:", "MCPT"):
        assert word.encode() not in air
    frame = handset_frames(site.air, 0)[-1]
    assert (frame[15] >> 2, frame[22]) == (48, 16), "DSCP and TTL"


def test_tshark_shows_the_floor_messages_and_their_users(field):
    site = field(2)
    bob, alice = site.start(1, "bob", "--capture", "call.pcapng"), site.start(0, "alice")
    alice.talk()
    bob.expect("floor-queued", bob.send("press"))
    bob.expect("floor-granted", alice.send("release"))
    bob.send("release")
    bob.stop()
    summary, details = (output("tshark", "-r", "call.pcapng", *flags) for flags in ([], ["-V"]))
    for message in ("Request", "Taken", "Queue Position Info", "Granted", "Release"):
        assert f"Floor {message}" in summary
    assert "User ID: sip:alice@ridge.example" in details
    assert "User ID: sip:bob@ridge.example" in details
    assert "Malformed" not in details


def test_a_capture_shows_an_upgrade_to_emergency_and_the_redundant_payload(field):
    site = field(2, "[timers]\ntfg2 = '60s'\n")
    bob, alice = site.start(1, "bob", "--capture", "call.pcapng"), site.start(0, "alice")
    bob.expect("talker", alice.talk())
    bob.expect("group-emergency", alice.send("press", call_type="emergency"))
    bob.expect("talker-ended", alice.send("release"))
    bob.stop()
    payloads = output(
        "tshark", "-r", "call.pcapng", "-Yudp.port==8809", "-Tfields", "-eudp.payload"
    )
    messages = [bytes.fromhex(line) for line in payloads.split()]
    announcements = [message for message in messages if message[0] == GROUP_CALL_ANNOUNCEMENT]
    assert announcements[-1][3] == EMERGENCY_GROUP_CALL != announcements[0][3]
    assert b"a=fmtp:99 111/111\r\n" in announcements[-1]


def test_handsets_share_a_host_and_start_again_after_a_kill(field):
    site = field(1)
    alice, bob = site.start(0, "alice"), site.start(0, "bob")
    with pytest.raises(RuntimeError, match="running from .* already"):
        site.fleet.run("run", "--state-dir", bob.state, "--interface", "lo")
    bob.kill()
    bob = site.start(0, "bob")
    alice.talk()
    bob.expect("talker", user="alice")
    assert alice.stop() == 0
    bob.expect("talker-ended", reason="released")
    assert not alice.path.exists()


def test_with_no_flags_it_takes_the_only_fitting_interface_and_runs_without_a_sound_card(field):
    site = field(2)
    site.air.cable(0, 1, 1)
    site.air.cable(0, 1, 2)
    site.fleet.run("install", "bundles/alice.bundle", "--authority", "authority/authority.pub")
    site.air.spawn(0, [BINARY, "run", "--mic", "no-such-card"], stderr=subprocess.DEVNULL)
    alice = Control(site.fleet.folder / ".local/state/talkaround/control.sock")
    assert "running without a microphone" in alice.expect("warning", about="microphone")["message"]
    status = json.loads(site.fleet.run("ctl", "status").stdout)
    assert status["devices"]["links"] == {"wlan0": True}

    site.air.ip(1, "link set wlan0 down")
    until(lambda: output(*site.air.on(1), "ip", "link").count("state UP") == 2)
    run = [BINARY, "run", "--state-dir", site.fleet.state("bob")]
    refused = site.air.spawn(1, run, stderr=subprocess.PIPE)
    assert b"several interfaces would do: eth1, eth2" in refused.communicate()[1]


def test_the_control_socket_is_private_answers_bad_lines_and_releases_with_its_client(field):
    site = field(0)
    alice = site.start(None, "alice")
    assert alice.path.stat().st_mode & 0o777 == 0o600
    alice.socket.sendall(b"{\n\xff\n[]\n" + b"x" * 100_000 + b"\n")
    until(lambda: [line["ok"] for line in alice.lines if "reply" in line] == [False] * 4)
    assert "no command" in alice.ask("prss")["error"]
    assert "not a member" in alice.ask("select", group="command")["error"]
    for latch in (False, True):
        client = Control(alice.path)
        client.talk(latch=latch)
        client.socket.shutdown(2)
        time.sleep(0.5)
        until(lambda latch=latch: (alice.status()["floor"]["state"] == "granted") == latch)
    site.fleet.run("ctl", "--control", alice.path, "release")
    until(lambda: alice.status()["floor"]["state"] == "idle")
    refused = site.fleet.run("ctl", "--control", alice.path, "call", "nobody", check=False)
    assert refused.returncode and "nobody" in refused.stderr


def test_the_demo_plays_its_scene_and_leaves_a_recording_and_a_capture(folder):
    story = output("unshare", "--net", "sh", "-c", f"ip link set lo up && {BINARY} demo")
    for line in (
        "engine1  has the floor in fireground",
        "engine1  loses the floor in fireground: overridden",
        "rescue4  hears Battalion Chief",
        "engine2  gets an ALERT from Rescue 4",
        "engine2  hears Rescue 4 of Ridge County Fire [EMERGENCY]",
    ):
        assert line in story
    assert read_wav(folder / "talkaround-demo/heard.wav").std() > 0.02
    assert "Floor Granted" in output("tshark", "-r", "talkaround-demo/capture.pcapng")


def test_the_debug_log_traces_each_change_of_a_floor_and_of_a_call(field):
    site = field(0)
    alice, bob = site.start(None, "alice", "--log", "debug"), site.start(None, "bob")
    bob.expect("talker", alice.talk())
    alice.expect("floor-released", alice.send("release"))
    alice.expect("private-call-started", alice.send("call", user="bob"))
    alice.expect("private-call-ended", alice.send("hang-up"))
    alice.stop()
    changes = re.findall(
        r'(floor|group call|private call) device.* to="(\w+)"', alice.log.read_text()
    )
    assert changes == [
        ("group call", "WaitingForAnnouncement"),
        ("floor", "PendingRequest"),
        ("floor", "HasPermission"),
        ("group call", "PartOfCall"),
        ("floor", "Listening"),
        ("private call", "WaitingForResponse"),
        ("private call", "Ongoing"),
        ("private call", "StartStop"),
    ]


def test_a_second_signal_does_not_keep_a_stopping_handset_from_freeing_the_floor(field):
    site = field(0)
    alice, bob = site.start(None, "alice"), site.start(None, "bob")
    bob.expect("talker", alice.talk())
    for how in (signal.SIGSTOP, signal.SIGHUP, signal.SIGTERM, signal.SIGCONT):
        alice.process.send_signal(how)
    assert bob.expect("talker-ended", user="alice")["reason"] == "released"
