"""Every test runs in a network namespace that has nothing but loopback and what the test adds."""

import base64
import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from rig.air import Air
from rig.handset import FLEET, Fleet, Handset
from rig.isolation import isolate
from rig.sound import READINGS, speech

ROOT = Path(__file__).parent.parent
BUILD = Path(os.environ.get("TALKAROUND_BUILD", ROOT / "target/debug"))
BINARY = BUILD / "talkaround"
UNKNOWN_AGE_S = 2**32 - 1
DESK = '[users.desk]\ngroups = ["fireground", "command"]\nparticipant-type = "dispatcher"\n'


def pytest_configure(config):
    capture = config.pluginmanager.getplugin("capturemanager")
    with capture.global_and_fixture_disabled():
        isolate()


@pytest.fixture
def folder(monkeypatch):
    """A short path, since a socket's must be; it is also the home of whatever the test starts."""
    path = Path(tempfile.mkdtemp(prefix="ta"))
    monkeypatch.setenv("HOME", str(path))
    for name in list(os.environ):
        if name.startswith(("XDG_", "PULSE_", "TMUX")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.chdir(path)
    yield path
    shutil.rmtree(path, ignore_errors=True)


@pytest.fixture
def wav(folder):
    """Three seconds of a human voice."""
    return speech(folder, READINGS[1:2])


class Field:
    """A fleet, and air for its handsets."""

    def __init__(self, air, fleet):
        self.air, self.fleet = air, fleet

    def start(self, host, user, *flags, **options):
        return Handset(self.air, host, self.fleet, user, *flags, **options)

    def team(self, *users, flags=()):
        """One on each host from the first, once they have all met."""
        team = [self.start(host, user, *flags) for host, user in enumerate(users)]
        for handset in team:
            for other in set(users) - {handset.user}:
                handset.expect("presence", user=other)
        return team


@pytest.fixture
def field(folder):
    """`field(hosts, extra)`: the rig's fleet file, with `extra` at its end."""
    with contextlib.ExitStack() as stack:

        def make(hosts, extra=""):
            return Field(stack.enter_context(Air(hosts)), Fleet(BINARY, folder, FLEET + extra))

        yield make


def in_a_line(sender, receiver):
    """As `Air.in_range`: each host hears only the one before it and the one after."""
    return abs(sender - receiver) == 1


def members(*users):
    return "".join(f'[users.{user}]\ngroups = ["fireground"]\n' for user in users)


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def stored(state):
    """The octets of a running handset's state, wherever SQLite has them."""
    return b"".join(path.read_bytes() for path in state.glob("state.db*"))


def is_on_disk(state, words):
    """Whether a file of the state folder has these words, as they are or in Base64."""
    forms = [base64.b64encode(words.encode()[skip:])[:-4] for skip in range(3)] + [words.encode()]
    files = [path.read_bytes() for path in state.iterdir() if path.is_file()]
    return any(form in octets for form in forms for octets in files)
