"""Field trials between real handsets, and their report."""

import csv
import html
import json
import os
import subprocess
import time

from conftest import BINARY, ROOT, in_a_line, output
from rig.handset import until

METRES_APART = 111


def trial(site, handset, duration, **options):
    command = [BINARY, "trial", "--duration", duration, "--burst", "500ms"]
    with open(f"{handset.user}.progress", "w") as progress:
        streams = {"stdout": subprocess.DEVNULL, "stderr": progress}
        return site.air.spawn(None, [*command, "--control", handset.path], **streams, **options)


def progress(handset):
    return (handset.state.parent / f"{handset.user}.progress").read_text()


def noted(folder, user, kind):
    lines = (folder / f"trial-{user}.jsonl").read_text().split("\n")[:-1]
    return [line for line in map(json.loads, lines) if line["record"] == kind]


def report(site, *users):
    """The rows of the exported table by talker and listener, and the warnings."""
    records = [f"trial-{user}.jsonl" for user in users]
    done = site.fleet.run("trial", "report", *records, "--csv", "trial.csv")
    with open("trial.csv", encoding="utf-8-sig", newline="") as file:
        return {(row["Talker"], row["Listener"]): row for row in csv.DictReader(file)}, done.stderr


def in_a_row(site, wav, *users):
    team = [
        site.start(host, user, "--mic", wav, "--position", f"47.00{host},8")
        for host, user in enumerate(users)
    ]
    team[0].expect("presence", user=users[-1])
    return team


def test_a_trial_runs_unattended_and_its_report_has_each_pair(field, folder, wav):
    site, users = field(3), ("alice", "bob", "chief")
    site.air.in_range = in_a_line
    team = in_a_row(site, wav, *users)
    # As a flat battery left it.
    (folder / "trial-bob.jsonl").write_text('{"record":"trial","version":1,"user":"bob"}\n{"cut')
    assert [process.wait() for process in [trial(site, one, "8s") for one in team]] == [0] * 3
    assert f"heard bob, {METRES_APART} m away" in progress(team[0])
    table, warnings = report(site, *users)
    row = table["alice", "chief"]
    assert (row["Hops"], row["Distance, m"]) == ("2", "222") and float(row["Delay, ms"]) > 0
    assert not warnings and (folder / "trial.html").read_text().count("<svg") == 7

    again, warnings = report(site, *users, "alice")
    assert again == table and "trial-alice.jsonl was given twice" in warnings
    kept = (folder / "trial-alice.jsonl").read_text()
    assert site.fleet.run(
        "trial", "report", "--csv", *sorted(folder.glob("*.jsonl")), check=False
    ).returncode
    assert (folder / "trial-alice.jsonl").read_text() == kept


def test_a_burst_that_nobody_heard_is_plotted_where_it_was_missed(field, folder, wav):
    site = field(2)
    alice, bob = in_a_row(site, wav, "alice", "bob")
    trials = [trial(site, one, "1min") for one in (alice, bob)]
    until(lambda: "heard alice" in progress(bob) and "heard bob" in progress(alice))
    bob.send("position", lat=47.005, lon=8)
    until(lambda: noted(folder, "bob", "here")[-1]["position"] == [47.005, 8])
    site.air.in_range = lambda sender, receiver: False
    spoken = len(noted(folder, "alice", "released"))
    until(lambda: len(noted(folder, "alice", "released")) > spoken + 3)
    for process in trials:
        process.terminate()
    assert [process.wait() for process in trials] == [0, 0]
    row = report(site, "alice", "bob")[0]["alice", "bob"]
    assert int(row["Bursts spoken"]) >= int(row["Bursts heard"]) + 2 > 2
    assert row["Nearest missed, m"] == "556"
    assert "bob missed alice" in (folder / "trial.html").read_text()


def test_only_the_common_span_counts_whatever_the_clocks_read(field, folder, wav):
    site = field(2)
    alice, bob = in_a_row(site, wav, "alice", "bob")
    (library,) = output("sh", "-c", "ls /usr/lib/*/faketime/libfaketimeMT.so.1").split()
    wrong = {"LD_PRELOAD": library, "FAKETIME": "-9y", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    early = trial(site, alice, "1min")
    until(lambda: progress(alice).count("talking") >= 3)
    assert trial(site, bob, "5s", env=os.environ | wrong).wait() == 0
    spoken = progress(alice).count("talking")
    until(lambda: progress(alice).count("talking") >= spoken + 2)
    early.terminate(), early.wait()
    table, warnings = report(site, "alice", "bob")
    row = table["alice", "bob"]
    assert 0 < int(row["Bursts heard"]) == int(row["Bursts spoken"]) < spoken and not warnings


def test_a_trial_gives_way_to_a_private_call_and_tells_of_another_group(field, wav):
    site = field(2)
    alice, chief = in_a_row(site, wav, "alice", "chief")
    chief.send("select", group="command")
    chief.send("deaffiliate", group="fireground")
    trials = [trial(site, one, "1min") for one in (alice, chief)]
    until(lambda: "chief is in reach, but not on the group fireground" in progress(alice))
    alice.expect("private-call-started", chief.send("call", user="alice"))
    until(lambda: all("paused" in progress(one) for one in (alice, chief)))
    time.sleep(1)
    paused = time.monotonic()
    time.sleep(2)
    assert not alice.events("floor-granted", paused) + chief.events("floor-granted", paused)
    alice.expect("floor-granted", chief.send("hang-up"), group="fireground")
    for process in trials:
        process.terminate(), process.wait()
    table, warnings = report(site, "alice", "chief")
    assert "different groups: chief on command; alice on fireground" in warnings
    assert table["alice", "chief"]["Bursts spoken"] == "0"


def test_a_mute_handset_is_not_out_of_range_and_none_talks_in_a_groups_emergency(field, wav):
    site = field(2)
    alice, chief = site.start(0, "alice", "--mic", wav), site.start(1, "chief", "--mic", "none")
    alice.expect("presence", user="chief")
    trials = [trial(site, one, "1min") for one in (alice, chief)]
    until(lambda: progress(chief).count("heard alice") >= 2)
    until(lambda: progress(alice).count("heard chief") >= 2)
    trials[1].terminate(), trials[1].wait()
    table, warnings = report(site, "alice", "chief")
    assert int(table["chief", "alice"]["Bursts heard"]) >= 2
    assert "no microphone" in progress(chief) and "no microphone: chief" in warnings
    chief.talk(call_type="emergency")
    chief.send("release")
    until(lambda: "cancel-emergency" in progress(alice))
    time.sleep(1)
    paused = time.monotonic()
    time.sleep(2)
    assert not alice.events("floor-granted", paused)
    alice.expect("floor-granted", chief.send("cancel-alert"), call_type="normal")
    for process in trials:
        process.terminate(), process.wait()


def test_markup_in_a_record_stays_text_in_the_report(folder):
    name = '"><script>&amp;'
    for record in (ROOT / "tests/fixtures/trial-2").iterdir():
        (folder / record.name).write_text(record.read_text().replace('"alice"', json.dumps(name)))
    output(BINARY, "trial", "report", "trial-alice.jsonl", "trial-bob.jsonl")
    page, escaped = (folder / "trial.html").read_text(), html.escape(name)
    assert "<script" not in page
    for place in (f"<td>{escaped}</td>", f">{escaped}</text>", f"bob heard {escaped}</title>"):
        assert place in page
