"""What a handset keeps on its disk, and what it keeps from its next user."""

import http.client
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.parse
from pathlib import Path
from xml.etree import ElementTree

import pytest

from conftest import BINARY, DESK, UNKNOWN_AGE_S, is_on_disk, members, output, stored
from rig.browsers import links
from rig.handset import until


def peer(handset, user):
    return next(one for one in handset.status()["peers"] if one["user"] == user)


def with_clock(offset):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    faked = {"LD_PRELOAD": str(library), "FAKETIME": offset, "DONT_FAKE_MONOTONIC": "1"}
    return {"env": os.environ | faked}


SILENT = ("--mic", "none", "--speaker", "none")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_desk_keeps_a_missing_person_and_breaks_the_track_where_it_was_off(field, folder, how):
    site = field(2, DESK)
    alice, desk = site.team("alice", "desk")
    alice.send("set-status", status="on scene")
    desk.expect("user-status", user="alice")
    for lat in (47, 47.001):
        desk.expect("location", alice.send("position", lat=lat, lon=8))
        time.sleep(1.5)
    alice.kill()
    desk.stop(how)
    time.sleep(3)
    desk = site.start(1, "desk")
    missing = peer(desk, "alice")
    assert (missing["in_reach"], missing["status"]) == (False, "on scene")
    assert missing["location"]["lat"] == 47.001 and 4 <= missing["location"]["age_s"] < 30
    alice = site.start(0, "alice")
    desk.expect("presence", user="alice")
    assert peer(desk, "alice")["location"]["lat"] == 47.001
    desk.expect("location", alice.send("position", lat=47.1, lon=8))
    site.fleet.run("ctl", "--state-dir", desk.state, "tracks", "--gpx", "tracks.gpx")
    stretches = ElementTree.parse(folder / "tracks.gpx").findall(".//{*}trkseg")
    assert [[float(point.get("lat")) for point in one] for one in stretches] == [
        [47, 47.001],
        [47.1],
    ]


def test_a_clock_that_was_changed_makes_an_age_unknown_until_a_peer_that_stayed_on_is_heard(field):
    site = field(2)
    alice, bob = site.team("alice", "bob")
    written = alice.send("text", text="All return to base")
    bob.expect("text")
    time.sleep(3)
    bob.stop()
    site.air.in_range = lambda *_: False
    bob = site.start(1, "bob", *SILENT, **with_clock("-40d"))
    assert bob.status()["texts"][0]["age_s"] == UNKNOWN_AGE_S
    site.air.in_range = lambda *_: True
    until(lambda: bob.status()["texts"][0]["age_s"] != UNKNOWN_AGE_S)
    assert abs(bob.status()["texts"][0]["age_s"] - (time.monotonic() - written)) < 3


def test_a_text_of_unknown_age_does_not_pass_for_the_latest_order(field):
    site = field(3)
    alice, bob = site.team("alice", "bob")
    bob.expect("text", alice.send("text", text="Go into the gully"))
    bob.stop()
    chief = site.start(2, "chief")
    chief.expect("text", alice.send("text", text="Keep out"), text="Keep out")
    alice.stop()
    time.sleep(8)
    bob = site.start(1, "bob", *SILENT, **with_clock("-9s"))
    bob.expect("text", text="Keep out")
    assert [text["text"] for text in bob.status()["texts"]] == ["Go into the gully", "Keep out"]


def test_a_carried_alerts_position_of_unknown_age_replaces_one_from_before_it(field):
    site = field(3, DESK)
    alice, desk = site.team("alice", "desk")
    desk.expect("location", alice.send("position", lat=47, lon=8))
    site.air.in_range = lambda *ends: 1 not in ends
    bob = site.start(2, "bob")
    alice.send("position", lat=47.05, lon=8)
    bob.expect("alert", alice.send("alert"))
    desk.expect("presence", user="alice", in_reach=False)
    alice.kill(), bob.stop()
    site.start(2, "bob", *SILENT, **with_clock("-1h"))
    site.air.in_range = lambda *_: True
    until(lambda: peer(desk, "alice")["location"]["lat"] == 47.05)
    assert peer(desk, "alice")["location"]["age_s"] == UNKNOWN_AGE_S


def test_a_card_that_is_read_only_after_a_kill_still_has_the_emergency(field, folder):
    site = field(1)
    (folder / "disk").mkdir()
    output("mount", "-t", "tmpfs", "none", "disk")
    try:
        state = site.fleet.state("bob")
        state.symlink_to(shutil.move(state, folder / "disk/bob"))
        bob = site.start(0, "bob")
        bob.send("alert")
        until(lambda: b'"emergency":{' in stored(state))
        bob.kill()
        for mode in ("ro", "rw"):
            output("mount", "-o", f"remount,{mode}", "disk")
            bob = site.start(0, "bob", "--control", folder / "control.sock")
            assert bob.status()["emergency"]["alert"]
            bob.stop()
        assert not list(state.glob("*.damaged"))
    finally:
        output("umount", "--lazy", "disk")


def test_a_private_text_is_carried_sealed_and_read_by_conversation(field):
    site = field(3, members("dan"))
    alice, bob = site.team("alice", "bob")
    alice.send("text", text="For the whole group")
    alice.send("text", user="dan", text="The walker is Quillfeather")
    alice.send("sign-out")
    until(lambda: len(set(re.findall(rb"text/\w{16}", stored(bob.state)))) == 2)
    alice.stop()
    bob.kill()
    bob, dan = site.start(1, "bob"), site.start(2, "dan")
    dan.expect("text", user="alice", to="dan")
    dan.expect("text", user="alice", group="fireground")

    def texts(handset, *flags):
        printed = site.fleet.run("ctl", "--state-dir", handset.state, "texts", *flags).stdout
        return [text["text"] for text in json.loads(printed)["texts"]]

    assert texts(dan) == ["For the whole group", "The walker is Quillfeather"]
    assert texts(dan, "--user", "alice") == ["The walker is Quillfeather"]
    assert texts(bob) == texts(dan, "--group", "fireground") == ["For the whole group"]
    assert is_on_disk(bob.state, "For the whole group")
    assert not any(is_on_disk(one.state, "Quillfeather") for one in (alice, bob, dan))


def test_what_came_while_the_disk_was_full_is_stored_once_it_has_room(field, folder):
    site = field(2, members("lost"))
    (folder / "disk").mkdir()
    output("mount", "-t", "tmpfs", "-o", "size=1m", "none", "disk")
    try:
        state = site.fleet.state("bob")
        state.symlink_to(shutil.move(state, folder / "disk/bob"))
        alice, bob = site.team("alice", "bob")
        subprocess.run(["dd", "if=/dev/zero", "of=disk/junk", "bs=4k"], capture_output=True)
        for number in range(5):
            bob.expect("text", alice.send("text", text=f"{number} " * 200))
        site.fleet.run("provision", "revoke", site.fleet.authority, "lost")
        site.fleet.issue()
        site.fleet.install("alice")
        for about in ("state", "profile"):
            bob.expect("warning", about=about)
        (folder / "disk/junk").unlink()
        for about in ("state", "profile"):
            bob.expect("recovered", about=about)
        alice.stop(), bob.kill()
        (state / ".unfinishedAb12").write_text("half a profile")
        bob = site.start(1, "bob")
        assert (bob.status()["serial"], len(bob.status()["texts"])) == (2, 5)
        assert not list(state.glob(".unfinished*"))
        bob.stop()
    finally:
        output("umount", "--lazy", "disk")


def fetch(link, name=""):
    url = urllib.parse.urlsplit(link)
    connection = http.client.HTTPConnection(url.netloc)
    connection.request("GET", url.path + name)
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_a_users_link_shows_nothing_while_another_is_signed_in(field):
    site = field(0, members("dan"))
    site.fleet.run("install", "bundles/dan.bundle", "--state-dir", site.fleet.state("alice"))
    shared = site.start(None, "alice", "--web", "127.0.0.1:0", "--user", "alice")
    of_alice = links(shared, BINARY)["http"]
    shared.send("sign-out")
    of_nobody = links(shared, BINARY)["http"]
    assert fetch(of_alice)[0] == fetch(of_nobody)[0] == 200
    shared.send("sign-in", user="dan")
    of_dan = links(shared, BINARY)["http"]
    shared.expect("text", site.start(None, "bob").send("text", user="dan", text="Quillfeather"))
    assert "Quillfeather" in fetch(of_dan, "texts.json?user=bob")[1]
    for name in ("", "texts.json?user=bob", "tracks.json", "tracks.gpx"):
        assert fetch(of_alice, name)[0] == fetch(of_nobody, name)[0] == 403
    shared.send("sign-in", user="alice")
    assert (fetch(of_alice)[0], fetch(of_dan)[0]) == (200, 403)


FROM_ANOTHER_HOST = """
import http.client, socket, ssl, sys, urllib.parse
url = urllib.parse.urlsplit(sys.argv[1])
idle = [socket.create_connection((url.hostname, url.port)) for _ in range(400)]
secure = http.client.HTTPSConnection(url.netloc, context=ssl._create_unverified_context())
for connection in (http.client.HTTPConnection(url.netloc), secure):
    connection.request("GET", url.path)
    print(connection.getresponse().status)
idle[-1].settimeout(20)
print(idle[-1].recv(1))
"""


def test_another_computer_gets_the_page_only_by_https_and_its_idle_connections_are_closed(field):
    site = field(2)
    alice = site.start(0, "alice", "--web", f"{site.air.address(0)}:8809")
    command = [sys.executable, "-c", FROM_ANOTHER_HOST, links(alice, BINARY)["https"]]
    printed = site.air.spawn(1, command, stdout=subprocess.PIPE).communicate()[0]
    assert printed.split() == [b"403", b"200", b"b''"]
