"""GPS, Cursor-on-Target, buttons, the configuration file, the doctor, trials and systemd."""

import functools
import json
import operator
import os
import socket
import subprocess
import tempfile
import time
from xml.etree import ElementTree

from conftest import BINARY, members
from rig.handset import FLEET, Fleet, Handset, until

DEAF_AND_MUTE = ["--mic", "none", "--speaker", "none"]


def nmea(latitude):
    for second in range(60):
        for body in (
            f"GPRMC,1200{second:02}.00,A,{latitude},N,00830.000,E,0.0,0.0,010630,,,A",
            f"GPGGA,1200{second:02}.00,{latitude},N,00830.000,E,1,08,0.9,500.0,M,47.0,M,,",
        ):
            yield f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def test_the_position_comes_from_gpsd_and_again_after_its_restart(field, folder):
    site = field(1)
    alice = site.start(0, "alice", "--gpsd")
    alice.expect("warning", about="gpsd")
    for minutes, degrees in (("4715.000", 47.25), ("4730.000", 47.5)):
        (folder / "walk.nmea").write_text("".join(nmea(minutes)))
        # In a PID namespace, so that its gpsd ends with it.
        fake = ["unshare", "--pid", "--kill-child", "/usr/bin/python3", "/usr/bin/gpsfake"]
        fake += ["-q", "-n", "-t", "-c", "0.05", "-P", "2947", "walk.nmea"]
        # It names its socket after its PID, which is the same each time.
        env = os.environ | {"TMPDIR": tempfile.mkdtemp(dir=folder)}
        gpsd = site.air.spawn(0, fake, stdout=subprocess.DEVNULL, env=env)
        until(lambda at=degrees: (alice.status()["location"] or {}).get("lat") == at)
        gpsd.kill()
        until(lambda: "gpsd" in alice.status()["devices"]["warnings"])
    until(lambda: alice.status()["location"]["age_s"] >= 1)


def test_cursor_on_target_has_positions_and_alerts_but_no_private_location(field):
    private = members("dan") + 'alias = "A & <B>"\nlocation.visible-to = "dispatchers"\n'
    site = field(0, private + members("desk") + 'participant-type = "dispatcher"\n')
    with socket.socket(type=socket.SOCK_DGRAM) as atak:
        atak.bind(("127.0.0.1", 0))
        atak.settimeout(30)
        desk = site.start(None, "desk", "--cot", f"127.0.0.1:{atak.getsockname()[1]}")
        site.start(None, "alice", "--position", "47.5,8.5").talk()
        dan, events = site.start(None, "dan", "--position", "11.5,22.5"), []

        def receive(kind):
            while not (found := [event for event in events if event.get("type") == kind]):
                events.append(ElementTree.fromstring(atak.recv(2000)))
            return found[0]

        position = receive("a-f-G-U-C")
        assert position.find("detail/contact").get("callsign") == "Engine 1"
        assert float(position.find("point").get("lat")) == 47.5
        assert desk.expect("alert", dan.send("alert"))["location"]["lat"] == 11.5
        alert = receive("b-a-o-tbl")
        assert alert.get("uid") == "sip:dan@ridge.example-9-1-1"
        assert alert.find("detail/emergency").text == "A & <B>"
        dan.send("cancel-alert")
        assert receive("b-a-o-can").find("detail/emergency").get("cancel") == "true"
    assert all(float(event.find("point").get("lat")) != 11.5 for event in events)


def test_a_cm108_button_talks_and_survives_unplugging(field, folder):
    """A named pipe stands in for the card's hidraw device."""
    site = field(0)
    flags = ("--talk-button", f"cm108:{folder}/talk", "--emergency-button", f"cm108:{folder}/sos")
    alice = site.start(None, "alice", *flags)
    alice.expect("warning", about=f"button {folder}/talk")

    def plug(name):
        since = time.monotonic()
        os.mkfifo(name)
        device = os.open(name, os.O_RDWR)
        alice.expect("recovered", since, about=f"button {folder}/{name}")
        time.sleep(0.3)
        return device

    for _ in range(2):
        device, since = plug("talk"), time.monotonic()
        os.write(device, bytes([2, 0, 0, 0]))
        alice.expect("floor-granted", since)
        os.unlink("talk")
        os.close(device)
        alice.expect("floor-released", since)
    os.write(plug("sos"), bytes([2, 0, 0, 0]))
    alice.expect("alert-raised")


def test_a_configuration_file_holds_the_flags_and_a_flag_wins(field, folder):
    site = field(0)
    settings = "position = [47.5, 8.5]\r\nvolume = -6\r\nmic-gain = 3\r\nno-tones = true\r\n"
    (folder / "config.toml").write_bytes(settings.encode("utf-8-sig"))
    status = site.start(None, "alice", "--config", "config.toml", "--volume", "2").status()
    assert status["location"]["lat"] == 47.5
    assert (status["devices"]["volume_db"], status["devices"]["mic_gain_db"]) == (2, 3)
    (folder / "config.toml").write_text('\ninterfce = "lo"')
    error = site.fleet.run("run", "--config", "config.toml", check=False).stderr
    assert "line 2" in error and "did you mean `interface`?" in error


def test_the_doctor_explains_silence(field, folder):
    network = '[network]\naddress = "239.77.0.9"\nport = 24000\n'
    site = field(2, network)

    def doctor(state, *flags):
        command = [BINARY, "doctor", "--json", "--state-dir", state, "--speaker", "none", *flags]
        process = site.air.spawn(0, command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        checks = json.loads(process.communicate()[0])
        failed = {check["check"] for check in checks if check["verdict"] == "failed"}
        assert all(check["remedy"] for check in checks if check["verdict"] != "ok")
        assert bool(process.returncode) == bool(failed)
        return failed, " ".join(check["finding"] for check in checks)

    alice = site.fleet.state("alice")
    assert doctor("empty", "--mic", "none")[0] == {"profile"}
    broken = ("--interface", "wlan7", "--mic", "absent", "--talk-button", "gpio:gpiochip9:1")
    assert doctor(alice, *broken)[0] == {"interface", "microphone", "button"}
    foreigner = Handset(site.air, 1, Fleet(BINARY, folder / "other", FLEET + network), "bob")
    foreigner.talk()
    assert doctor(alice, "--mic", "none")[0] == {"keys"}
    foreigner.stop()
    site.start(1, "bob")
    failed, findings = doctor(alice, "--mic", "none")
    assert not failed and "bob (Engine 2): loss" in findings
    running = site.start(0, "alice", "--volume=-50")
    running.expect("presence", user="bob")
    running.send("deaffiliate", group="fireground")
    failed, findings = doctor(alice)
    assert failed == {"handset"} and "no group" in findings and "down to -50 dB" in findings


def test_systemd_is_told_of_readiness_liveness_and_the_stop(field, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(30)
        env = os.environ | {"NOTIFY_SOCKET": str(folder / "notify")}
        alice = field(0).start(None, "alice", "--mic", "none", "--speaker", "none", env=env)
        assert [systemd.recv(99).strip() for _ in range(3)] == [b"READY=1"] + [b"WATCHDOG=1"] * 2
        alice.stop()
        while systemd.recv(99).strip() != b"STOPPING=1":
            pass


def test_a_buttons_release_ends_a_press_that_another_client_had_latched(field, folder):
    os.mkfifo("talk")
    device = os.open("talk", os.O_RDWR)
    alice = field(0).start(None, "alice", "--talk-button", f"cm108:{folder}/talk")
    alice.talk(latch=True)
    while not alice.events("floor-released") and time.monotonic() < alice.started + 10:
        for level in (2, 0):
            os.write(device, bytes([level, 0, 0, 0]))
            time.sleep(0.2)
    assert alice.events("floor-released")


def test_cursor_on_target_repeats_the_users_own_alert_after_a_restart(field):
    site = field(0)
    alice = site.start(None, "alice")
    alice.send("alert")
    alice.kill()
    with socket.socket(type=socket.SOCK_DGRAM) as atak:
        atak.bind(("127.0.0.1", 0))
        atak.settimeout(15)
        site.start(None, "alice", "--cot", f"127.0.0.1:{atak.getsockname()[1]}")
        assert ElementTree.fromstring(atak.recv(2000)).get("type") == "b-a-o-tbl"


def test_the_doctor_shows_a_mayday_and_does_not_acknowledge_it(field):
    site = field(2, members("dan") + 'pin = "1234"\n')
    bob = site.start(1, "bob")
    bob.send("alert")

    def doctor(user):
        command = [BINARY, "doctor", "--state-dir", site.fleet.state(user)]
        return site.air.spawn(0, command + DEAF_AND_MUTE, stdout=subprocess.PIPE)

    alice, dan = (process.communicate()[0].decode() for process in [*map(doctor, ("alice", "dan"))])
    assert not bob.events("alert-acknowledged")
    assert "bob (Engine 2) has raised an EMERGENCY ALERT" in alice
    assert "FAIL handset    nobody is signed in" in dan


def test_link_and_doctor_find_the_service_and_probes_are_no_foreign_frames(field):
    site = field(1)
    alice = site.start(0, "alice", "--web")
    until((alice.state / "web-link").exists)
    service = "; ".join(
        f"mount -t tmpfs none {top}; ln -s {alice.state} {top}/talkaround"
        for top in ("/run", "/var/lib")
    )
    script = f"{service}; {BINARY} link; {BINARY} doctor"
    process = site.air.spawn(0, ["unshare", "--mount", "sh", "-ec", script], stdout=subprocess.PIPE)
    said = process.communicate()[0].decode()
    assert "http://127.0.0.1:8809/" in said and "ok   profile" in said and "ok   multicast" in said
    assert alice.status()["foreign_frames"] == 0


def test_a_user_can_sign_in_the_moment_that_their_bundle_is_installed(field):
    site = field(0, members("u1", "u2", "u3"))
    alice = site.start(None, "alice")
    for user in ("u1", "u2", "u3"):
        site.fleet.run("install", site.fleet.bundles / f"{user}.bundle", "--state-dir", alice.state)
        alice.expect("signed-in", alice.send("sign-in", user=user), user=user)
