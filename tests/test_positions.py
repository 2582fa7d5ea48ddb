"""A position that is not fresh does not pass for fresh, from gpsd or on ATAK's map."""

import contextlib
import itertools
import json
import socket
import subprocess
import sys
import threading
import time
from datetime import datetime
from xml.etree import ElementTree

import pytest

from rig.handset import PATIENCE_S, until

# It joins a group on wlan0, says that it is ready, and prints the first event.
RECEIVER = """
import socket, struct, sys
family, *_, (group, port, *_) = socket.getaddrinfo(sys.argv[1], 6969)[0]
atak, index = socket.socket(family, socket.SOCK_DGRAM), socket.if_nametoindex("wlan0")
atak.bind(("", port))
packed = socket.inet_pton(family, group)
if family == socket.AF_INET:
    atak.setsockopt(0, socket.IP_ADD_MEMBERSHIP, struct.pack("4s4xi", packed, index))
else:
    atak.setsockopt(41, socket.IPV6_JOIN_GROUP, struct.pack("16si", packed, index))
atak.settimeout(30)
print(flush=True)
print(atak.recv(2000).decode())
"""


class Gpsd:
    """Sends every client `report()` ten times a second, for two minutes at most."""

    def __init__(self):
        self.report = lambda: {"mode": 1}
        self.server = socket.create_server(("127.0.0.1", 0))
        self.server.settimeout(120)
        self.address = f"127.0.0.1:{self.server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self.server.accept()[0]
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, contextlib.suppress(OSError):
            for _ in range(1200):
                report = {"class": "TPV", "mode": 3} | self.report()
                client.sendall(json.dumps(report).encode() + b"\n")
                time.sleep(0.1)


def test_a_false_fix_is_not_taken_and_a_gps_with_no_fresh_one_is_a_warning(field):
    site, gpsd, ticks = field(0), Gpsd(), itertools.count()

    def ticking(**fields):
        return lambda: {"time": f"2030-06-01T10:00:00.{next(ticks):04}Z"} | fields

    def doctor(user):
        flags = ("--gpsd", gpsd.address, "--interface", "absent", "--mic=none", "--speaker=none")
        state = site.fleet.state(user)
        checks = site.fleet.run(
            "doctor", "--json", "--state-dir", state, *flags, check=False
        ).stdout
        (check,) = [check for check in json.loads(checks) if check["check"] == "gpsd"]
        return check["verdict"], check["finding"]

    gpsd.report = ticking(lat=46.5, lon=7.9)
    alice = site.start(None, "alice", "--gpsd", gpsd.address)
    until(lambda: alice.status()["location"])
    assert doctor("bob")[0] == "ok"
    for false in ({"lat": 12.5, "lon": 7.9, "status": 8}, {"lat": 0, "lon": 0}):
        gpsd.report = ticking(**false)
        time.sleep(0.5)
        assert alice.status()["location"]["lat"] == 46.5

    gpsd.report = lambda: {"time": "2030-06-01T10:00:01.000Z", "lat": 46.6, "lon": 7.9}
    assert doctor("bob") == ("warning", "the GPS receiver only repeats an old fix")
    message = alice.expect("warning", about="gpsd")["message"]
    assert "repeats an old fix" in message and doctor("alice") == ("warning", message)
    assert alice.status()["location"]["age_s"] >= 9
    gpsd.report = ticking(lat=46.7, lon=7.9)
    alice.expect("recovered", about="gpsd")
    until(lambda: alice.status()["location"]["lat"] == 46.7)


def seconds(event, first, second):
    dates = [datetime.fromisoformat(event.get(name)) for name in (first, second)]
    return (dates[1] - dates[0]).total_seconds()


def test_cursor_on_target_ages_a_fix_and_repeats_a_cancellation_until_the_next_alert(field):
    site = field(0)
    with socket.socket(type=socket.SOCK_DGRAM) as atak:
        atak.bind(("127.0.0.1", 0))
        atak.settimeout(PATIENCE_S)

        def events():
            for _ in range(100):
                yield ElementTree.fromstring(atak.recv(2000))

        def receive(kind):
            return next(event for event in events() if event.get("type") == kind)

        alice = site.start(None, "alice", "--cot", f"127.0.0.1:{atak.getsockname()[1]}")
        alice.send("alert")
        alert = receive("b-a-o-tbl")
        assert alert.find("detail/contact").get("callsign") == "Engine 1-Alert (no position)"
        alice.send("position", lat=46.5, lon=7.9, accuracy_m=5)
        alice.send("cancel-alert")
        cancelled = datetime.fromisoformat(receive("b-a-o-can").get("time"))
        position = next(
            event
            for event in events()
            if event.get("type") == "a-f-G-U-C" and seconds(event, "start", "time") > 5
        )
        assert seconds(position, "start", "stale") == 300 - seconds(position, "start", "time")
        repeated = datetime.fromisoformat(receive("b-a-o-can").get("time"))
        assert (repeated - cancelled).total_seconds() > 5

        alice.send("alert")
        alert = receive("b-a-o-tbl")
        age_s = seconds(alert, "start", "time")
        assert age_s > 5 and f"{age_s:.0f} s old" in alert.find("detail/remarks").text
        # A round of repeats begins with the position, and would end with a cancellation.
        receive("a-f-G-U-C")
        atak.settimeout(1)
        kinds = []
        with contextlib.suppress(TimeoutError):
            for event in events():
                kinds.append(event.get("type"))
        assert "b-a-o-tbl" in kinds and "b-a-o-can" not in kinds


@pytest.mark.parametrize(
    ("flags", "has_ipv4", "group"),
    [
        (["--transport", "libp2p", "--cot"], True, "239.2.3.1"),
        (["--cot"], False, "ff02::ef02:301"),
        (["--cot", "[ff02::1:6969]:6969"], False, "ff02::1:6969"),
    ],
)
def test_cursor_on_target_reaches_another_host_without_a_route_or_ipv4(
    field, flags, has_ipv4, group
):
    site = field(3)
    # The routes alone would pick this cable, or nothing.
    site.air.cable(0, 2, 1)
    site.air.ip(0, "-6 route add multicast ff00::/8 dev eth1 table local metric 1")
    if not has_ipv4:
        site.air.ip(0, "-4 addr flush dev wlan0")
        site.air.ip(0, "addr add fe80::1/64 dev wlan0 nodad")
    atak = site.air.spawn(1, [sys.executable, "-c", RECEIVER, group], stdout=subprocess.PIPE)
    atak.stdout.readline()
    alice = site.start(0, "alice", "--position", "47.5,8.5", *flags)
    event = ElementTree.fromstring(atak.communicate()[0])
    assert float(event.find("point").get("lat")) == 47.5
    assert not alice.events("warning", about="cot")
    site.air.ip(0, "link set wlan0 down")
    warning = alice.expect("warning", alice.send("alert"), about="cot")
    assert "wlan0 is down" in warning["message"]
