"""What an earlier version stored or sent still opens. The fixtures are never made again: a new
version of a format gets a folder of its own. Their keys are public, and protect nothing."""

import hashlib
import json
import re
import shutil
import socket
import time

import pytest

from conftest import BINARY, ROOT, output
from rig.air import Air
from rig.handset import Fleet, Handset
from rig.sound import read_wav


@pytest.fixture
def fleet(folder):
    for version in ("v1", "backup-1", "trial-2"):
        shutil.copytree(ROOT / "tests/fixtures" / version, folder, dirs_exist_ok=True)
    return Fleet(BINARY, folder)


@pytest.fixture
def air():
    with Air(0) as air:
        yield air


def play_frames(folder):
    """Alice talks for a second, and then raises an alert."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        began = time.monotonic()
        for line in (folder / "frames.txt").read_text().splitlines():
            at_s, frame = line.split()
            time.sleep(max(began + float(at_s) - time.monotonic(), 0))
            sender.sendto(bytes.fromhex(frame), ("239.193.0.1", 24000))


def test_a_bundle_installs_and_its_handset_opens_old_frames(fleet, air, folder):
    chief = Handset(air, None, fleet, "chief", "--speaker", "heard.wav", "--no-tones")
    play_frames(folder)
    assert chief.expect("alert", user="alice")["location"]["lat"] == 47
    assert chief.expect("talker-ended", user="alice", reason="released")["packets"] > 40
    chief.stop()
    assert read_wav(folder / "heard.wav")[: 16000 * 60].std() > 0.005


def test_an_authority_issues_on_from_its_ledger(fleet, folder):
    def show():
        anchor = ("--authority", "authority/authority.pub")
        summary = fleet.run("provision", "show", "bundles/chief.bundle", *anchor, "--json")
        return json.loads(summary.stdout)

    before = show()
    issued = fleet.run("provision", "issue", "authority", "--out", "bundles").stdout
    assert "Revoked, with no new bundle: lost." in issued and "New keys" not in issued
    assert (show()["serial"], show()["public_key"]) == (3, before["public_key"])
    assert (
        fleet.run("keygen", "--state-dir", "medic").stdout
        in (folder / "authority/fleet.toml").read_text()
    )
    fleet.install("medic")


def test_a_state_folder_keeps_its_choices_its_emergency_and_what_it_heard(fleet, air, folder):
    bob = Handset(air, None, fleet, "bob")
    play_frames(folder)
    status = bob.status()
    assert (status["serial"], status["call_tone"], status["emergency"]["alert"]) == (2, False, True)
    assert status["groups"][0]["begun_by"] == ["bob"]
    assert not status["devices"]["warnings"] and not bob.events("talker")
    assert "for 4 handsets" in fleet.run("install", "bob/parcels", "--state-dir", "bob").stdout


def test_stored_alerts_answers_and_gains_open_and_the_alert_is_passed_on(fleet, air):
    stored = ROOT / "tests/fixtures/v1-carried-alerts"
    shutil.copy(stored / "chief.json", fleet.state("chief") / "state.json")
    status = Handset(air, None, fleet, "chief").status()
    [alert] = status["alerts"]
    assert (alert["user"], alert["answered_by"], alert["dismissed"]) == ("bob", ["chief"], True)
    assert (status["devices"]["volume_db"], status["devices"]["mic_gain_db"]) == (-6, 3)
    fleet.issue()
    alice = Handset(air, None, fleet, "alice")
    assert alice.expect("alert", user="bob", second_hand=True)["location"]["lat"] == 47.05
    shutil.copy(stored / "bob.json", fleet.state("bob") / "state.json")
    assert Handset(air, None, fleet, "bob").status()["emergency"]["answered_by"] == ["chief"]


def test_an_audit_log_a_recording_and_a_trials_record_open(fleet, folder):
    done = fleet.audit("bob", "--json", "--audio", "audio")
    assert "verified" in done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["user"] for row in rows if row["event"] == "alert"] == ["alice"]
    output("opusdec", next(folder.glob("audio/*_alice_at_bob.opus")), "alice.wav")
    assert read_wav(folder / "alice.wav").std() > 0.02
    assert "bob" in fleet.run("trial", "report", "trial.jsonl").stdout


def test_a_backup_and_a_trials_record_of_version_2_open(fleet, folder):
    fleet.run("provision", "restore", "authority.backup", "restored")
    for name in ("fleet.toml", "authority.key"):
        assert (folder / "restored" / name).read_bytes() == (fleet.authority / name).read_bytes()
    assert "up to date" in fleet.run("provision", "catch-up", "restored", "bob").stdout
    report = fleet.run("trial", "report", "trial-alice.jsonl", "trial-bob.jsonl")
    assert (
        re.search(r"alice to bob +\| 1 of 4 .*\| 111 +\| 556 ", report.stdout) and not report.stderr
    )


ISSUE = "provision issue authority --out again"
RUN = "run --state-dir bob --interface lo --mic none --speaker none"
AUDIT = "audit bob --authority authority"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("authority/authority.key", ISSUE),
        ("authority/ledger.json", ISSUE),
        ("authority/fleet.toml", ISSUE),
        ("authority/authority.pub", "install bundles/chief.bundle --authority {}"),
        ("bundles/chief.bundle", "install {} --authority authority/authority.pub"),
        ("bob/parcels", "install {} --state-dir bob"),
        ("medic/own.key", "keygen --state-dir medic"),
        ("bob/bob.profile", RUN),
        ("bob/state.json", RUN),
        ("bob/heard", RUN),
        ("bob/audit/00000001.log", AUDIT),
        ("bob/audit/00000001.rec", AUDIT),
        ("trial.jsonl", "trial report {}"),
        ("authority.backup", "provision restore {} restored"),
    ],
)
def test_a_newer_version_is_refused_by_name_and_left_alone(fleet, folder, name, command):
    old = (folder / name).read_bytes()
    new = re.sub(rb'(^talkaround[ -][\w-]+ |version"?\s*[:=]\s*)1', rb"\g<1>9", old, count=1)
    if hashlib.sha256(old[:-32]).digest() == old[-32:]:
        new = new[:-32] + hashlib.sha256(new[:-32]).digest()
    assert new != old
    (folder / name).write_bytes(new)
    done = fleet.run(*command.format(name).split(), check=False)
    assert done.returncode and "version 9" in done.stderr and "upgrade" in done.stderr
    assert (folder / name).read_bytes() == new
