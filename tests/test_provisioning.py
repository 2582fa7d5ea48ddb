"""The administrator's work: issuing, installing, revoking, and what spreads to the field."""

import json
import os
import re
import shutil
import subprocess
import time

import pytest

from conftest import BINARY, members
from rig import handset
from rig.handset import FLEET, Fleet, until

ANCHOR = ("--authority", "authority/authority.pub")
BUNDLE_PASSPHRASE = "TALKAROUND_BUNDLE_PASSPHRASE"


@pytest.fixture
def fleet(folder):
    return Fleet(BINARY, folder, FLEET)


def refusal(fleet, *words):
    done = fleet.run(*words, check=False)
    assert done.returncode and "panicked" not in done.stderr
    return done.stderr


def test_issuing_again_keeps_each_identity_and_no_key_is_overwritten(fleet):
    def show():
        done = fleet.run("provision", "show", "bundles/alice.bundle", *ANCHOR, "--json")
        return json.loads(done.stdout)

    first, key = show(), (fleet.authority / "authority.key").read_bytes()
    fleet.issue(FLEET + members("dan"))
    assert (show()["public_key"], show()["serial"]) == (first["public_key"], 2)
    assert first["groups"] == [{"group": "fireground", "alias": "Fireground 1"}]
    again = refusal(fleet, "provision", "init", "authority", "--organization", "Other")
    assert "never overwritten" in again
    assert (fleet.authority / "authority.key").read_bytes() == key


def test_a_bad_bundle_is_refused_with_its_cause_and_the_profile_stays(fleet, folder, monkeypatch):
    shutil.copy("bundles/alice.bundle", "old.bundle")
    fleet.issue()
    profile = fleet.state("alice") / "alice.profile"
    installed = profile.read_bytes()
    assert profile.stat().st_mode & 0o777 == 0o600
    Fleet(BINARY, folder / "other", FLEET)
    foreign = ("other/bundles/alice.bundle", "--authority", "other/authority/authority.pub")
    (folder / "cut.bundle").write_bytes((folder / "old.bundle").read_bytes()[:500])
    monkeypatch.setitem(handset.PASSPHRASES, BUNDLE_PASSPHRASE, "wrong")
    for words, cause in (
        (["old.bundle"], "older than the installed"),
        (["cut.bundle"], "cut short"),
        (foreign[:1], "another authority"),
        (foreign, "another authority"),
        (["bundles/bob.bundle"], "wrong passphrase"),
    ):
        assert cause in refusal(fleet, "install", *words, "--state-dir", "alice")
        assert profile.read_bytes() == installed


def test_each_handset_has_one_forgiving_passphrase_and_needs_it_only_once(fleet, monkeypatch):
    def issue():
        shown = fleet.run("provision", "issue", "authority", "--out", "bundles").stdout
        return shown, dict(re.findall(r"(\w+)\.bundle +passphrase: (\S+)", shown))

    monkeypatch.delitem(handset.PASSPHRASES, BUNDLE_PASSPHRASE)
    _, first = issue()
    assert len(set(first.values())) == 3
    monkeypatch.setenv(BUNDLE_PASSPHRASE, first["alice"].upper().replace("-", " "))
    fleet.install("alice")
    monkeypatch.delenv(BUNDLE_PASSPHRASE)

    (fleet.authority / "fleet.toml").write_text(FLEET + members("dan"))
    shown, second = issue()
    assert first.items() < second.items()
    assert re.search(r"in need of a bundle.*: dan\.\nThe rest will follow by air", shown)
    fleet.install("alice")
    newcomer = ("install", "bundles/dan.bundle", *ANCHOR, "--state-dir", "dan")
    assert "passphrase is needed" in refusal(fleet, *newcomer)


@pytest.mark.parametrize(("wrong_tries", "code"), [(2, 0), (3, 1)])
def test_a_terminal_allows_three_tries(fleet, wrong_tries, code):
    ours, theirs = os.openpty()
    command = ["setsid", "--ctty", "--wait", BINARY, "install", "bundles/bob.bundle", *ANCHOR]
    process = subprocess.Popen([*command, "--state-dir", "bob"], stdin=theirs, stderr=theirs)
    tries = ["wrong"] * wrong_tries + [handset.PASSPHRASES[BUNDLE_PASSPHRASE]]
    shown = b""
    for earlier, typed in enumerate(tries[:3]):
        while shown.count(b"passphrase: ") == earlier:
            shown += os.read(ours, 1000)
        os.write(ours, typed.encode() + b"\n")
    assert process.wait() == code
    assert os.path.exists("bob/bob.profile") == (code == 0)


def test_a_weak_passphrase_for_the_authority_is_warned_of(fleet, monkeypatch):
    for name, passphrase in (("weak", "Ridge Rescue 2026"), ("good", "kettle moss seven ladders")):
        monkeypatch.setitem(handset.PASSPHRASES, "TALKAROUND_AUTHORITY_PASSPHRASE", passphrase)
        done = fleet.run("provision", "init", name, "--organization", "Ridge Rescue")
        assert ("is weak" in done.stderr) == (name == "weak")


def test_the_status_shows_the_fleet_and_what_the_next_issue_changes(fleet):
    def status():
        return json.loads(fleet.run("provision", "status", "authority", "--json").stdout)

    assert (status()["serial"], status()["changes"]) == (1, [])
    changed = FLEET.replace("priority = 200", "priority = 210") + members("dan")
    (fleet.authority / "fleet.toml").write_text(changed)
    fleet.run("provision", "revoke", "authority", "bob", "--erase")
    changes = {"+ dan gets a new bundle", "- bob is revoked", "~ user chief: priority"}
    assert changes <= set(status()["changes"])
    shown = fleet.run("provision", "status", "authority").stdout
    assert "3: alice, chief, dan" in shown and "told to erase its keys" in shown
    fleet.issue()
    assert status()["changes"] == []
    assert status()["revoked"] == [{"handset": "bob", "erase": True, "replaced": False}]


def test_the_status_lines_up_its_columns_behind_accents_and_wide_letters(fleet):
    aliases = {"dan": "Rene\u0301", "eve": "\u5c71\u7530", "fay": "Fays"}  # each is 4 cells wide
    users = "".join(members(user) + f'alias = "{alias}"\n' for user, alias in aliases.items())
    (fleet.authority / "fleet.toml").write_text(FLEET + users)
    lines = fleet.run("provision", "status", "authority").stdout.splitlines()
    rows = {line.split()[0]: line for line in lines if line.endswith("fireground")}
    paddings = {rows[user].count(" ") for user in aliases}
    assert len(paddings) == 1


def test_a_handset_makes_its_own_key_and_joins_those_in_the_field(field, folder):
    site = field(2)
    alice = site.start(0, "alice")
    line = site.fleet.run("keygen", "--state-dir", "dan").stdout
    site.fleet.issue(FLEET + members("dan") + line)
    elsewhere = ("install", "bundles/dan.bundle", *ANCHOR, "--state-dir", "thief")
    assert "made its own key" in refusal(site.fleet, *elsewhere)
    site.fleet.install("dan")
    site.start(1, "dan").talk()
    alice.expect("talker", user="dan")


@pytest.mark.parametrize("transport", ["multicast", "libp2p"])
def test_a_revocation_spreads_from_one_bundle_while_a_call_goes_on(field, wav, transport):
    site, flags = field(4, members("dan")), ("--transport", transport, "--mic", wav)
    site.fleet.state("dan")
    alice, bob, chief = site.team("alice", "bob", "chief", flags=flags)
    alice.talk()
    bob.expect("talker", user="alice")
    site.fleet.run("provision", "revoke", "authority", "bob")
    site.fleet.issue()
    site.fleet.install("chief")
    alice.expect("profile-updated", serial=2)
    until(lambda: not bob.hears() and chief.hears() == ["alice"])
    assert not alice.events("floor-revoked")
    alice.send("release")
    bob.talk(call_type="emergency")
    time.sleep(1)
    assert not chief.events("talker", user="bob") + chief.events("alert")

    chief.stop()
    dan = site.start(3, "dan", *flags)
    until(lambda: dan.status()["serial"] == 2)
    dan.stop()
    assert site.start(3, "dan", *flags).status()["serial"] == 2


def test_a_lost_handset_erases_its_keys(field):
    site = field(2)
    _, bob = site.team("alice", "bob")
    site.fleet.run("provision", "revoke", "authority", "bob", "--erase")
    site.fleet.issue()
    site.fleet.install("alice")
    bob.expect("erased")
    assert bob.process.wait(30) and "erased" in bob.log.read_text()
    assert not list(bob.state.glob("bob.*"))


def test_issuing_warns_that_a_new_port_does_not_spread(folder):
    fleet = Fleet(BINARY, folder, FLEET)
    issue = ("provision", "issue", fleet.authority, "--out", fleet.bundles)
    (fleet.authority / "fleet.toml").write_text(FLEET + "[network]\nport = 24000\n")
    assert ["EVERY handset" in fleet.run(*issue).stdout for _ in range(2)] == [True, False]


def test_an_install_is_noticed_beside_a_profile_from_the_future(field):
    site = field(0)
    state, chief = site.fleet.state("alice"), site.fleet.bundles / "chief.bundle"
    site.fleet.run("install", chief, "--state-dir", state)
    os.utime(state / "chief.profile", (2**32, 2**32))
    alice = site.start(None, "alice", "--user", "alice")
    site.fleet.issue()
    site.fleet.install("alice")
    alice.expect("profile-updated")
