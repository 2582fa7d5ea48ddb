"""No output replaces a file of another kind, or an input of its own command."""

import shutil
import subprocess

import pytest

from conftest import BINARY, ROOT, output
from rig.handset import Fleet

FIXTURES = ROOT / "tests/fixtures"
RECORDS = "trial-alice.jsonl trial-bob.jsonl"
AUDIT = "audit alice bob chief --authority authority"
SCENARIO = 'duration = "2s"\n[handsets.ann]\nspeech = "ann.wav"\n'


@pytest.fixture
def fleet(folder, wav):
    for fixture in ("audit-2", "trial-2"):
        shutil.copytree(FIXTURES / fixture, folder, dirs_exist_ok=True)
    shutil.copy(wav, "ann.wav")
    (folder / "s.toml").write_text(SCENARIO)
    (folder / "index.html").write_text("<!DOCTYPE html><title>Ours</title>")
    return Fleet(BINARY, folder)


@pytest.mark.parametrize(
    ("command", "victim"),
    [
        (AUDIT + " --csv {}", "authority/fleet.toml"),
        (AUDIT + " --json {}", "trial-bob.jsonl"),
        (AUDIT + " --html {}", "index.html"),
        (AUDIT + " --gpx {}", "bob/audit/00000001.log"),
        ("sim s.toml --html {}", "s.toml"),
        ("sim s.toml --sound .", "ann.wav"),
        ("trial report " + RECORDS + " --html {}", "ann.wav"),
        ("trial report --csv {} trial-bob.jsonl", "trial-alice.jsonl"),
    ],
)
def test_a_file_of_another_kind_or_an_input_is_refused(fleet, folder, command, victim):
    before = (folder / victim).read_bytes()
    done = fleet.run(*command.format(victim).split(), check=False)
    assert (folder / victim).read_bytes() == before
    assert done.returncode and victim in done.stderr and "name another file" in done.stderr


def test_a_handset_and_its_trial_refuse_such_files_too(field, folder, wav):
    site = field(0)
    (folder / "notes.wav").write_text("not sound")
    before = wav.read_bytes()
    for flags in (["--speaker", "notes.wav"], ["--mic", wav, "--speaker", wav], ["--capture", wav]):
        with pytest.raises(RuntimeError, match="name another file"):
            site.start(None, "alice", *flags)
    alice = site.start(None, "alice")
    command = [BINARY, "trial", "--state-dir", alice.state, "--out", wav, "--duration", "1s"]
    assert "name another file" in subprocess.run(command, capture_output=True, text=True).stderr
    assert wav.read_bytes() == before and (folder / "notes.wav").read_text() == "not sound"
    alice.stop()
    for _ in range(2):
        site.start(None, "alice", "--speaker", "heard.wav", "--capture", "air.pcapng").stop()


def test_each_output_replaces_its_own_kind_and_no_two_share_a_file(fleet, folder):
    for _ in range(2):
        fleet.run(*f"{AUDIT} --html a.html --csv a.csv --json a.jsonl --gpx --audio speech".split())
        fleet.run(*f"trial report {RECORDS} --html t.html --csv t.csv".split())
        output(BINARY, "sim", "s.toml", "--html", "s.html", "--sound", "heard")
    for command in (f"{AUDIT} --html t.html", f"{AUDIT} --csv t.csv", "sim s.toml --html a.html"):
        assert "name another file" in fleet.run(*command.split(), check=False).stderr
    assert "two outputs" in fleet.run(*f"{AUDIT} --csv x --json ./x".split(), check=False).stderr
    assert not (folder / "x").exists()


def test_the_wrong_authority_or_the_wrong_night_writes_nothing(fleet, folder):
    fleet.run(*f"{AUDIT} --html".split())
    page = (folder / "incident.html").read_bytes()
    fleet.run("provision", "init", "other", "--organization", "Other")
    for command, why in (
        ("audit alice --authority other", "opens none of the logs"),
        (f"{AUDIT} --to 2001-01-01", "nothing of that time"),
        (f"{AUDIT} --from tonight", "cannot read --from tonight"),
        (f"{AUDIT} --from 2030-01-02 --to 2030-01-01", "not later"),
        (f"{AUDIT} --time-zone Mars/Olympus", "no such zone"),
    ):
        done = fleet.run(*command.split(), "--html", "--csv", "log.csv", check=False)
        assert done.returncode and why in done.stderr
        assert (folder / "incident.html").read_bytes() == page and not (folder / "log.csv").exists()
