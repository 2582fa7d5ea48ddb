"""The ground of the soak: a valley in which people walk, and a distant site behind a slow link."""

import random
import time

from .air import CHANNELS, Air, Channel

IN_THE_VALLEY = 12
# These hosts stand still, each in range of the next, so that the valley is never cut by accident.
POSTS = {0: 0.0, 3: 90.0, 6: 180.0, 9: 270.0}
GATEWAY, HUB, DESK = 0, 12, 13
HOSTS = 14
RANGE_M = 100
ENDS_M = (-60, 330)
SPEEDS_M_S = (1.4, 1.4, 8)
BACKHAUL = Channel(delay=0.2, loss=0.05)
METRES_A_DEGREE = 111_195


class Valley:
    """Decides who hears whom on `air`. The site has the hub and the desk, on libp2p alone."""

    def __init__(self, air: Air, dice: random.Random) -> None:
        self.dice, self.moved = dice, time.monotonic()
        self.places = [POSTS.get(host, dice.uniform(*ENDS_M)) for host in range(IN_THE_VALLEY)]
        self.walks = {host: self.plan_walk() for host in range(IN_THE_VALLEY) if host not in POSTS}
        self.walked_m = 0.0
        # No frame crosses this place, if it is set.
        self.split_m: float | None = None
        self.is_backhaul_up = True
        air.in_range, air.channel_of = self.in_range, self.channel_of

    def plan_walk(self) -> tuple[float, float]:
        """Where a walker goes next, and how fast."""
        return self.dice.uniform(*ENDS_M), self.dice.choice(SPEEDS_M_S)

    def walk(self) -> None:
        """Move the walkers by the time since they last moved, or by a second after a rest."""
        now = time.monotonic()
        seconds, self.moved = min(now - self.moved, 1), now
        for host, (goal, speed) in self.walks.items():
            way = goal - self.places[host]
            step = min(abs(way), speed * seconds)
            self.places[host] += step if way > 0 else -step
            self.walked_m += step
            if step == abs(way):
                self.walks[host] = self.plan_walk()

    def latitude(self, host: int) -> float:
        return 47 + self.places[host] / METRES_A_DEGREE

    def in_range(self, sender: int, receiver: int) -> bool:
        pair = {sender, receiver}
        if max(pair) >= IN_THE_VALLEY:
            return pair == {HUB, DESK} or (pair == {GATEWAY, HUB} and self.is_backhaul_up)
        near, far = sorted(self.places[host] for host in pair)
        is_split = self.split_m is not None and near < self.split_m <= far
        return far - near <= RANGE_M and not is_split

    @staticmethod
    def channel_of(sender: int, receiver: int) -> Channel:
        if {sender, receiver} == {GATEWAY, HUB}:
            return BACKHAUL
        return CHANNELS["clean" if DESK in (sender, receiver) else "loss10"]

    @staticmethod
    def flags(host: int) -> tuple[str, ...]:
        """How the handset on this host reaches the others."""
        if host == GATEWAY:
            return ("--transport", "auto")
        peer = {HUB: GATEWAY, DESK: HUB}.get(host)
        return () if peer is None else ("--transport", "libp2p", "--peer", Air.address(peer))
