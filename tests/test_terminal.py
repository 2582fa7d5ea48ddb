"""The terminal console, through tmux at 80x24."""

import os
import pty
import re
import select
import shlex
import subprocess
import termios
import time

import pytest
from playwright.sync_api import expect

from conftest import BINARY, DESK, members, output
from rig.browsers import chromium, links
from rig.handset import PATIENCE_S, Control, until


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


def read_to(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], PATIENCE_S)[0], seen
        seen += os.read(terminal, 4096)


@pytest.fixture
def terminal(folder):
    terminal = Terminal(folder)
    yield terminal
    subprocess.run([*terminal.tmux, "kill-server"])


def test_run_shows_the_call_and_the_keys_work(field, terminal, wav):
    site = field(2)
    bob = site.start(1, "bob", "--position", "47.001,8", "--speaker", "bob.wav")
    flags = ("--state-dir", site.fleet.state("alice"), "--mic", wav, "--speaker", "none")
    terminal.open(*site.air.on(0), BINARY, "run", *flags, "--position", "47,8")
    terminal.shows("Fireground 1", "FLOOR FREE", "Engine 2", "1 in reach", "(toggle)")
    bob.talk()
    terminal.shows("FLOOR TAKEN", "▶ Engine 2 · 111 m N 000°")
    terminal.type("Space")
    terminal.shows("QUEUED · You are number 1")
    bob.send("release")
    terminal.shows("YOU ARE TALKING", " s left", "heard by 1")
    terminal.type("Space")
    bob.expect("talker-ended", user="alice")
    terminal.type("?")
    terminal.shows("raise an emergency alert", "quit")
    terminal.type("x", "E", "n")
    assert not bob.events("alert")
    terminal.type("E", "y")
    terminal.shows("YOUR EMERGENCY", "Delivered to Engine 2")
    terminal.type("C", "y", "Tab", "Enter")
    bob.expect("private-call-started", user="alice", call_type="normal")
    terminal.type(":", "hang-up", "Enter")
    bob.expect("private-call-ended")
    bob.send("alert")
    terminal.shows("!! ALERT from Engine 2 · 111 m N")
    terminal.type("q")
    terminal.shows("ended 0")
    assert "-icanon" not in terminal.screen() and "-echo " not in terminal.screen()


def test_a_double_stroke_answers_one_casualty_and_ctrl_with_a_letter_does_nothing(field, terminal):
    site = field(0, DESK)
    alice, bob, desk = (site.start(None, user) for user in ("alice", "bob", "desk"))
    terminal.open(BINARY, "console", "--control", desk.path)
    alice.send("alert"), bob.send("alert")
    terminal.shows("2 ALERTS")
    terminal.type("C-l", "A", "A", "?")
    terminal.shows("raise an emergency alert")
    assert len(desk.events("alert-answer-sent")) == 1 and desk.status()["location_shared"]


def test_the_cursor_stays_on_its_person_and_a_sign_out_turns_no_words_into_keys(field, terminal):
    site = field(0, DESK + members("dan"))
    dan, bob = site.start(None, "dan"), site.start(None, "bob")
    terminal.open(BINARY, "console", "--control", dan.path)
    terminal.shows("1 in reach")
    terminal.type("Tab")
    site.start(None, "alice")
    terminal.shows("2 in reach")
    terminal.type("T", "hello")
    terminal.shows("Text to Engine 2: hello")
    bob.expect("alert", dan.send("alert"))
    dan.send("sign-out")
    terminal.shows("Nobody signed in")
    terminal.type("C", "y", "Enter", "?")
    terminal.shows("raise an emergency alert")
    assert dan.status()["emergency"]


def test_an_alert_is_answered_and_what_cannot_be_undone_is_confirmed(field, terminal):
    site = field(0, DESK)
    alice, desk = site.start(None, "alice"), site.start(None, "desk")
    terminal.open(BINARY, "console", "--control", desk.path)
    alice.send("alert")
    terminal.shows("ALERT from Engine 1", "A: answer", "d: silence")
    terminal.type("d")
    desk.expect("alert-dismissed", user="alice")
    terminal.type("A")
    alice.expect("alert-answered", user="desk")
    terminal.shows("answered by desk")
    for keys, question in (
        (["K"], "Cancel the alert of Engine 1?"),
        ([":", "sign-out alice", "Enter"], "Sign Engine 1 out?"),
        (["F"], "Forget the alert of Engine 1?"),
    ):
        terminal.type(*keys)
        terminal.shows(question)
        terminal.type("n")
    assert alice.status()["emergency"] and alice.status()["user"]
    terminal.type("K", "y")
    alice.expect("alert-cancelled", by="desk")
    desk.send("alert")
    terminal.shows("YOUR EMERGENCY")
    for key in ("q", "C-c"):
        terminal.type(key)
        terminal.shows("Quit during your emergency?")
        terminal.type("n")
    terminal.type("q", "y")
    terminal.shows("ended 0")


def test_the_console_says_who_acted_on_the_user_and_that_nobody_hears(field, terminal):
    site = field(0, DESK)
    alice = site.start(None, "alice")
    terminal.open(BINARY, "console", "--control", alice.path)
    terminal.shows("NOBODY HEARS YOU: nobody who listens is in reach")
    desk = site.start(None, "desk")
    desk.expect("alert", alice.send("alert"))
    desk.send("cancel-alert", user="alice")
    desk.send("sign-out", user="alice")
    terminal.shows("desk cancelled your alert", "desk signed you out")


@pytest.mark.parametrize("verb", ["console", "run"])
@pytest.mark.parametrize("ending", ["hang-up", "hang-up-with-no-signal", "terminate", "stalled"])
def test_a_console_ends_with_its_terminal_or_at_sigterm_and_frees_the_floor(field, verb, ending):
    site = field(0)
    bob, (ours, theirs) = site.start(None, "bob"), pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    flags = ["--state-dir", site.fleet.state("alice")]
    if verb == "console":
        site.start(None, "alice")
    else:
        flags += ["--interface", "lo", "--mic", "none", "--speaker", "none"]
    # Only a process whose controlling terminal it is gets SIGHUP when a terminal closes.
    session = ["setsid"] if ending == "hang-up-with-no-signal" else ["setsid", "--ctty"]
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    console = site.air.spawn(None, [*session, BINARY, verb, *flags], **streams)
    read_to(ours, b"\x1b[c")
    os.write(ours, b"\x1b[?62c")
    read_to(ours, b"FLOOR")
    os.write(ours, b" ")
    bob.expect("talker", user="alice")
    if ending == "stalled":
        termios.tcflow(theirs, termios.TCOOFF)
        time.sleep(0.5)
    os.close(theirs)
    if ending.startswith("hang-up"):
        os.close(ours)
    else:
        console.terminate()
    console.wait(PATIENCE_S)
    assert bob.expect("talker-ended", user="alice")["reason"] == "released"
    assert not bob.events("talker-ended", reason="talk-limit")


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

    read_to(ours, b"\x1b[?u")
    os.write(ours, b"\x1b[?0u\x1b[?62c")  # how the kitty keyboard protocol answers
    read_to(ours, b"\x1b[>3u")
    for release in (b"\x1b[32;1:3u", b"\x1b[O"):  # the key goes up; the focus goes
        pressed = time.monotonic()
        os.write(ours, b" ")
        alice.expect("floor-granted", pressed)
        os.write(ours, release)
        alice.expect("floor-released", pressed)


def test_the_live_demo_puts_the_user_among_teammates(terminal):
    terminal.open(BINARY, "demo", "--live")
    terminal.shows("Engine 2 ·", "▶ Engine 1")
    terminal.type("q")
    terminal.shows("ended 0")


def test_texts_statuses_replay_and_details_fit_80_by_24(field, terminal, wav):
    site = field(2)
    bob = site.start(1, "bob", "--position", "47.37,8.54", "--mic", wav)
    flags = ("--state-dir", site.fleet.state("alice"), "--mic", "none", "--speaker", "heard.wav")
    terminal.open(*site.air.on(0), BINARY, "run", *flags, "--position", "47.369,8.54")
    terminal.shows("Engine 2")
    bob.send("battery", percent=42)
    bob.send("set-status", status="on scene")
    bob.send("text", text="\x1b[2J" + "a long way round " * 28 + "THE END")
    terminal.shows("on scene  bat 42%  111 m N", "THE END")
    terminal.type("M")
    terminal.shows("Engine 2 to Fireground 1", "[2Ja long way", "THE END")
    terminal.type("T", "on my way", "Enter", "2")
    bob.expect("text", text="on my way")
    bob.expect("user-status", status="en route")
    bob.talk()
    time.sleep(3)
    bob.expect("floor-released", bob.send("release"))
    terminal.shows("FLOOR FREE")
    terminal.type("R", "Enter")
    terminal.shows("> Engine 2 · in Fireground 1", "playing")
    bob.send("alert")
    terminal.type("g")
    terminal.shows("ALERT from Engine 2 · 111 m N 000° · 32T MT 65270 46384")
    terminal.type("i")
    terminal.shows("47.37000, 8.54000", "battery 42 %")
    terminal.type("L")
    terminal.shows("Log, the newest first")
    assert re.search(r"\d\d:\d\d:\d\d This handset sees Engine 2 as on scene", terminal.screen())


def test_it_warns_of_a_gateway_and_runs_an_echo_test(field, terminal, wav):
    site = field(2, members("gate") + 'rights = ["gateway"]\n')
    site.start(1, "gate", "--gateway", "fireground=239.192.41.1:38801")
    flags = ("--state-dir", site.fleet.state("alice"), "--mic", wav, "--speaker", "none")
    terminal.open(*site.air.on(0), BINARY, "run", *flags)
    terminal.shows("Fireground 1 is not private")
    terminal.type("e")
    terminal.shows("Echo test · Speak now")
    terminal.shows("level is right")


def test_the_terminal_and_the_page_give_the_same_banners_in_the_same_order(field, terminal):
    site = field(0, DESK)
    desk = site.start(None, "desk", "--web", "127.0.0.1:0", "--position", "47,8")
    alice = site.start(None, "alice", "--position", "47.001,8")
    bob = site.start(None, "bob", "--position", "47,8.002")
    for handset in (alice, bob):
        desk.expect("alert", handset.send("alert"), user=handset.user)
    first, second = (alert["user"] for alert in desk.status()["alerts"])
    desk.send("answer-alert", user=first)
    # A headset that falls silent leaves a warning.
    headset = Control(desk.path)
    headset.send("headset", on=True)
    warning = desk.expect("warning", about="headset")["message"]
    alerts = {
        "alice": "ALERT from Engine 1 · 111 m N 000° · 47.00100, 8.00000",
        "bob": "ALERT from Engine 2 · 152 m E 090° · 47.00000, 8.00200",
    }
    banners = [alerts[second], alerts[first], f"WARNING · {warning}"]
    terminal.open(BINARY, "console", "--control", desk.path)
    terminal.shows("answered by desk", "2 ALERTS · 1 WARNING")
    assert re.search(".*".join(map(re.escape, banners)), " ".join(terminal.screen().split()))
    with chromium() as page:
        page.goto(links(desk, BINARY)["http"])
        # On the page, a banner's facts stand under its title.
        words = [banner.replace(" · ", "", 1) for banner in banners]
        expect(page.locator("#banners .item")).to_contain_text(words, timeout=30_000)
        expect(page.locator("#banners .item")).to_have_count(len(banners))
        expect(page.locator("#alert-count")).to_have_text("2 ALERTS · 1 WARNING")
    # A key acts on the first alert on the screen.
    terminal.type("K")
    terminal.shows(f"Cancel the alert of {desk.status()['aliases'][second]}?")


def test_pasted_words_stay_words_and_a_sign_out_leaves_nothing_on_the_screen(field, terminal):
    alice, bob = field(2).team("alice", "bob")
    terminal.open(BINARY, "console", "--state-dir", alice.state)
    terminal.shows("Engine 2")

    def paste(text):
        output(*terminal.tmux, "set-buffer", text, ";", "paste-buffer", "-p")

    paste("Eye injury")
    terminal.shows("Nothing was pasted")
    terminal.type("T")
    paste("By the weir\nEye injury")
    terminal.type("Enter")
    bob.expect("text", text="By the weir Eye injury")
    bob.send("text", user="alice", text="Quillfeather")
    terminal.shows("1 unread")
    terminal.type("M", "Right", "Right")
    terminal.shows("Texts: Engine 2", "NEW", "Quillfeather")
    assert "weir" not in terminal.screen() and not bob.events("alert")
    terminal.type("T", "draft")
    until(lambda: not any(one["unread"] for one in alice.status()["conversations"]))
    alice.send("sign-out")
    terminal.shows("SIGNED OUT")
    terminal.type("Enter", "L")
    terminal.shows("Log, the newest first")
    assert not re.search("Quillfeather|weir|draft", terminal.screen())
