"""Fourteen real handsets under faults: twelve in a valley at 10 % loss, and two at a distant site.

Users walk, talk, call, write and raise alerts at random. Handsets are killed, links are cut, and
one user is revoked. Each round is 20 s of that and then a calm, after which everyone must agree.
"""

import collections
import random
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from .air import Air
from .handset import Fleet, Handset, until
from .isolation import prepare
from .sound import speech
from .valley import GATEWAY, HOSTS, HUB, IN_THE_VALLEY, POSTS, Valley

USERS = [f"u{number:02}" for number in range(HOSTS)]
LOST = 7
FLEET = "organization = 'Soak'\naudit.record-speech = true\n[groups.all]\n" + "".join(
    f"[users.{user}]\ngroups = ['all']\npriority = {200 if number % 5 == 0 else 100}\n"
    for number, user in enumerate(USERS)
)
DISORDER_S = 20
MOST_GROWTH_MB = 2
WEIGHTS = {"press": 20, "release": 16, "call": 4, "hang-up": 4, "emergency": 2, "alert": 2}
WEIGHTS |= {"text": 4, "position": 8, "kill": 2, "split": 2, "backhaul": 1}


class Soak:
    def __init__(self, air: Air, fleet: Fleet, seed: int) -> None:
        self.air, self.fleet, self.dice = air, fleet, random.Random(seed)
        self.valley, self.wav = Valley(air, self.dice), speech(fleet.folder)
        self.members = list(range(HOSTS))
        self.counts: collections.Counter[str] = collections.Counter()
        self.failures: list[str] = []
        # The texts of this round, and how often each handset has shown each text.
        self.texts: list[str] = []
        self.shown: collections.Counter[tuple[str, str]] = collections.Counter()
        self.handsets = [self.start(host) for host in self.members]
        # These are never killed, so that their memory can be followed.
        self.memory: dict[int, list[float]] = {host: [] for host in (*POSTS, HUB)}
        self.most_resident_mb = 0.0

    def start(self, host: int) -> Handset:
        speaker = self.fleet.folder / f"{host}.wav" if host == GATEWAY else "none"
        flags = ("--mic", self.wav, "--speaker", speaker, *Valley.flags(host))
        return Handset(self.air, host, self.fleet, USERS[host], *flags)

    def count_texts_shown(self, handset: Handset) -> None:
        self.shown.update((handset.user, event["text"]) for event in handset.events("text"))

    def require(self, what: str, holds: Callable[[], object]) -> None:
        try:
            until(holds)
        except TimeoutError:
            self.failures.append(what)
            print(f"FAILED: {what}", flush=True)

    def act(self) -> None:
        self.valley.walk()
        host, other = self.dice.sample(self.members, 2)
        handset = self.handsets[host]
        action = self.dice.choices(list(WEIGHTS), list(WEIGHTS.values()))[0]
        if action == "kill":
            if host in self.memory:
                return
            handset.kill()
            self.count_texts_shown(handset)
            self.handsets[host] = self.start(host)
        elif action == "split":
            self.valley.split_m = None if self.valley.split_m else self.dice.choice((45, 135, 225))
        elif action == "backhaul":
            self.valley.is_backhaul_up = not self.valley.is_backhaul_up
        elif action == "text":
            self.texts.append(f"Report {self.counts[action]}")
            handset.send("text", text=self.texts[-1])
        elif action == "position":
            if host >= IN_THE_VALLEY:
                return
            handset.send("position", lat=self.valley.latitude(host), lon=8)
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
        self.valley.split_m, self.valley.is_backhaul_up = None, True
        team = [self.handsets[host] for host in self.members]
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
        self.require_texts()
        talker = self.dice.choice(team)
        talker.talk()
        heard = lambda: all(one is talker or one.hears() == [talker.user] for one in team)  # noqa: E731
        self.require(f"everyone heard {talker.user}", heard)
        talker.send("release")
        for host, samples in self.memory.items():
            samples.append(self.handsets[host].data_mb())
            self.most_resident_mb = max(self.most_resident_mb, self.handsets[host].resident_mb())
        self.air.sent.clear()
        for handset in team:
            handset.forget_replies()
        self.counts["rounds"] += 1

    def require_texts(self) -> None:
        def has_all(handset: Handset) -> bool:
            return set(self.texts) <= {text["text"] for text in handset.status()["texts"]}

        readers = [self.handsets[host] for host in self.members]
        self.require(f"{self.texts} reached all", lambda: all(map(has_all, readers)))
        self.texts.clear()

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
        for handset in self.handsets:
            self.count_texts_shown(handset)
        self.failures += [f"{one} was shown once" for one, times in self.shown.items() if times > 1]
        audit = self.fleet.audit(*(one.state for one in self.handsets), "--verify", check=False)
        if audit.returncode:
            self.failures.append(f"every audit log verifies: {audit.stderr}")
        # The first third is left for buffers and tables to fill.
        growth = {USERS[host]: mb[-1] - mb[len(mb) // 3] for host, mb in self.memory.items()}
        if max(growth.values()) > MOST_GROWTH_MB:
            self.failures.append("memory stayed flat")
        print(", ".join(f"{count} {what}" for what, count in sorted(self.counts.items())))
        print(f"The walkers covered {self.valley.walked_m / 1000:.1f} km.")
        print(f"{audit.stderr.count(', verified')} audit logs verified.")
        print(f"At most {self.most_resident_mb:.1f} MB were resident.")
        print("Data grew by", ", ".join(f"{mb:.2f} MB at {user}" for user, mb in growth.items()))


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Air(HOSTS, seed=options.seed) as air:
        fleet = Fleet(options.binary, Path(folder), FLEET)
        soak = Soak(air, fleet, options.seed)
        soak.run(options.minutes)
    print("It is not so that:\n" + "\n".join(soak.failures) if soak.failures else "Passed.")
    sys.exit(bool(soak.failures))


if __name__ == "__main__":
    main()
