"""An authority that is restored from a backup which the fleet has left behind."""

import json
import os
import shutil
import time

import pytest

from conftest import BINARY, members
from rig import handset
from rig.handset import FLEET, Fleet, until


def provision(fleet, *words, check=True):
    return fleet.run("provision", *words, check=check)


def refusal(fleet, *words):
    done = provision(fleet, *words, check=False)
    assert done.returncode and "panicked" not in done.stderr
    return done.stderr


def test_a_backup_is_sealed_restores_whole_and_overwrites_nothing(folder, monkeypatch):
    fleet = Fleet(BINARY, folder, FLEET + 'pin = "493817"\n')
    for _ in range(2):
        provision(fleet, "backup", "authority", "--out", "backup")
    backup = (folder / "backup").read_bytes()
    assert b"493817" not in backup and b"chief" not in backup
    assert "not an earlier backup" in refusal(
        fleet, "backup", "authority", "--out", "authority/fleet.toml"
    )
    assert "never overwritten" in refusal(fleet, "restore", "backup", "authority")
    (folder / "cut").write_bytes(backup[:-9])
    assert "cut short" in refusal(fleet, "restore", "cut", "new")
    with monkeypatch.context() as wrong:
        wrong.setitem(handset.PASSPHRASES, "TALKAROUND_AUTHORITY_PASSPHRASE", "wrong")
        assert "wrong passphrase" in refusal(fleet, "restore", "backup", "new")
    assert not os.path.exists("new")

    provision(fleet, "restore", "backup", "new")
    for name in ("fleet.toml", "authority.key", "authority.pub"):
        assert (folder / "new" / name).read_bytes() == (fleet.authority / name).read_bytes()
    assert "catch-up" in refusal(fleet, "issue", "new", "--out", "elsewhere")
    assert "catch-up" in provision(fleet, "status", "new").stdout
    provision(fleet, "catch-up", "new", "--nothing-newer")
    issued = provision(fleet, "issue", "new", "--out", "elsewhere").stdout
    assert "Issue 2" in issued and "New keys" not in issued


def test_a_pin_that_the_backup_lacks_is_missed_aloud_until_it_is_entered(folder):
    fleet, with_pin = Fleet(BINARY, folder, FLEET), FLEET + 'pin = "493817"\n'
    provision(fleet, "backup", "authority", "--out", "old")
    fleet.issue(with_pin)
    provision(fleet, "backup", "authority", "--out", "newer")
    provision(fleet, "restore", "old", "new")
    assert "knows issue 2" in refusal(fleet, "backup", "new", "--out", "newer")
    provision(fleet, "catch-up", "new", "bundles")
    assert "not in the backup: chief" in provision(fleet, "status", "new").stderr
    (folder / "new/fleet.toml").write_text(with_pin)
    assert "PIN" not in provision(fleet, "status", "new").stderr
    (folder / "new/fleet.toml").write_text(FLEET)
    assert "not in the backup: chief" in provision(fleet, "issue", "new", "--out", "next").stderr
    assert "PIN" not in provision(fleet, "status", "new").stderr


def test_revoke_names_the_user_of_an_alias_and_tells_when_it_hits_a_replacement(folder):
    fleet = Fleet(BINARY, folder, FLEET)
    assert "give the user's name: bob" in refusal(fleet, "revoke", "authority", "Engine 2")
    for _ in range(2):
        assert not provision(fleet, "revoke", "authority", "bob", "--replace").stderr
    fleet.issue()
    assert "its replacement" in provision(fleet, "revoke", "authority", "bob").stderr


def go_on_without_the_backup(fleet):
    """Bob's handset is lost and Dan joins. Then the authority's computer is lost too."""
    for user in ("alice", "bob"):
        fleet.state(user)
    provision(fleet, "revoke", "authority", "bob")
    fleet.issue(FLEET + members("dan"))
    fleet.install("alice")
    fleet.install("dan")
    shutil.rmtree("authority")
    shutil.move("bundles", "later")


@pytest.mark.parametrize("source", ["later/chief.bundle", "later", "alice"])
def test_a_restored_authority_catches_up_and_the_lost_handset_stays_out(field, wav, source):
    site = field(4)
    fleet = site.fleet
    provision(fleet, "backup", "authority", "--out", "backup")
    go_on_without_the_backup(fleet)
    provision(fleet, "restore", "backup", "authority")
    learnt = provision(fleet, "catch-up", "authority", source).stdout
    assert "bob was revoked" in learnt and "+ user dan" in learnt
    assert "up to date" in provision(fleet, "catch-up", "authority", source).stdout
    fleet.issue((fleet.authority / "fleet.toml").read_text() + members("eve"))
    assert not (fleet.bundles / "bob.bundle").exists()

    bob = site.start(3, "bob", "--mic", wav)
    alice, dan, eve = site.team("alice", "dan", "eve", flags=("--mic", wav))
    until(lambda: alice.status()["serial"] == dan.status()["serial"] == 3)
    pressed = eve.talk()
    for listener in (alice, dan):
        listener.expect("talker", pressed, user="eve")
    eve.send("release")
    eve.expect("talker", dan.talk(), user="dan")
    dan.send("release")
    bob.talk(call_type="emergency")
    time.sleep(1)
    assert not bob.events("talker")
    assert not any(one.events("talker", user="bob") for one in (alice, dan, eve))


def test_handsets_refuse_an_issue_that_forgets_a_revocation_and_say_so(field):
    site = field(3)
    fleet = site.fleet
    shutil.copytree("authority", "copy")
    go_on_without_the_backup(fleet)
    shutil.move("copy", "authority")
    assert "catch-up" in refusal(fleet, "issue", "authority", "--out", "later")
    fleet.issue(FLEET + members("eve"))
    alice, eve = site.start(0, "alice"), site.start(1, "eve")
    for one in (alice, eve):
        one.expect("warning", about="keys")
    doctor = fleet.run("doctor", "--json", "--state-dir", "eve", check=False)
    assert "keys" in {it["check"] for it in json.loads(doctor.stdout) if it["verdict"] == "failed"}

    fleet.issue()
    by_hand = fleet.run("install", "bundles/alice.bundle", "--state-dir", "alice", check=False)
    assert by_hand.returncode and "revoked handset back in" in by_hand.stderr
    fleet.install("eve")
    until(lambda: any("catch-up" in it["message"] for it in alice.events("warning", about="keys")))
    assert alice.status()["serial"] == 2

    provision(fleet, "catch-up", "authority", "alice")
    fleet.issue()
    fleet.install("eve")
    alice.expect("profile-updated", serial=4)
    alice.expect("recovered", about="keys")
    alice.expect("talker", eve.talk(), user="eve")
    status = json.loads(provision(fleet, "status", "authority", "--json").stdout)
    assert [gone["handset"] for gone in status["revoked"]] == ["bob"]
