"""Root's commands leave a state folder fit for its owner. The lab tests the service's."""

import os
import pwd
from pathlib import Path

import pytest

from conftest import BINARY
from rig.air import Air
from rig.handset import FLEET, Fleet, Handset

NOBODY = pwd.getpwnam("nobody")
needs_real_root = pytest.mark.skipif(
    Path("/proc/self/uid_map").read_text().split()[2] == "1",
    reason="a user namespace with one user has nobody else to own a folder",
)


@pytest.fixture
def fleet(folder):
    return Fleet(BINARY, folder, FLEET)


def give_away(state):
    for path in (state, *state.rglob("*")):
        os.chown(path, NOBODY.pw_uid, NOBODY.pw_gid)


def roots(state):
    return sorted(path.name for path in state.rglob("*") if path.lstat().st_uid == 0)


@needs_real_root
def test_install_keygen_and_run_leave_nothing_of_roots(fleet):
    state = fleet.state("alice")
    give_away(state)
    fleet.issue()
    fleet.install("alice")
    assert (state / "parcels").exists() and not roots(state)
    fleet.run("keygen", "--state-dir", state)
    assert not roots(state)
    with Air(0) as air:
        alice = Handset(air, None, fleet, "alice")
        alice.talk()
        alice.stop()
    assert list(state.glob("audit/*.log")) and not roots(state)


@needs_real_root
def test_files_that_are_not_the_handsets_keep_their_owner(fleet, folder):
    state = fleet.state("alice")
    give_away(state)
    for path in (folder / "linked", folder / "pointed-to", state / "notes"):
        path.touch()
    (state / "heard").hardlink_to(folder / "linked")
    (state / "web-link").symlink_to(folder / "pointed-to")
    (state / "audit").symlink_to(fleet.bundles)
    fleet.run("keygen", "--state-dir", state)
    assert roots(state) == ["audit", "heard", "notes", "web-link"]
    assert (folder / "pointed-to").stat().st_uid == 0
    assert len(roots(fleet.bundles)) == len(list(fleet.bundles.iterdir()))


def test_a_profile_that_cannot_be_loaded_is_a_warning_while_calls_go_on(fleet):
    with Air(0) as air:
        alice, bob = (Handset(air, None, fleet, user) for user in ("alice", "bob"))
        (alice.state / "alice.profile").write_bytes(b"not a profile")
        assert "alice.profile" in alice.expect("warning", about="installation")["message"]
        bob.expect("talker", alice.talk())
        fleet.install("alice")
        alice.expect("recovered", about="installation")
