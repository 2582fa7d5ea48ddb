"""The administrator's work: issuing, installing, revoking, and what spreads to the field."""

import json
import os
import shutil
import time

import pytest

from conftest import BINARY, members
from rig import handset
from rig.handset import FLEET, Fleet, until

ANCHOR = ("--authority", "authority/authority.pub")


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
    monkeypatch.setitem(handset.PASSPHRASES, "TALKAROUND_BUNDLE_PASSPHRASE", "wrong")
    for words, cause in (
        (["old.bundle"], "older than the installed"),
        (["cut.bundle"], "cut short"),
        (foreign[:1], "another authority"),
        (foreign, "another authority"),
        (["bundles/alice.bundle"], "wrong passphrase"),
    ):
        assert cause in refusal(fleet, "install", *words, "--state-dir", "alice")
        assert profile.read_bytes() == installed


def test_without_a_passphrase_each_bundle_gets_its_own(fleet, monkeypatch):
    monkeypatch.delitem(handset.PASSPHRASES, "TALKAROUND_BUNDLE_PASSPHRASE")
    shown = fleet.run("provision", "issue", "authority", "--out", "bundles").stdout
    words = [line.split()[-1] for line in shown.splitlines() if "passphrase:" in line]
    assert len(set(words)) == 3
    monkeypatch.setitem(handset.PASSPHRASES, "TALKAROUND_BUNDLE_PASSPHRASE", words[0])
    assert (fleet.state("alice") / "alice.profile").exists()


def test_a_mistake_in_the_fleet_file_is_shown_at_its_line_with_a_suggestion(fleet):
    for right, wrong, line, advice in (
        ("talk-limit", "talk-limt", 7, "did you mean `talk-limit`?"),
        ('"fireground", "command"', '"fireground", "comand"', 26, "did you mean `command`?"),
        ("priority = 200", "priority = 300", 25, "between 0 and 255"),
        ('"30s"', "30", 7, "with its unit"),
        ('"Engine 2"', '"\\u001b[2J"', 19, "control character"),
    ):
        (fleet.authority / "fleet.toml").write_text(FLEET.replace(right, wrong))
        error = refusal(fleet, "provision", "issue", "authority", "--out", "bundles")
        assert f"line {line}:" in error and advice in error


def test_a_fleet_file_from_a_windows_editor_loads(fleet):
    for encoding in ("utf-8-sig", "utf-16"):
        text = FLEET.replace("Engine 1", "Löschzug 1").replace("\n", "\r\n")
        (fleet.authority / "fleet.toml").write_bytes(text.encode(encoding))
        fleet.issue()
        shown = fleet.run("provision", "show", "bundles/alice.bundle", *ANCHOR).stdout
        assert "Löschzug 1" in shown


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
