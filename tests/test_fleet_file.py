"""The fleet file, with the slips that people make in it."""

import json

import pytest

from conftest import BINARY, members
from rig.handset import FLEET, Fleet

AREA = "[areas.hut]\nradius-m = 500\n"


@pytest.fixture
def fleet(folder):
    return Fleet(BINARY, folder, FLEET)


def checked(fleet, text):
    """The status reads the file as `issue` does, and derives no key."""
    (fleet.authority / "fleet.toml").write_text(text)
    return fleet.run("provision", "status", "authority", check=False)


def test_a_mistake_in_the_fleet_file_is_shown_at_its_line_with_a_suggestion(fleet):
    for right, wrong, line, advice in (
        ("talk-limit", "talk-limt", 7, "`talk-limit`"),
        ('"fireground", "command"', '"fireground", "comand"', 26, "did you mean `command`?"),
        ("priority = 200", "priority = 300", 25, "between 0 and 255"),
        ('"30s"', "30", 7, "with its unit"),
        ('"Engine 2"', '"\\u001b[2J"', 19, "control character"),
    ):
        (fleet.authority / "fleet.toml").write_text(FLEET.replace(right, wrong))
        done = fleet.run("provision", "issue", "authority", "--out", "bundles", check=False)
        assert done.returncode and f"line {line}:" in done.stderr and advice in done.stderr


def test_each_slip_is_refused_at_its_line_with_help(fleet):
    for above, slip, repair in (
        ("[users.dan]\n", "relay = no", "relay = false"),
        ("[users.dan]\n", 'relay = "Yes"', "relay = true"),
        ("[users.dan]\n", "alias = Dan Reyes", 'alias = "Dan Reyes"'),
        ("[users.dan]\n", "alias = \u201cDan\u201d", 'alias = "Dan"'),
        ("[users.dan]\n", 'alias: "Dan"', 'alias = "Dan"'),
        ("[users.dan]\n", 'priority = "120"', "priority = 120"),
        ("[users.dan]\n", "priority\u00a0= 120", "priority = 120"),
        ("[users.dan]\n", "groups = fireground, command", 'groups = ["fireground", "command"]'),
        ("[users.dan]\n", "pin = 0042", 'pin = "0042"'),
        ("[users.dan]\n", "// on leave", "# on leave"),
        ("", "[users.d.reyes]", '[users."d.reyes"]'),
        ("", "[users.jörg]", '[users."jörg"]'),
        ("", "[users dan]", "[users.dan]"),
        ("[groups.medical]\n", "talk-limit = 45s", 'talk-limit = "45s"'),
        ("[groups.medical]\n", "Talk Limit = '45s'", "talk-limit = '45s'"),
        (AREA, "centre = [46,52, 7,91]", "centre = [46.52, 7.91]"),
    ):
        done = checked(fleet, f"{FLEET}{above}{slip}\n")
        line = (FLEET + above).count("\n") + 1
        assert done.returncode and f"line {line}:" in done.stderr, (slip, done.stderr)
        assert "help:" in done.stderr or "expected one of" in done.stderr, (slip, done.stderr)
        assert not checked(fleet, f"{FLEET}{above}{repair}\n").returncode, repair
    assert "true or false" in checked(fleet, FLEET + "relay = no\n").stderr


def test_what_is_allowed_but_unlikely_is_warned_of(fleet):
    sound = FLEET.replace('["fireground"]', '["fireground", "command"]')
    assert checked(fleet, sound).stderr == ""
    for extra, warning in (
        (members("dan") + 'participant-type = "dispatch"\n', 'participant-type = "dispatcher"'),
        ('[groups.medical]\ntalk-limit = "30h"\n', "more than an hour"),
        (AREA + "centre = [46,52]\n", "whole degrees"),
        (members("dan") + 'alias = "engine 1"\n', "the same alias: alice and dan"),
        ("[users.dan]\n", "users with no group: dan"),
        ('[groups.dogs]\n[users.dan]\ngroups = ["dogs"]\n', "only one member: dogs (dan)"),
        (members("alise"), "a letter apart: alice and alise"),
    ):
        done = checked(fleet, sound + extra)
        assert not done.returncode and warning in done.stderr, (extra, done.stderr)
    assert "a letter apart" in fleet.run("provision", "issue", "authority", "--out", "new").stderr


def test_the_starter_file_warns_of_its_samples_and_says_that_recording_is_off(fleet, folder):
    fleet.run("provision", "init", "starter", "--organization", "Ridge")
    assert "record-speech" in (folder / "starter/fleet.toml").read_text()
    assert "sample users" in fleet.run("provision", "issue", "starter", "--out", "new").stderr


def test_a_capital_m_is_minutes(field):
    site = field(0, '[groups.dogs]\ntalk-limit = "2M"\n[users.dan]\ngroups = ["dogs"]\n')
    dan = site.start(None, "dan")
    dan.talk()
    assert dan.status()["floor"]["limit_s"] == 120


def test_a_fleet_file_from_a_windows_editor_loads(fleet):
    for encoding in ("utf-8-sig", "utf-16"):
        text = FLEET.replace("Engine 1", "Löschzug 1").replace("\n", "\r\n")
        (fleet.authority / "fleet.toml").write_bytes(text.encode(encoding))
        fleet.issue()
        anchor = ("--authority", "authority/authority.pub")
        shown = fleet.run("provision", "show", "bundles/alice.bundle", *anchor, "--json").stdout
        assert json.loads(shown)["alias"] == "Löschzug 1"


def test_a_fleet_file_whose_encoding_cannot_be_told_is_refused_with_the_remedy(fleet):
    for encoding, line in (("cp1252", 2), ("utf-16-le", 1)):
        (fleet.authority / "fleet.toml").write_bytes(f"#\r\n# Löschzug\r\n{FLEET}".encode(encoding))
        error = fleet.run("provision", "status", "authority", check=False).stderr
        assert f"line {line}:" in error and "save it as UTF-8" in error, error
