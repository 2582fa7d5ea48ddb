"""Audit logs and recordings, written by real handsets."""

import csv
import json
import os
import shutil
import subprocess
import time

import pytest

from conftest import DESK, members, output
from rig.handset import until
from rig.sound import read_wav, score

RECORD = "[audit]\nrecord-speech = true\n"


def rows(fleet, *handsets):
    lines = fleet.audit(*(handset.state for handset in handsets), "--json").stdout.splitlines()
    return [json.loads(line) for line in lines]


def logged(timeline, handset, event, **fields):
    wanted = {"handset": handset, "event": event, **fields}.items()
    return any(wanted <= row.items() for row in timeline)


def test_talker_and_listener_log_each_call_and_every_other_action(field):
    site = field(2, DESK + "priority = 200\n" + members("dan") + 'pin = "1"\n')
    dan = site.start(0, "dan", "--position", "47,8")
    desk = site.start(1, "desk")
    dan.ask("sign-in", user="dan", pin="2")
    dan.send("sign-in", user="dan", pin="1")
    desk.expect("talker", dan.talk())
    until(lambda: desk.status()["talkers"][0]["location"])
    desk.talk()
    desk.send("release")
    dan.send("release")
    desk.expect("private-call-started", dan.send("call", user="desk"))
    desk.expect("private-call-ended", dan.send("hang-up"))
    desk.expect("group-emergency", dan.talk(call_type="emergency"))
    desk.expect("alert")
    dan.send("release")
    dan.expect("group-emergency-cancelled", desk.send("cancel-emergency"))
    dan.expect("emergency-state", desk.send("cancel-alert", user="dan"), active=False)
    dan.ask("press", call_type="broadcast")
    desk.send("select", group="command")
    desk.expect("instructed", desk.send("deaffiliate", group="fireground", user="dan"))
    desk.expect("instructed", desk.send("sign-out", user="dan"), action="sign-out")
    dan.stop(), desk.stop()

    timeline, here = rows(site.fleet, dan, desk), {"lat": 47.0, "lon": 8.0, "age_s": 0}
    for handset, event, fields in (
        ("dan", "floor-granted", {"group": "fireground", "call_type": "normal", "location": here}),
        ("desk", "talker", {"user": "dan", "group": "fireground", "location": here}),
        ("desk", "talker-ended", {"user": "dan", "reason": "overridden"}),
        ("desk", "call-started", {"user": "dan"}),
        ("dan", "call-ended", {"reason": "left"}),
        ("dan", "private-call-started", {"user": "desk"}),
        ("desk", "private-call-ended", {"user": "dan", "reason": "hung-up"}),
        ("dan", "floor-revoked", {"reason": "overridden"}),
        ("desk", "alert", {"user": "dan", "location": here}),
        ("dan", "alert-cancelled", {"by": "desk"}),
        ("dan", "group-emergency-cancelled", {"by": "desk"}),
        ("dan", "signed-in", {"user": "dan"}),
        ("dan", "signed-out", {"by": "desk"}),
        ("dan", "affiliations", {"groups": [], "by": "desk"}),
        ("desk", "instructed", {"user": "dan", "action": "deaffiliate", "error": None}),
        ("desk", "selected", {"group": "command"}),
        ("dan", "refused", {"error": "wrong PIN; 4 attempts left"}),
        ("dan", "link", {"name": "wlan0", "up": True}),
    ):
        assert logged(timeline, handset, event, **fields), (handset, event)
    assert any("lacks the right broadcast" in str(row.get("error")) for row in timeline)


def test_recordings_are_sealed_and_export_as_ogg_opus_and_csv_is_inert(field, folder, wav):
    site = field(2, RECORD + members("dan") + 'alias = "=cmd|calc"\n')
    dan, bob = site.team("dan", "bob", flags=("--mic", wav))
    dan.talk(call_type="emergency")
    time.sleep(3.2)
    dan.send("release")
    bob.ask("sign-in", user="=1+1")
    dan.stop(), bob.stop()
    stored = b"".join(path.read_bytes() for path in bob.state.glob("audit/*"))
    assert len(stored) > 5000
    assert not any(word in stored for word in (b"fireground", b"Engine", b"talker", b"calc"))
    site.fleet.audit(dan.state, bob.state, "--audio", "audio", "--csv", "log.csv")
    for recording in ("dan_at_dan", "dan_at_bob"):
        output("opusdec", next(folder.glob(f"audio/*_{recording}.opus")), "out.wav")
        assert score(read_wav(wav), read_wav(folder / "out.wav")).stoi > 0.85
    with open("log.csv", encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)


def test_a_gap_or_an_alteration_is_named_and_a_power_cut_is_not_a_fault(field, folder):
    site = field(0)
    for run in range(3):
        alice = site.start(None, "alice")
        alice.talk()
        time.sleep(1)
        until(lambda run=run: len(list((folder / "alice/audit").iterdir())) > run)
        alice.kill() if run == 1 else alice.stop()
    assert sum(row["event"] == "floor-granted" for row in rows(site.fleet, alice)) == 3

    def verdict(change):
        shutil.rmtree("copy", ignore_errors=True)
        shutil.copytree("alice/audit", "copy")
        change(sorted(folder.glob("copy/*")))
        done = site.fleet.audit("copy", "--verify", check=False)
        return done.returncode, done.stderr

    def flip(files):
        content = bytearray(files[0].read_bytes())
        content[-100] ^= 1
        files[0].write_bytes(content)

    for change, code, words in (
        (flip, 1, "altered: record"),
        (lambda files: files[1].unlink(), 1, "segment 2 is missing"),
        (lambda files: files[0].unlink(), 1, "segment 1 is missing"),
        (lambda files: os.truncate(files[0], files[0].stat().st_size - 70), 1, "cut short"),
        (lambda files: os.truncate(files[2], files[2].stat().st_size - 70), 0, "not closed"),
    ):
        result = verdict(change)
        assert result[0] == code and words in result[1], result


def test_logs_merge_in_true_order_despite_wrong_clocks(field):
    site = field(3)
    (library,) = output("sh", "-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1").split()
    team = []
    for host, (user, offset) in enumerate((("alice", "-50y"), ("bob", "+0"), ("chief", "+9y"))):
        wrong = {"LD_PRELOAD": library, "FAKETIME": offset, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
        flags = ("--mic", "none", "--speaker", "none")
        team.append(site.start(host, user, *flags, env=os.environ | wrong))
    order = ["chief", "alice", "bob", "alice"]
    for user in order:
        talker = next(handset for handset in team if handset.user == user)
        pressed = talker.talk()
        for listener in team:
            if listener is not talker:
                listener.expect("talker", pressed, user=user)
        time.sleep(0.5)
        talker.send("release")
    for handset in team:
        handset.stop()
    grants = [row for row in rows(site.fleet, *team) if row["event"] == "floor-granted"]
    assert [row["handset"] for row in grants] == order
    assert len({row["handset_time"][:4] for row in grants}) == 3
    assert {row["time"][:4] for row in grants} == {grants[2]["handset_time"][:4]}


@pytest.mark.parametrize("trouble", ["full", "read-only"])
def test_a_full_or_read_only_disk_is_reported_and_never_stops_a_call(field, folder, trouble):
    site = field(2)
    os.mkdir("disk")
    output("mount", "-t", "tmpfs", "-o", "size=256k", "none", "disk")
    try:
        shutil.copytree(site.fleet.state("bob"), "disk/bob")
        if trouble == "full":
            subprocess.run("cat /dev/zero > disk/fill", shell=True, capture_output=True)
        else:
            output("mount", "--options-mode=ignore", "-o", "remount,ro", "disk")
        shutil.rmtree("bob")
        os.symlink("disk/bob", "bob")
        bob = site.start(1, "bob", "--control", folder / "bob.sock")
        alice = site.start(0, "alice")
        bob.expect("warning", about="audit")
        bob.expect("talker", alice.talk())
        alice.expect("alert", bob.send("alert"))
        output("mount", "--options-mode=ignore", "-o", "remount,rw,size=4m", "disk")
        bob.expect("recovered", about="audit")
        bob.stop()
        assert logged(rows(site.fleet, bob), "bob", "talker", user="alice")
    finally:
        output("umount", "--lazy", "disk")


def test_the_size_cap_is_kept_and_what_remains_verifies(field):
    site = field(0, "[audit]\nmax-megabytes = 1\n")
    for run in range(4):
        chief = site.start(None, "chief")
        chief.talk()
        chief.stop()
        if run == 2:
            os.truncate(chief.state / "audit/00000001.log", 999_000)  # as if it had run for days
    assert sorted(path.stem[-1] for path in chief.state.glob("audit/*.log")) == ["2", "3", "4"]
    assert "size cap" in site.fleet.audit(chief.state, "--verify").stderr


def test_the_ordinary_log_gives_away_nothing_that_the_audit_log_seals(field):
    site = field(2)
    alice, bob = site.team("alice", "bob", flags=("--position", "47.5,8.5"))
    bob.expect("alert", alice.talk(call_type="emergency"))
    bob.stop()
    log = bob.log.read_text()
    assert "wlan0" in log and not any(secret in log for secret in ("alice", "Engine", "47.5"))
