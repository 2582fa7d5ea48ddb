"""The fleet's Wi-Fi settings reach its handsets. Joining a cell is tested in the lab."""

import json
import shutil

from conftest import BINARY, ROOT
from rig.air import Air
from rig.handset import FLEET, Fleet, Handset, until

TUNED = '[wifi]\ncountry = "ch"\nfrequency-mhz = 5180\nmulticast-kbit-s = 12000\n'


def cell(fleet, user):
    return json.loads(fleet.run("network", "show", "--json", "--state-dir", user).stdout)


def tuning(fleet, user):
    return [cell(fleet, user)[key] for key in ("country", "frequency_mhz", "multicast_kbit_s")]


def test_a_fleet_shares_one_cell_whose_tuning_spreads_with_an_issue(folder):
    fleet = Fleet(BINARY, folder, FLEET)
    with Air(0) as air:
        _, bob = (Handset(air, None, fleet, user) for user in ("alice", "bob"))
        first = cell(fleet, "bob")
        assert first == cell(fleet, "alice") and tuning(fleet, "bob") == [None, 2437, 6000]
        assert "ridge" not in first["name"].lower()

        (fleet.authority / "fleet.toml").write_text(FLEET + TUNED)
        issue = ("provision", "issue", "authority", "--out", "bundles")
        assert "frequency has changed" in fleet.run(*issue).stdout
        fleet.install("alice")
        bob.expect("profile-updated", serial=2)
        until(lambda: tuning(fleet, "bob") == ["CH", 5180, 12000])
        assert cell(fleet, "bob")["cell_id"] == first["cell_id"]
        # No radio was set to the fleet's rate, so the handset must not count on it.
        assert bob.status()["channel_kbit_s"] == 1000
        assert "frequency has changed" not in fleet.run(*issue).stdout


def test_the_first_addendum_opens_and_names_the_same_cell_as_ever(folder):
    shutil.copytree(ROOT / "tests/fixtures/addendum-1", folder, dirs_exist_ok=True)
    fleet = Fleet(BINARY, folder)
    fleet.run("install", "alice.bundle", "--authority", "authority.pub", "--state-dir", "alice")
    expected = json.loads((folder / "show.json").read_text())
    for user in ("alice", "bob"):
        assert expected.items() <= cell(fleet, user).items()
        assert tuning(fleet, user) == ["CH", 2412, 12000]


def test_a_profile_of_the_first_release_gets_the_defaults_and_a_cell_of_its_own_fleet(folder):
    shutil.copytree(ROOT / "tests/fixtures/v1/bob", folder / "bob")
    fleet = Fleet(BINARY, folder)
    assert tuning(fleet, "bob") == [None, 2437, 6000]
    assert "no Wi-Fi settings" in fleet.run("network", "show", "--state-dir", "bob").stderr
    other = json.loads((ROOT / "tests/fixtures/addendum-1/show.json").read_text())
    assert all(cell(fleet, "bob")[key] != other[key] for key in ("name", "cell_id"))


def test_the_second_addendum_opens_with_its_statuses(folder):
    shutil.copytree(ROOT / "tests/fixtures/addendum-2", folder, dirs_exist_ok=True)
    fleet = Fleet(BINARY, folder)
    fleet.run("install", "alice.bundle", "--authority", "authority.pub", "--state-dir", "alice")
    with Air(0) as air:
        for user in ("alice", "bob"):
            assert tuning(fleet, user) == ["NO", 2437, 6000]
            assert Handset(air, None, fleet, user).status()["statuses"] == ["searching", "resting"]
