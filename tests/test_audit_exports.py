"""Exports of stored logs: of the format's second version, of one night, and of a long incident."""

import json
import os
import shutil
import sys
from datetime import datetime, timedelta
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from conftest import BINARY, BUILD, ROOT, output
from rig.browsers import chromium
from rig.handset import PASSPHRASES, Fleet
from rig.sound import read_wav

LOGS = ("alice", "bob", "chief")
# The most memory that the hash of an authority's passphrase takes.
UNLOCKING_MB = 80
# A child's peak begins at its parent's size, so a small parent measures it.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.fixture
def fleet(folder):
    """Alice's and Bob's logs are of real handsets. `long_logs` wrote the chief's, with a track."""
    shutil.copytree(ROOT / "tests/fixtures/audit-2", folder, dirs_exist_ok=True)
    return Fleet(BINARY, folder)


def events(fleet, *words):
    return [json.loads(line) for line in fleet.audit(*words, "--json").stdout.splitlines()]


def test_a_log_of_version_2_opens_whole(fleet, folder):
    assert (folder / "bob/audit/00000001.log").read_bytes().startswith(b"talkaround audit 2\n")
    done = fleet.audit(*LOGS, "--audio", "audio", "--gpx", "--html")
    assert done.stderr.count("verified") == 3
    rows = events(fleet, *LOGS)
    assert {row["handset"]: row["clock"] for row in rows} == {
        "alice": "agreed",
        "bob": "agreed",
        "chief": "gps",
    }
    raised, shown = (
        [row["id"] for row in rows if row["event"] == name] for name in ("alert-raised", "alert")
    )
    assert len(raised) == 2 and set(raised) == set(shown)
    output("opusdec", min(folder.glob("audio/*_alice_at_bob.opus")), "alice.wav")
    assert read_wav(folder / "alice.wav").std() > 0.02
    gpx = ElementTree.parse("incident.gpx")
    assert [name.text for name in gpx.findall("{*}wpt/{*}name")] == ["Alert of Engine 1"] * 2
    assert len(gpx.findall("{*}trk/{*}trkseg/{*}trkpt")) == 2
    with chromium() as page:
        page.goto((folder / "incident.html").as_uri())
        expect(page.locator("svg .track:visible")).to_have_count(1)
        page.select_option("#person", label="Engine 1")
        expect(page.locator("svg .track:visible")).to_have_count(0)
        expect(page.locator("svg .mark:visible")).to_have_count(2)


def test_one_night_is_handed_over_in_its_zone_and_without_what_is_private(fleet, folder):
    zone = ("--time-zone", "-03:30")
    whole = events(fleet, "alice", "bob", *zone)
    sent = {row["text"]: row["time"] for row in whole if row["event"] == "text-sent"}
    assert list(sent) == ["before", "secret", "public", "after"]
    assert datetime.fromisoformat(sent["after"]).utcoffset() == -timedelta(hours=3.5)
    start = datetime.fromisoformat(sent["before"]).replace(tzinfo=None) + timedelta(seconds=0.5)
    night = ("alice", "bob", *zone, "--from", start, "--to", sent["after"])
    for flags, texts, recordings in (
        ((), {"secret", "public"}, 2),
        (("--no-private",), {"public"}, 0),
    ):
        audio = folder / f"audio{recordings}"
        fleet.audit(*night, *flags, "--html", "--csv", "log.csv", "--audio", audio)
        exports = [(folder / name).read_text() for name in ("incident.html", "log.csv")]
        assert {text for text in sent if f">{text}</q>" in exports[0]} == texts
        assert {text for text in sent if f'""{text}""' in exports[1]} == texts
        assert len(list(audio.iterdir())) == recordings
        assert exports[0].count("<audio") == recordings / 2 and "UTC-03:30" in exports[0]
    mixed = fleet.audit(*night, "--no-private", "--audio", "audio2", check=False)
    assert mixed.returncode and "recordings that this export leaves out" in mixed.stderr


def test_one_clock_alone_is_warned_of(fleet):
    assert "may be wrong" in fleet.audit("bob").stderr
    assert "may be wrong" not in fleet.audit("alice", "bob").stderr


def test_memory_grows_far_less_than_the_logs(folder):
    users = [f"u{number}" for number in range(4)]
    tables = "".join(f"users.{user}.groups = ['ops']\n" for user in users)
    fleet = Fleet(BINARY, folder, f"organization = 'x'\ngroups.ops = {{}}\n{tables}")
    profiles = [fleet.state(user) / f"{user}.profile" for user in users]
    output(BUILD / "examples/long_logs", "3600", *profiles)
    logs_mb = sum(file.stat().st_size for file in folder.glob("u*/audit/*")) / 1e6

    command = [BINARY, "audit", *users, "--authority", fleet.authority, "--html"]
    env = os.environ | PASSPHRASES | {"RAYON_NUM_THREADS": "2"}
    peak_kb = output(sys.executable, "-c", MEASURE, *command, "--csv", "log.csv", env=env)
    assert int(peak_kb) / 1e3 < UNLOCKING_MB + logs_mb / 2
    assert logs_mb > 80 and (folder / "incident.html").read_text().count("<audio") == 720
