"""What each release stored still opens whole. The fixtures are never made again: a new version of a
format gets a folder of its own. Their keys are public, and protect nothing."""

import contextlib
import hashlib
import json
import os
import re
import shutil
import socket
import sqlite3
import ssl
import urllib.parse
from pathlib import Path

import pytest

from conftest import BINARY, ROOT, UNKNOWN_AGE_S, is_on_disk, output
from rig.air import Air
from rig.browsers import links
from rig.exchange import heard
from rig.handset import Fleet, Handset, until
from rig.sound import read_wav

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def fleet(folder):
    """The fleet of the first release."""
    for version in ("v1", "backup-1", "trial-2"):
        shutil.copytree(FIXTURES / version, folder, dirs_exist_ok=True)
    return Fleet(BINARY, folder)


@pytest.fixture
def air():
    """The tests share their fleets and run at once, so on loopback they would hear each other."""
    with Air(3) as air:
        yield air


def test_a_bundle_installs_and_its_handset_talks_with_one_that_was_only_upgraded(fleet, air):
    chief, bob = Handset(air, 0, fleet, "chief"), Handset(air, 1, fleet, "bob")
    chief.expect("alert", user="bob", alias="Engine 2")
    heard(bob, chief)


def test_a_frame_of_another_version_gives_a_warning_and_nothing_else(fleet, folder):
    with Air(0) as loopback, socket.socket(type=socket.SOCK_DGRAM) as sender:
        chief = Handset(loopback, None, fleet, "chief")
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.sendto(bytes.fromhex((folder / "frame.txt").read_text()), ("239.193.0.1", 24000))
        assert "an older version" in chief.expect("warning", about="version")["message"]
        status = chief.status()
        assert "version" in status["devices"]["warnings"] and not status["peers"]


def test_an_authority_issues_on_from_its_ledger(fleet, folder):
    def show():
        anchor = ("--authority", "authority/authority.pub")
        summary = fleet.run("provision", "show", "bundles/chief.bundle", *anchor, "--json")
        return json.loads(summary.stdout)

    before = show()
    issued = fleet.run("provision", "issue", "authority", "--out", "bundles").stdout
    assert "Revoked, with no new bundle: lost." in issued and "New keys" not in issued
    assert (show()["serial"], show()["public_key"]) == (3, before["public_key"])
    assert (
        fleet.run("keygen", "--state-dir", "medic").stdout
        in (folder / "authority/fleet.toml").read_text()
    )
    fleet.install("medic")


def test_a_state_folder_keeps_its_choices_and_its_emergency(fleet, air):
    bob = Handset(air, 0, fleet, "bob")
    status = bob.status()
    assert (status["serial"], status["call_tone"], status["emergency"]["alert"]) == (2, False, True)
    assert status["groups"][0]["begun_by"] == ["bob"]
    assert not status["devices"]["warnings"]
    assert "for 4 handsets" in fleet.run("install", "bob/parcels", "--state-dir", "bob").stdout


def test_stored_alerts_answers_and_gains_open_and_the_alert_is_passed_on(fleet, air):
    stored = FIXTURES / "v1-carried-alerts"
    shutil.copy(stored / "chief.json", fleet.state("chief") / "state.json")
    status = Handset(air, 0, fleet, "chief").status()
    [alert] = status["alerts"]
    assert (alert["user"], alert["answered_by"], alert["dismissed"]) == ("bob", ["chief"], True)
    assert (status["devices"]["volume_db"], status["devices"]["mic_gain_db"]) == (-6, 3)
    fleet.issue()
    alice = Handset(air, 1, fleet, "alice")
    assert alice.expect("alert", user="bob", second_hand=True)["location"]["lat"] == 47.05
    shutil.copy(stored / "bob.json", fleet.state("bob") / "state.json")
    assert Handset(air, 2, fleet, "bob").status()["emergency"]["answered_by"] == ["chief"]


def test_a_witnessed_alert_of_the_first_release_stands_until_it_is_cancelled(fleet, air):
    shutil.copy(FIXTURES / "release-2-witness/chief.json", fleet.state("chief") / "state.json")
    for gain_db in (-1, -2):
        chief = Handset(air, 0, fleet, "chief")
        alert = chief.expect("alert", user="alice", alias="Engine 1", group="fireground")
        assert alert["location"]["lat"] == 47
        # This has the state written again, so that the next start reads today's form of it.
        chief.send("volume", db=gain_db)
        chief.stop()
    chief = Handset(air, 0, fleet, "chief")
    chief.expect("alert-cancelled", chief.send("cancel-alert", user="alice"), user="alice")
    assert not chief.status()["alerts"]


def test_an_audit_log_a_recording_and_a_trials_record_open(fleet, folder):
    done = fleet.audit("bob", "--json", "--audio", "audio")
    assert "verified" in done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["user"] for row in rows if row["event"] == "alert"] == ["alice"]
    output("opusdec", next(folder.glob("audio/*_alice_at_bob.opus")), "alice.wav")
    assert read_wav(folder / "alice.wav").std() > 0.02
    assert "bob" in fleet.run("trial", "report", "trial.jsonl").stdout


def test_a_backup_and_a_trials_record_of_version_2_open(fleet, folder):
    fleet.run("provision", "restore", "authority.backup", "restored")
    for name in ("fleet.toml", "authority.key"):
        assert (folder / "restored" / name).read_bytes() == (fleet.authority / name).read_bytes()
    assert "up to date" in fleet.run("provision", "catch-up", "restored", "bob").stdout
    report = fleet.run("trial", "report", "trial-alice.jsonl", "trial-bob.jsonl")
    assert (
        re.search(r"alice to bob +\| 1 of 4 .*\| 111 +\| 556 ", report.stdout) and not report.stderr
    )


class Incident:
    """`release-2`, in which the second release's handsets were stopped in mid-emergency.

    Issue 2 revoked `lost` and renamed dan, who has been off since issue 1. Chief raised an alert,
    which desk cancelled while his handset was off. Erin raised one, but her own record reached
    nobody, so bob signed one as a witness. Bob wrote to the group, and alice to dan. Alice then
    made an emergency call and pressed her alert again, which desk answered. Frank gave two wrong
    PINs.
    """

    def __init__(self, air, folder):
        shutil.copytree(FIXTURES / "release-2", folder, dirs_exist_ok=True)
        self.air, self.fleet, self.hosts = air, Fleet(BINARY, folder), {}
        # Texts expire and alerts age, so the handsets' clocks are set to soon after the stop.
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        self.env = os.environ | {
            "LD_PRELOAD": str(library),
            "FAKETIME": "@2027-01-02 11:40:00",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "TZ": "UTC",
        }

    def start(self, user):
        host = self.hosts.setdefault(user, len(self.hosts))
        flags = ("--mic", "none", "--speaker", "none")
        return Handset(self.air, host, self.fleet, user, *flags, env=self.env)

    def give_clock_battery(self):
        """From here on, each handset sees a hardware clock that agrees with its own."""
        clock, wrapper = "/sys/class/rtc/rtc0", self.fleet.folder / "laptop"
        script = f"mount -t tmpfs none /sys/class; mkdir -p {clock}; date +%s >{clock}/since_epoch"
        wrapper.write_text(
            f"""#!/bin/sh\nexec unshare -m sh -c '{script}; exec "$@"' - {BINARY} "$@"\n"""
        )
        wrapper.chmod(0o755)
        self.fleet = Fleet(wrapper, self.fleet.folder)

    def status(self, user):
        """A lone handset's status, once today's program has stored its state and read it again."""
        handset = self.start(user)
        handset.stop()
        handset = self.start(user)
        status = handset.status()
        handset.stop()
        assert not status["devices"]["warnings"]
        return status


@pytest.fixture
def incident(air, folder):
    return Incident(air, folder)


def picked(record, keys):
    return tuple(record[key] for key in keys.split())


def alerts(status):
    return {
        alert["user"]: (alert["location"]["lat"], *picked(alert, "group answered_by dismissed"))
        for alert in status["alerts"]
    }


PUMP, STRETCHER = "Pump is at the gate", "Bring the stretcher, Zoë has it"
ALICES_ALERT, ERINS_ALERT = (47.1, "fireground", ["desk"], True), (47.4, "fireground", [], False)


def test_a_casualty_keeps_her_alert_its_answer_her_texts_and_her_position(incident):
    status = incident.status("alice")
    assert picked(status["emergency"], "alert answered_by") == (True, ["desk"])
    assert alerts(status) == {"erin": ERINS_ALERT}
    assert picked(status["location"], "lat lon") == (47.1, 8.1)
    groups = [picked(group, "group affiliated begun_by") for group in status["groups"]]
    assert groups == [("fireground", True, ["alice"]), ("command", False, [])]
    got, sent = status["texts"]
    assert picked(got, "user group text") == ("bob", "fireground", PUMP)
    assert picked(sent, "to text delivered_to") == ("dan", STRETCHER, [])
    assert sent["age_s"] == UNKNOWN_AGE_S
    assert not is_on_disk(incident.fleet.state("alice"), "the stretcher")


def test_a_witness_keeps_others_alerts_his_receipts_his_choices_and_his_gains(incident):
    incident.give_clock_battery()
    status = incident.status("bob")
    assert alerts(status) == {"alice": ALICES_ALERT, "erin": ERINS_ALERT}
    assert all(570 < alert["age_s"] < 700 for alert in status["alerts"])
    assert status["groups"][0]["begun_by"] == ["alice"]
    [text] = status["texts"]
    assert picked(text, "text delivered_to") == (PUMP, ["alice", "desk"])
    choices = picked(status, "serial call_tone alert_style location_shared user_status statuses")
    assert choices == (2, False, "tone", False, "searching", ["searching", "resting"])
    assert picked(status["devices"], "volume_db mic_gain_db tone_volume_db") == (-6, 3, -12)


def test_a_desk_keeps_an_alert_that_it_has_only_from_a_witness_and_can_cancel_it(incident):
    status = incident.status("desk")
    assert alerts(status) == {"alice": ALICES_ALERT, "erin": ERINS_ALERT}
    assert picked(status, "selected direct_path_forced") == ("command", True)
    desk, bob = incident.start("desk"), incident.start("bob")
    desk.expect("alert", user="erin", second_hand=True)
    bob.expect("alert-cancelled", desk.send("cancel-alert", user="erin"), user="erin", by="desk")


@pytest.mark.parametrize("sender", ["alice", "erin"])
def test_an_alert_that_was_pressed_twice_or_witnessed_is_ended_by_its_sender(incident, sender):
    casualty, desk = incident.start(sender), incident.start("desk")
    casualty.expect("alert-acknowledged", user="desk")
    desk.expect("alert-cancelled", casualty.send("cancel-alert"), user=sender, by=sender)
    assert alerts(desk.status()).keys() == {"alice", "erin"} - {sender}


def test_a_stored_cancellation_ends_the_alert_of_a_handset_that_was_off(incident):
    assert incident.status("chief")["emergency"]["alert"]
    bob, chief = incident.start("bob"), incident.start("chief")
    until(lambda: chief.status()["alert_cancelled_by"] == "desk")
    assert not chief.status()["emergency"] and not bob.events("alert", user="chief")


def test_a_handset_that_was_off_gets_the_stored_update_alert_and_texts(incident):
    dan, bob = incident.start("dan"), incident.start("bob")
    dan.expect("profile-updated", serial=2)
    assert dan.status()["alias"] == "Ladder 4"
    assert dan.expect("alert", user="alice", second_hand=True)["location"]["lat"] == 47.1
    dan.expect("text", user="bob", text=PUMP)
    bob.expect("text-delivered", user="dan")
    heard(dan, bob)
    alice = incident.start("alice")
    dan.expect("text", user="alice", text=STRETCHER)
    alice.expect("text-delivered", user="dan")


def test_wrong_pins_are_still_counted_and_the_right_one_signs_in(incident):
    frank = incident.start("frank")
    assert frank.status()["user"] is None
    shutil.copytree(FIXTURES / "release-2/frank", incident.fleet.folder / "spare")
    incident.start("spare").send("sign-in", user="frank", pin="0112")
    assert not frank.ask("sign-in", user="frank", pin="9999")["ok"]
    assert not frank.ask("sign-in", user="frank", pin="0112")["ok"]


def test_the_issue_before_stands_in_for_a_damaged_profile(incident, folder):
    (folder / "chief/chief.profile").write_bytes(b"")
    (folder / "chief/parcels").unlink()
    assert picked(incident.start("chief").status(), "alias serial") == ("Battalion Chief", 1)


def test_what_was_heard_is_kept_beside_what_is_heard_now(incident, folder):
    before = (folder / "bob/heard").read_bytes()
    bob, desk = incident.start("bob"), incident.start("desk")
    heard(desk, bob)
    after = (folder / "bob/heard").read_bytes()
    assert after.startswith(before) and len(after) > len(before)


def test_a_phones_link_and_the_certificate_that_it_accepted_still_serve(incident, folder):
    address, token = (folder / "desk/web-link").read_text().split()
    stored = (folder / "desk/web-certificate.pem").read_text()
    # Another port shows when the handset has written its link anew.
    desk = Handset(incident.air, None, incident.fleet, "desk", "--web", "127.0.0.1:0")
    until(lambda: address not in (folder / "desk/web-link").read_text())
    link = links(desk, BINARY)["https"]
    url = urllib.parse.urlsplit(link)
    served = ssl.get_server_certificate((url.hostname, url.port))
    assert token in link and "".join(served.split()) in "".join(stored.split())


def test_the_second_releases_authority_and_its_backup_know_what_was_issued(incident, folder):
    fleet = incident.fleet
    fleet.run("provision", "restore", "authority.backup", "restored")
    for authority in ("authority", "restored"):
        status = json.loads(fleet.run("provision", "status", authority, "--json").stdout)
        assert picked(status, "serial changes newcomers") == (2, [], [])
        assert [handset["handset"] for handset in status["revoked"]] == ["lost"]
        assert len(status["users"]) == 9
    fleet.issue((fleet.authority / "fleet.toml").read_text().replace("Engine 2", "Pump 2"))
    fleet.install("desk")
    _, bob = incident.start("desk"), incident.start("bob")
    bob.expect("profile-updated", serial=3)
    assert bob.status()["alias"] == "Pump 2"


def test_the_second_releases_bundles_install_with_a_passphrase_or_an_own_key(incident, folder):
    shutil.rmtree(folder / "dan")
    incident.fleet.install("medic")
    dan, medic = incident.start("dan"), incident.start("medic")
    assert picked(dan.status(), "alias serial") == ("Ladder 4", 2)
    heard(medic, dan)
    cell = json.loads(incident.fleet.run("network", "show", "--json", "--state-dir", "dan").stdout)
    assert picked(cell, "name country frequency_mhz") == ("talkaround-29f6cb68", "CH", 2462)


def test_a_state_of_version_2_opens_whole(incident, folder):
    """The desk was killed. It had written to dan, who was off, and carried a letter for him."""
    shutil.rmtree(folder / "desk"), shutil.rmtree(folder / "dan")
    shutil.copytree(FIXTURES / "state-2", folder, dirs_exist_ok=True)
    status = incident.status("desk")
    assert alerts(status) == {"alice": (47.002, "fireground", ["desk"], True)}
    assert status["emergency"]["alert"] and status["devices"]["volume_db"] == -6
    assert [(*picked(text, "user text"), "unread" in text) for text in status["texts"]] == [
        ("alice", PUMP, True),
        ("desk", STRETCHER, False),
    ]
    [alice] = status["peers"]
    assert picked(alice, "user status battery_percent") == ("alice", "on scene", 40)
    desk, dan = incident.start("desk"), incident.start("dan")
    [track] = desk.ask("tracks")["tracks"]
    assert [point[0] for point in track["points"]] == [47, 47.001, 47.002]
    dan.expect("text", user="desk", text=STRETCHER)
    dan.expect("text", user="alice", to="dan")
    desk.stop()
    with contextlib.closing(sqlite3.connect(folder / "desk/state.db")) as database:
        database.execute("PRAGMA user_version = 3")
    refused = incident.fleet.run("run", "--state-dir", "desk", "--interface", "lo", check=False)
    assert refused.returncode and "upgrade talkaround" in refused.stderr


def test_a_large_fleets_update_installs(air, folder):
    shutil.copytree(FIXTURES / "release-2-large", folder, dirs_exist_ok=True)
    fleet = Fleet(BINARY, folder)
    assert "258 handsets" in fleet.run("install", "fleet.update", "--state-dir", "alice").stdout
    alice = Handset(air, 0, fleet, "alice")
    until(lambda: picked(alice.status(), "alias serial") == ("Engine 1", 2))


def test_the_second_releases_logs_recordings_and_trial_open(incident, folder):
    users = ("alice", "bob", "chief", "desk", "erin", "frank")
    done = incident.fleet.audit(*users, "--json", "--audio", "audio")
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(rows) == 87 and done.stderr.count("verified") == len(users)
    assert [row["text"] for row in rows if row["event"] == "text-sent"] == [PUMP, STRETCHER]
    at_desk = [row for row in rows if picked(row, "handset event") == ("desk", "alert")]
    witnesses = [picked(row, "user witness") for row in at_desk]
    assert witnesses == [("chief", None), ("erin", "bob"), ("alice", None), ("alice", None)]
    assert len(list(folder.glob("audio/*.opus"))) == 9
    output("opusdec", next(folder.glob("audio/*_alice_at_desk.opus")), "mayday.wav")
    assert read_wav(folder / "mayday.wav").std() > 0.02
    report = incident.fleet.run("trial", "report", "trial-alice.jsonl", "trial-bob.jsonl")
    assert re.search(r"alice to bob +\| 2 of 2 .*\| 111 ", report.stdout) and not report.stderr


STAND_IN = """#!/bin/sh
echo "${0##*/} $*" >>commands
case "$*" in
"reg get") printf 'global\\ncountry %s: DFS-ETSI\\n' "$(cat country)" ;;
"reg set"*) echo "$3" >country ;;
*"get power_save") echo "Power save: off" ;;
esac
"""
WITH_A_RADIO = """mount -t tmpfs none /run; cp -r network /run/talkaround-network
mount --bind radios /sys/class/net; exec "$@"
"""


def test_a_radio_that_the_second_release_took_is_given_back_as_it_was(incident, folder):
    (folder / "radios/wlan0/phy80211").mkdir(parents=True)
    (folder / "radios/wlan0/phy80211/name").write_text("phy0")
    (folder / "radios/wlan0/ifindex").write_text("3")
    (folder / "country").write_text("CH")
    for tool in ("iw", "ip", "nmcli"):
        (folder / tool).write_text(STAND_IN)
        (folder / tool).chmod(0o755)
    env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
    output("unshare", "--mount", "sh", "-ec", WITH_A_RADIO, "-", BINARY, "network", "down", env=env)
    commands = (folder / "commands").read_text()
    for restored in (
        "iw dev wlan0 set type managed",
        "iw dev wlan0 set power_save on",
        "ip link set dev wlan0 up",
        "iw reg set DE",
        "connection up uuid 0b1c2d3e-4f50-4a6b-8c7d-9e0f1a2b3c4d",
    ):
        assert restored in commands


ISSUE = "provision issue authority --out again"
RUN = "run --state-dir bob --interface lo --mic none --speaker none"
AUDIT = "audit bob --authority authority"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("authority/authority.key", ISSUE),
        ("authority/ledger.json", ISSUE),
        ("authority/fleet.toml", ISSUE),
        ("authority/authority.pub", "install bundles/chief.bundle --authority {}"),
        ("bundles/chief.bundle", "install {} --authority authority/authority.pub"),
        ("bob/parcels", "install {} --state-dir bob"),
        ("medic/own.key", "keygen --state-dir medic"),
        ("bob/bob.profile", RUN),
        ("bob/state.json", RUN),
        ("bob/heard", RUN),
        ("bob/audit/00000001.log", AUDIT),
        ("bob/audit/00000001.rec", AUDIT),
        ("trial.jsonl", "trial report {}"),
        ("authority.backup", "provision restore {} restored"),
    ],
)
def test_a_newer_version_is_refused_by_name_and_left_alone(fleet, folder, name, command):
    old = (folder / name).read_bytes()
    new = re.sub(rb'(^talkaround[ -][\w-]+ |version"?\s*[:=]\s*)1', rb"\g<1>9", old, count=1)
    if hashlib.sha256(old[:-32]).digest() == old[-32:]:
        new = new[:-32] + hashlib.sha256(new[:-32]).digest()
    assert new != old
    (folder / name).write_bytes(new)
    done = fleet.run(*command.format(name).split(), check=False)
    assert done.returncode and "version 9" in done.stderr and "upgrade" in done.stderr
    assert (folder / name).read_bytes() == new
