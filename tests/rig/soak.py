"""Twelve handsets over three hops at 10 % loss, with random users, kills, splits and a revocation.

Each round is 20 s of disorder and then a calm, after which everyone must agree.
"""

import collections
import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from .air import CHANNELS, Air
from .handset import Fleet, Handset, until
from .isolation import prepare
from .sound import speech

USERS = [f"u{number:02}" for number in range(12)]
LOST = 7
FLEET = "organization = 'Soak'\naudit.record-speech = true\n[groups.all]\n" + "".join(
    f"[users.{user}]\ngroups = ['all']\npriority = {200 if number % 5 == 0 else 100}\n"
    for number, user in enumerate(USERS)
)
DISORDER_S = 20
MOST_GROWTH_MB = 2


class Soak:
    """Four clusters of three in a line, each in range of the next."""

    def __init__(self, air: Air, fleet: Fleet, seed: int) -> None:
        self.air, self.fleet, self.dice = air, fleet, random.Random(seed)
        self.wav, self.split = speech(fleet.folder), 0
        self.members = list(range(len(USERS)))
        self.counts: collections.Counter[str] = collections.Counter()
        self.failures: list[str] = []
        air.in_range = lambda a, b: abs(a // 3 - b // 3) <= 1 and self.side(a) == self.side(b)
        self.handsets = [self.start(host) for host in self.members]
        # Every third is never killed, so that its memory can be followed.
        self.memory: dict[int, list[float]] = {host: [] for host in self.members[::3]}

    def side(self, host: int) -> bool:
        return host < self.split

    def start(self, host: int) -> Handset:
        speaker = self.fleet.folder / f"{host}.wav" if host == 0 else "none"
        flags = ("--mic", self.wav, "--speaker", speaker)
        return Handset(self.air, host, self.fleet, USERS[host], *flags)

    def require(self, what: str, holds: Callable[[], object]) -> None:
        try:
            until(holds)
        except TimeoutError:
            self.failures.append(what)
            print(f"FAILED: {what}", flush=True)

    def act(self) -> None:
        host, other = self.dice.sample(self.members, 2)
        handset = self.handsets[host]
        weights = {"press": 10, "release": 8, "call": 2, "hang-up": 2, "emergency": 1, "alert": 1}
        weights |= {"kill": 1, "split": 1}
        action = self.dice.choices(list(weights), list(weights.values()))[0]
        if action == "kill":
            if host in self.memory:
                return
            handset.kill()
            self.handsets[host] = self.start(host)
        elif action == "split":
            self.split = 0 if self.split else self.dice.choice((3, 6, 9))
        elif action == "release":
            for member in self.members:
                if self.dice.random() < 0.5:
                    self.handsets[member].ask("release")
        elif action == "call":
            handset.ask("call", user=USERS[other])
        elif action == "emergency":
            handset.ask("press", call_type="emergency")
        else:
            handset.ask(action)
        self.counts[action] += 1

    def calm(self) -> None:
        self.split, team = 0, [self.handsets[host] for host in self.members]
        for handset in team:
            handset.ask("release")
        statuses = {handset.user: handset.status() for handset in team}
        # An alert that went with a private call is for the other party alone.
        for sender in team:
            raised = sender.events("alert-raised")
            if statuses[sender.user]["emergency"] and raised and raised[-1]["group"]:
                self.counts["alerts checked"] += 1
                self.require_alert_of(sender, team)
        for command in ("hang-up", "cancel-alert", "cancel-emergency"):
            for handset in team:
                handset.ask(command)

        def at_rest(handset: Handset) -> bool:
            status = handset.status()
            busy = status["alerts"] or status["private_call"] or status["groups"][0]["queue"]
            return status["floor"]["state"] == "idle" and not busy

        self.require("the team came to rest", lambda: all(map(at_rest, team)))
        talker = self.dice.choice(team)
        talker.talk()
        heard = lambda: all(one is talker or one.hears() == [talker.user] for one in team)  # noqa: E731
        self.require(f"everyone heard {talker.user}", heard)
        talker.send("release")
        for host, samples in self.memory.items():
            samples.append(self.handsets[host].resident_mb())
        self.air.sent.clear()
        self.counts["rounds"] += 1

    def require_alert_of(self, sender: Handset, team: list[Handset]) -> None:
        def shows(handset: Handset) -> bool:
            return any(alert["user"] == sender.user for alert in handset.status()["alerts"])

        others = [handset for handset in team if handset is not sender]
        self.require(f"the alert of {sender.user} reached all", lambda: all(map(shows, others)))

    def revoke(self) -> None:
        self.members.remove(LOST)
        self.fleet.run("provision", "revoke", self.fleet.authority, USERS[LOST])
        self.fleet.issue()
        self.fleet.install(USERS[0])
        began, team = time.monotonic(), [self.handsets[host] for host in self.members]
        self.require("the update spread", lambda: all(h.status()["serial"] == 2 for h in team))
        print(f"The revocation reached everyone in {time.monotonic() - began:.1f} s.")
        since = self.handsets[LOST].talk()
        team[0].talk()
        time.sleep(2)
        heard = any(handset.events("talker", since, user=USERS[LOST]) for handset in team)
        if heard or self.handsets[LOST].hears():
            self.failures.append("the revoked handset is shut out")
        self.handsets[LOST].send("release")

    def run(self, minutes: float) -> None:
        began = time.monotonic()
        while (passed := time.monotonic() - began) < 60 * minutes:
            if passed > 30 * minutes and LOST in self.members:
                self.revoke()
            while time.monotonic() < began + passed + DISORDER_S:
                self.act()
                time.sleep(self.dice.expovariate(1.5))
            self.calm()
        self.failures += [f"{one.user} stopped cleanly" for one in self.handsets if one.stop()]
        audit = self.fleet.audit(*(one.state for one in self.handsets), "--verify", check=False)
        if audit.returncode:
            self.failures.append(f"every audit log verifies: {audit.stderr}")
        # The first third is left for buffers and tables to fill.
        warm = [samples[len(samples) // 3 :] for samples in self.memory.values()]
        growth = max(samples[-1] - samples[0] for samples in warm)
        if growth > MOST_GROWTH_MB:
            self.failures.append("memory stayed flat")
        print(", ".join(f"{count} {what}" for what, count in sorted(self.counts.items())))
        print(f"{audit.stderr.count(', verified')} audit logs verified.")
        print(f"Memory: at most {max(map(max, warm)):.1f} MB, and {growth:.2f} MB of growth.")


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Air(12, CHANNELS["loss10"], options.seed) as air:
        soak = Soak(air, Fleet(options.binary, Path(folder), FLEET), options.seed)
        soak.run(options.minutes)
    print("It is not so that:\n" + "\n".join(soak.failures) if soak.failures else "Passed.")
    sys.exit(bool(soak.failures))


if __name__ == "__main__":
    main()
