"""A radio neighbourhood on one machine: network namespaces joined by an imperfect medium.

Each host has one interface, `wlan0`, and no route out of its own subnet, so nothing sent
here can leave the machine. Call `isolate` first.
"""

import contextlib
import fcntl
import heapq
import itertools
import math
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


@dataclass(frozen=True)
class Channel:
    """What a link does to frames. Each receiver suffers it independently; times in seconds."""

    delay: float = 0.002
    jitter: float = 0.0  # extra delay, uniform up to this; order is kept, as on Wi-Fi
    loss: float = 0.0
    faded: float = 0.0  # share of the time in which the link passes nothing
    fade: float = 0.060  # mean length of one fade
    beacon: float = 0.0  # an access point in power save holds frames until its next beacon


CHANNELS = {
    "clean": Channel(),
    "loss10": Channel(loss=0.10),
    "loss30": Channel(loss=0.30),
    "fades": Channel(faded=0.10, jitter=0.020),
    "powersave": Channel(beacon=0.1024, loss=0.02),
}


class Link:
    """One direction between two hosts."""

    def __init__(self, seed: str) -> None:
        self.dice = random.Random(seed)
        # Fades have their own dice, so that they do not depend on the packet rate.
        self.weather = random.Random(seed + " fades")
        self.fade_start = self.fade_end = self.last_arrival = 0.0

    def arrival(self, channel: Channel, now: float) -> float | None:
        while channel.faded and self.fade_end < now:
            clear = channel.fade * (1 - channel.faded) / channel.faded
            self.fade_start = self.fade_end + self.weather.expovariate(1 / clear)
            self.fade_end = self.fade_start + self.weather.expovariate(1 / channel.fade)
        if self.fade_start <= now <= self.fade_end or self.dice.random() < channel.loss:
            return None
        at = now + channel.delay + self.dice.uniform(0, channel.jitter)
        if channel.beacon:
            at = math.ceil(at / channel.beacon) * channel.beacon
        self.last_arrival = max(at, self.last_arrival)
        return self.last_arrival


class Air:
    """Hosts 0..n-1. `channel` and the three functions may be replaced while traffic flows."""

    def __init__(self, hosts: int, channel: Channel = CHANNELS["clean"], seed: int = 1) -> None:
        self.channel = channel
        self.in_range: Callable[[int, int], bool] = lambda sender, receiver: True
        self.channel_of: Callable[[int, int], Channel] = lambda sender, receiver: self.channel
        self.passes: Callable[[int, bytes], bool] = lambda receiver, frame: True
        self.sent: list[tuple[float, int, bytes]] = []  # monotonic time, sender, Ethernet frame
        self._hosts = hosts
        self._links = {
            pair: Link(f"{seed} {pair}") for pair in itertools.permutations(range(hosts), 2)
        }
        self._taps: list[int] = []
        self._holders: list[subprocess.Popen[bytes]] = []
        self._children: list[subprocess.Popen[bytes]] = []
        self._running = True
        self._medium = threading.Thread(target=self._carry, daemon=True)

    def __enter__(self) -> "Air":
        for host in range(self._hosts):
            # It holds the namespace until its input closes, so a crash here leaves nothing behind.
            holder = ["unshare", "--net", "sh", "-c", "ip link set lo up; echo; exec cat"]
            process = subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            self._holders.append(process)
            if not process.stdout or not process.stdout.readline():
                raise RuntimeError("cannot make a network namespace")
            self._taps.append(self._plug(host, self.address(host)))
        self._medium.start()
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children + self._holders:
            child.kill()
            child.wait()
        self._running = False
        self._medium.join()
        for tap in self._taps:
            os.close(tap)

    def _plug(self, host: int, address: str) -> int:
        tap, pid = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), str(self._holders[host].pid)
        name = f"rig{pid}"
        fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TAP | IFF_NO_PI))
        subprocess.run(["ip", "link", "set", name, "netns", pid, "name", "wlan0"], check=True)
        self.ip(host, f"addr add {address}/24 dev wlan0")
        self.ip(host, "link set wlan0 up")
        return tap

    def replug(self, host: int, address: str) -> None:
        """Delete a host's interface and make it anew, as a USB adapter's reset does."""
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), self._taps[host], inheritable=False)
        self.ip(host, "link del wlan0", check=False)
        tap = self._plug(host, address)
        os.dup2(tap, self._taps[host], inheritable=False)
        os.close(tap)

    def cable(self, first: int, second: int, net: int) -> None:
        """Join two hosts by `ethNET`, as 10.88.NET.1 and 10.88.NET.2."""
        name, pid = f"eth{net}", self._holders[second].pid
        self.ip(first, f"link add {name} type veth peer name {name} netns {pid}")
        for end, host in enumerate((first, second), 1):
            self.ip(host, f"addr add 10.88.{net}.{end}/24 dev {name}")
            self.ip(host, f"link set {name} up")

    def lan(self, router: int, hosts: Sequence[int], net: int) -> None:
        """Move hosts off the air, to a switch on which they are 10.99.NET.2 and up.

        The router is 10.99.NET.1, and their way to every other 10.99 network.
        """
        gateway = f"10.99.{net}.1"
        self.ip(router, "link add lan type bridge mcast_snooping 0")
        self.ip(router, f"addr add {gateway}/24 dev lan")
        self.ip(router, "link set lan up")
        self.sysctl(router, "net/ipv4/ip_forward", 1)
        for number, host in enumerate(hosts, 2):
            pid = self._holders[host].pid
            self.ip(router, f"link add port{host} type veth peer name eth0 netns {pid}")
            self.ip(router, f"link set port{host} master lan up")
            self.ip(host, "link set wlan0 down")
            self.ip(host, f"addr add 10.99.{net}.{number}/24 dev eth0")
            self.ip(host, "link set eth0 up")
            self.ip(host, f"route add 10.99.0.0/16 via {gateway}")

    def throttle(self, host: int, rate: str | None) -> None:
        """Let a host's `wlan0` send at `rate`, such as `64kbit`, behind a deep queue; or freely."""
        change = "add" if rate else "del"
        shape = f"tbf rate {rate} burst 2k limit 1m" if rate else ""
        words = f"tc qdisc {change} dev wlan0 root {shape}"
        subprocess.run([*self.on(host), *words.split()], check=True)

    def sysctl(self, host: int, key: str, value: int) -> None:
        subprocess.run([*self.on(host), "sh", "-c", f"echo {value} >/proc/sys/{key}"], check=True)

    @staticmethod
    def address(host: int) -> str:
        return f"10.77.0.{host + 1}"

    def on(self, host: int) -> list[str]:
        """The words that run a command on a host."""
        return ["nsenter", "--net", "--target", str(self._holders[host].pid)]

    def ip(self, host: int, words: str, check: bool = True) -> None:
        subprocess.run([*self.on(host), "ip", *words.split()], check=check, capture_output=True)

    def spawn(
        self, host: int | None, command: Sequence[object], **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Start a program on a host, or with `None` beside us; it is killed when the air closes."""
        options.setdefault("stdin", subprocess.DEVNULL)
        words = [*([] if host is None else self.on(host)), *map(str, command)]
        self._children.append(subprocess.Popen(words, **options))
        return self._children[-1]

    def cpu_s(self) -> float:
        """The processor time of the programs that run on the hosts."""
        tasks = (Path(f"/proc/{child.pid}/task") for child in self._children)
        threads = (thread for folder in tasks for thread in folder.glob("*/schedstat"))
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def deliver(self, host: int, frame: bytes) -> None:
        """Hand one Ethernet frame to a host, as if it had come over the air."""
        with contextlib.suppress(OSError):  # the host's interface is down
            os.write(self._taps[host], frame)

    def _carry(self) -> None:
        began, order = time.monotonic(), itertools.count()
        flying: list[tuple[float, int, int, bytes]] = []
        while self._running:
            wait = flying[0][0] - (time.monotonic() - began) if flying else 0.05
            for tap in select.select(self._taps, [], [], max(wait, 0))[0]:
                try:
                    frame = os.read(tap, 65536)
                except OSError:
                    continue  # it is being replugged
                if not frame:
                    continue
                sender, now = self._taps.index(tap), time.monotonic()
                self.sent.append((now, sender, frame))
                for receiver in range(len(self._taps)):
                    is_near = receiver != sender and self.in_range(sender, receiver)
                    if is_near and self.passes(receiver, frame):
                        channel = self.channel_of(sender, receiver)
                        at = self._links[sender, receiver].arrival(channel, now - began)
                        if at is not None:
                            heapq.heappush(flying, (at, next(order), receiver, frame))
            while flying and flying[0][0] <= time.monotonic() - began:
                self.deliver(*heapq.heappop(flying)[2:])
