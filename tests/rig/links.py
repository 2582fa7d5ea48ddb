"""How quickly real handsets meet, change path, recover an interface and reach far sites."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from .air import Air, Channel
from .handset import FLEET, Fleet, Handset, until
from .isolation import prepare
from .sites import Sites, site_users
from .sound import RATE, READINGS, read_wav, speech

LIBP2P = ("--transport", "libp2p")


def discovery(air: Air, fleet: Fleet) -> float:
    Handset(air, 0, fleet, "alice", *LIBP2P)
    time.sleep(1)
    bob = Handset(air, 1, fleet, "bob", *LIBP2P)
    return float(bob.expect("presence", user="alice")["seen"] - bob.started)


def path_change(air: Air, fleet: Fleet) -> float:
    """The longest silence in a steady tone, while the cable is pulled and plugged in again."""
    tone, heard = fleet.folder / "tone.wav", fleet.folder / "heard.wav"
    wavfile.write(tone, RATE, (8000 * np.sin(np.arange(30 * RATE) / 8)).astype(np.int16))
    air.cable(0, 1, 1)
    auto = ("--transport", "auto")
    bob = Handset(air, 1, fleet, "bob", *auto, "--speaker", heard, "--no-tones")
    alice = Handset(air, 0, fleet, "alice", *auto, "--peer", "10.88.1.2", "--mic", tone)
    alice.expect("path", path="infrastructure")
    time.sleep(3)
    alice.talk()
    for state, path in (("down", "direct"), ("up", "infrastructure")):
        time.sleep(2)
        since = time.monotonic()
        air.ip(1, f"link set eth1 {state}")
        alice.expect("path", since, path=path)
    time.sleep(2)
    bob.stop()
    loud = np.flatnonzero(np.abs(read_wav(heard)) > 0.1)
    if loud[-1] - loud[0] < 6 * RATE:
        return float("inf")
    return float(np.diff(loud).max() / RATE)


def new_interface(air: Air, fleet: Fleet) -> float:
    alice, bob = (Handset(air, host, fleet, user) for host, user in enumerate(("alice", "bob")))
    alice.talk()
    until(bob.hears)
    air.ip(1, "link set wlan0 down")
    bob.expect("talker-ended")
    since = time.monotonic()
    air.replug(1, "10.77.0.100")
    return float(bob.expect("talker", since)["seen"] - since)


def revocation(*flags: str) -> Callable[[Air, Fleet], float]:
    def measure(air: Air, fleet: Fleet) -> float:
        alice = Handset(air, 0, fleet, "alice", *flags)
        bob = Handset(air, 1, fleet, "bob", *flags)
        alice.expect("presence", user="bob")
        fleet.run("provision", "revoke", fleet.authority, "chief")
        fleet.issue()
        since = time.monotonic()
        fleet.install("alice")
        return float(bob.expect("profile-updated")["seen"] - since)

    return measure


def across_sites(binary: Path, round_trip_ms: int, loss: float) -> str:
    """A row for 24 handsets on three sites, with the talker two backhauls from the farthest."""
    users = site_users(8)
    backhaul = Channel(delay=round_trip_ms / 2000, loss=loss)
    with tempfile.TemporaryDirectory() as folder, Air(3 + 24, backhaul) as air:
        members = "".join(f'[users.{user}]\ngroups = ["fireground"]\n' for user in users)
        fleet = Fleet(binary, Path(folder), FLEET + members)
        sites = Sites(air, fleet, users, "--mic", speech(Path(folder), READINGS))
        sites.join()
        talker, *listeners = reversed(sites.handsets)
        for listener in listeners:
            listener.expect("presence", user=talker.user)
        pressed = talker.talk()
        time.sleep(10)
        released = talker.send("release")
        ends = [one.expect("talker-ended", released, user=talker.user) for one in listeners]
        lost = max(end["lost"] / (end["lost"] + end["packets"]) for end in ends)
        raised = talker.send("alert")
        alerted_s = max(one.expect("alert", raised)["seen"] for one in listeners) - raised
        downs = sum(len(one.events("link", pressed, up=False)) for one in sites.handsets)
    return f"| {round_trip_ms} ms | {loss:.0%} | {lost:.1%} | {alerted_s:.2f} s | {downs} |"


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    print(f"| Measure | Target | Worst of {options.runs} |\n|---|---|---|")
    for name, target_s, measure in (
        ("From start to a peer found by mDNS", 3, discovery),
        ("Gap in speech at a change of path", 1, path_change),
        ("From a re-created interface to speech", 1, new_interface),
        ("From installing a bundle to another's update", 5, revocation()),
        ("The same over libp2p", 5, revocation(*LIBP2P)),
    ):
        figures = []
        for _ in range(options.runs):
            with tempfile.TemporaryDirectory() as folder, Air(2) as air:
                figures.append(measure(air, Fleet(options.binary, Path(folder), FLEET)))
        print(f"| {name} | {target_s} s | {max(figures):.2f} s |", flush=True)
    print("\n| Round trip | Loss | Worst listener's lost packets | Alert at all 23 | Links down |")
    print("|---|---|---|---|---|")
    for round_trip_ms, loss in ((20, 0.0), (200, 0.0), (200, 0.1), (600, 0.0), (600, 0.1)):
        print(across_sites(options.binary, round_trip_ms, loss), flush=True)


if __name__ == "__main__":
    main()
