"""Computers inside the guest. Each has one user, and a network namespace and a /run of its own."""

import math
import shutil
import struct
import subprocess
import time
import wave
from pathlib import Path

from rig.handset import Control

from . import fleet
from .machine import run, sh, until

TONE = Path("/opt/tone.wav")
TONE_HZ = 400


def write_tone() -> None:
    rate = 16000
    period = [math.sin(math.tau * n * TONE_HZ / rate) for n in range(rate // TONE_HZ)]
    with wave.open(str(TONE), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes(b"".join(struct.pack("<h", int(9000 * x)) for x in period) * TONE_HZ * 10)


class Host:
    """With `apart` false it is the guest itself, where systemd and NetworkManager run."""

    def __init__(self, user: str, apart: bool = True) -> None:
        self.user, self.home = user, Path("/home", user)
        self.state = self.home / ".local/state/talkaround"
        self.log = self.home / "log"
        self.processes: list[subprocess.Popen[bytes]] = []
        self.enter: list[str] = []
        self.pid = 1
        if apart:
            set_up = "mount -t sysfs none /sys; mount -t tmpfs -o mode=755 none /run"
            script = f"{set_up}; ip link set lo up; echo; exec sleep infinity"
            holder = subprocess.Popen(
                ["unshare", "--net", "--mount", "sh", "-ec", script], stdout=subprocess.PIPE
            )
            assert holder.stdout and holder.stdout.readline()
            self.processes.append(holder)
            self.pid = holder.pid
            self.enter = ["nsenter", "--net", "--mount", "--target", str(holder.pid)]
        shutil.rmtree(self.home)
        shutil.copytree(fleet.FOLDER / user, self.state)
        config = self.home / ".config/talkaround/config.toml"
        config.parent.mkdir(parents=True)
        config.write_text(f'mic = "{TONE}"\nspeaker = "none"\n')
        sh(f"chown -R {user}: {self.home}")

    def _as_user(self, line: str) -> list[str]:
        identity = ["--reuid", self.user, "--regid", self.user, "--init-groups"]
        shell = ["env", "--chdir", str(self.home), f"HOME={self.home}", "sh", "-ec", line]
        return [*self.enter, "setpriv", *identity, *shell]

    def as_root(self, script: str) -> str:
        return run(*self.enter, "sh", "-ec", script).stdout

    def type(self, line: str, check: bool = True) -> "subprocess.CompletedProcess[str]":
        """Runs a command as the host's user."""
        return run(*self._as_user(line), check=check)

    def spawn(self, line: str, as_root: bool = False) -> "subprocess.Popen[bytes]":
        line = f"exec {line}"
        command = [*self.enter, "sh", "-c", line] if as_root else self._as_user(line)
        with self.log.open("ab") as log:
            self.processes.append(subprocess.Popen(command, stdout=log, stderr=log))
        return self.processes[-1]

    def start(self, line: str = "talkaround run") -> Control:
        self.process = process = self.spawn(line)
        self.handset = Control(self.state / "control.sock", lambda: process.poll() is not None)
        return self.handset

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def follow(self, lines: list[str]) -> None:
        """Types a block of the manual, which may end by starting the handset."""
        for line in lines:
            if line.startswith("talkaround run"):
                self.start(line)
            else:
                self.type(line)

    def close(self) -> None:
        for process in reversed(self.processes):
            process.kill()
            process.wait()
        if self.log.exists():
            print(f"--- {self.user}\n{self.log.read_text()[-3000:]}")


def cable(one: Host, other: Host) -> None:
    """Joins two hosts for scenes that are not about Wi-Fi."""
    sh(f"ip link add eth0 netns {one.pid} type veth peer name eth0 netns {other.pid}")
    for number, host in enumerate((one, other), start=1):
        host.as_root(f"ip address add 192.0.2.{number}/24 dev eth0; ip link set eth0 up")


def hops(handset: Control) -> dict[str, int]:
    """How far away each peer in reach is."""
    return {peer["user"]: peer["hops"] for peer in handset.status()["peers"] if peer["in_reach"]}


def meet(*handsets: Control) -> None:
    until(lambda: all(len(hops(one)) == len(handsets) - 1 for one in handsets), "all have met")


def assert_heard(talker: Control, *listeners: Control) -> None:
    """One second of speech reaches every listener whole, since the lab's air loses nothing."""
    user = talker.status()["user"]
    pressed = talker.talk()
    time.sleep(1)
    talker.send("release")
    for listener in listeners:
        burst = listener.expect("talker-ended", pressed, user=user)
        assert burst["reason"] == "released" and burst["packets"] >= 20, burst
        assert burst["lost"] == 0, burst
