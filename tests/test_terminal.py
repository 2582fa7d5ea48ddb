"""The terminal console, through tmux at 80x24."""

import os
import pty
import select
import shlex
import subprocess
import time

import pytest

from conftest import BINARY, output
from rig.handset import Control, until


class Terminal:
    def __init__(self, folder):
        self.tmux = ["tmux", "-u", "-S", folder / "tmux", "-f", os.devnull]

    def open(self, *command):
        line = shlex.join(map(str, command)) + "; echo ended $?; stty; cat"
        output(*self.tmux, "new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", line)

    def type(self, *keys):
        for key in keys:
            output(*self.tmux, "send-keys", key)
            time.sleep(0.05)

    def screen(self):
        return output(*self.tmux, "capture-pane", "-p")

    def shows(self, *words):
        try:
            until(lambda: all(word in self.screen() for word in words))
        except TimeoutError:
            pytest.fail(f"no {words} in:\n{self.screen()}")


@pytest.fixture
def terminal(folder):
    terminal = Terminal(folder)
    yield terminal
    subprocess.run([*terminal.tmux, "kill-server"])


def test_run_shows_the_call_and_the_keys_work(field, terminal, wav):
    site = field(2)
    bob = site.start(1, "bob", "--position", "47.001,8")
    flags = ("--state-dir", site.fleet.state("alice"), "--mic", wav, "--speaker", "none")
    terminal.open(*site.air.on(0), BINARY, "run", *flags, "--position", "47,8")
    terminal.shows("Fireground 1", "FLOOR FREE", "Engine 2", "path: direct", "(toggle)")
    bob.talk()
    terminal.shows("FLOOR TAKEN", "▶ Engine 2 · 111 m N 000°")
    terminal.type("Space")
    terminal.shows("QUEUED: you are number 1")
    bob.send("release")
    terminal.shows("YOU ARE TALKING", "/30 s", "heard by 1")
    terminal.type("Space")
    bob.expect("talker-ended", user="alice")
    terminal.type("?")
    terminal.shows("raise an emergency alert", "quit")
    terminal.type("x", "E", "n")
    assert not bob.events("alert")
    terminal.type("E", "y")
    terminal.shows("YOUR EMERGENCY", "acknowledged by bob")
    terminal.type("C", "Tab", "Enter")
    bob.expect("private-call-started", user="alice", call_type="normal")
    terminal.type(":", "hang-up", "Enter")
    bob.expect("private-call-ended")
    bob.send("alert")
    terminal.shows("!! ALERT from Engine 2, 111 m N")
    terminal.type("q")
    terminal.shows("ended 0")
    assert "-icanon" not in terminal.screen() and "-echo " not in terminal.screen()


def test_a_console_attaches_to_a_service_and_its_end_is_a_release(field, terminal):
    alice = field(0).start(None, "alice")
    terminal.open(BINARY, "console", "--control", alice.path)
    terminal.shows("FLOOR FREE")
    terminal.type("Space")
    alice.expect("floor-granted")
    terminal.type("C-c")
    alice.expect("floor-released")
    terminal.shows("ended 0")
    assert Control(alice.path).status()["user"] == "alice"


def test_the_space_bar_is_held_where_the_terminal_reports_releases(field):
    site = field(0)
    alice, (ours, theirs) = site.start(None, "alice"), pty.openpty()
    console = ["setsid", "--ctty", BINARY, "console", "--control", alice.path]
    site.air.spawn(None, console, stdin=theirs, stdout=theirs)

    def read_to(wanted, seen=b""):
        while wanted not in seen:
            assert select.select([ours], [], [], 30)[0], seen
            seen += os.read(ours, 4096)

    read_to(b"\x1b[?u")
    os.write(ours, b"\x1b[?0u\x1b[?62c")  # how the kitty keyboard protocol answers
    read_to(b"\x1b[>3u")
    for release in (b"\x1b[32;1:3u", b"\x1b[O"):  # the key goes up; the focus goes
        pressed = time.monotonic()
        os.write(ours, b" ")
        alice.expect("floor-granted", pressed)
        os.write(ours, release)
        alice.expect("floor-released", pressed)


def test_the_live_demo_puts_the_user_among_teammates(terminal):
    terminal.open(BINARY, "demo", "--live")
    terminal.shows("Engine 2 (engine2)", "▶ Engine 1")
    terminal.type("q")
    terminal.shows("ended 0")
