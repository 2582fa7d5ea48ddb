"""These tests run inside the lab's guest, as root. `./dev lab` starts them."""

import contextlib
import signal
import socket

import pytest

from lab import machine
from lab.devices import Cm108, Pedal
from lab.hosts import Host, cable, write_tone
from lab.radios import Radio


def pytest_runtest_logreport(report):
    """A scene takes minutes, so a failure is shown at once."""
    if report.failed:
        print(f"\n{report.longreprtext}", flush=True)


@pytest.fixture(scope="session", autouse=True)
def guest():
    if socket.gethostname() != "lab" or not machine.PACKAGE.exists():
        pytest.exit("These tests change the whole system. Run them with ./dev lab.")
    machine.prepare()
    write_tone()


@pytest.fixture(autouse=True)
def time_limit():
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it hangs here"))
    signal.alarm(100)
    yield
    signal.alarm(0)


@pytest.fixture
def host():
    """`host(user)` makes a computer, and `host(user, apart=False)` takes the guest itself."""
    with contextlib.ExitStack() as stack:
        yield lambda user, **options: stack.enter_context(contextlib.closing(Host(user, **options)))


@pytest.fixture
def hwsim():
    machine.sh("modprobe mac80211_hwsim radios=0")
    yield
    machine.sh("talkaround network down; modprobe -r mac80211_hwsim; iw reg set 00")


@pytest.fixture
def laptop(hwsim, host):
    """Like `host`, with a radio called wlan0."""

    def make(user, apart=True, **radio):
        made = host(user, apart=apart)
        made.radio = Radio(made, **radio)
        return made

    return make


@pytest.fixture
def pair(host):
    """Alice's and Bob's computers, on one cable."""
    alice, bob = host("alice"), host("bob")
    cable(alice, bob)
    return alice, bob


@pytest.fixture
def pedal():
    pedal = Pedal()
    yield pedal
    pedal.unplug()


@pytest.fixture
def cm108():
    cm108 = Cm108()
    yield cm108
    cm108.unplug()


@pytest.fixture
def service():
    """Leaves the service as the package installs it: stopped, and with no profile."""
    yield
    print(machine.sh("journalctl --lines=40 --output=cat -u talkaround -u talkaround-network"))
    machine.clear_service()
