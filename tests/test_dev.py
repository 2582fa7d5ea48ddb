"""`./dev` leaves a developer's machine whole, and says early what would stop the tests.

The real apt works on a small archive of the test's own, with a dpkg that only notes its orders.
"""

import hashlib
import os
import shutil
import subprocess
import sys

import pytest

from conftest import ROOT, output
from rig import isolation

pytestmark = pytest.mark.skipif(not shutil.which("apt-get"), reason="needs Debian's apt")

SERVERS = ("pulseaudio", "pipewire", "pipewire-pulse", "wireplumber", "gpsd")
TOOLS = "bash sh dirname env grep sed cmp mkdir rm touch true tar apt-get dpkg-deb unshare"
DESKTOP = """Package: desktop
Status: install ok installed
Version: 1
Architecture: all
Conflicts: pulseaudio

Package: libshared
Status: install ok installed
Version: 1
Architecture: all
"""
APT = """Dir "{0}/apt";
Dir::State::status "{0}/apt/status";
Dir::Bin::dpkg "{0}/bin/dpkg";
APT::Sandbox::User "root";
"""
# The first step after the preparations is cargo's check of the format, at which this one stops.
CARGO = 'case "$*" in *--version) echo "cargo 1.95.0" ;; *) echo "the build began"; exit 1 ;; esac'


class Desktop:
    """A machine that has every package but those that its archive offers."""

    def __init__(self, folder):
        self.folder, self.offered = folder, {}
        for path in ("bin", "archive", "target/venv/bin", "apt/etc/apt/preferences.d"):
            (folder / path).mkdir(parents=True)
        for path in ("lib/apt/lists/partial", "cache/apt/archives/partial", "log/apt"):
            (folder / "apt/var" / path).mkdir(parents=True)
        (folder / "apt/status").write_text(DESKTOP)
        (folder / "apt.conf").write_text(APT.format(folder))
        source = f"deb [trusted=yes] copy:{folder}/archive ./\n"
        (folder / "apt/etc/apt/sources.list").write_text(source)
        (folder / "os-release").write_text("ID=debian\n")
        for tool in TOOLS.split():
            (folder / "bin" / tool).symlink_to(shutil.which(tool))
        for name in ("python3", "../target/venv/bin/python"):
            self.program(name, f'exec "{sys.executable}" "$@"')
        shutil.copy(ROOT / "tests/requirements.txt", "target/venv")
        self.program("cargo", CARGO)
        self.program("node", "echo v18.19.1")
        self.program("chromium", "")
        self.program("firefox", "")
        self.program("dpkg", f'echo "$*" >>{folder}/orders')
        self.program("dpkg-query", f'grep -qx "$4" {folder}/lacking || echo install ok installed')
        for server in SERVERS:
            self.offer(server)

    def program(self, name, script):
        path = self.folder / "bin" / name
        path.unlink(missing_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def offer(self, name, relation=""):
        control = f"Package: {name}\nVersion: 2\nArchitecture: all\nDescription: x\n{relation}"
        tree, deb = self.folder / "trees" / name, self.folder / f"archive/{name}.deb"
        for path, text in (("DEBIAN/control", control), (f"usr/bin/{name}", "")):
            (tree / path).parent.mkdir(0o755, parents=True, exist_ok=True)
            (tree / path).write_text(text)
        output("dpkg-deb", "-Znone", "--build", tree, deb)
        digest, size = hashlib.sha256(deb.read_bytes()).hexdigest(), deb.stat().st_size
        self.offered[name] = f"{control}Filename: ./{deb.name}\nSize: {size}\nSHA256: {digest}\n"

    def dev(self, lacking=(), before="true"):
        """What `./dev test` says. `before` is a command that may mount things for this run."""
        (self.folder / "archive/Packages").write_text("\n".join(self.offered.values()))
        names = [name + suffix for name in self.offered for suffix in ("", "t64")]
        (self.folder / "lacking").write_text("\n".join([*names, *lacking]))
        (self.folder / "orders").write_text("")
        env = {"PATH": f"{self.folder}/bin", "APT_CONFIG": f"{self.folder}/apt.conf"}
        env |= {"CARGO_TARGET_DIR": f"{self.folder}/target", "HOME": str(self.folder)}
        script = f'mount --bind os-release /etc/os-release; {before}; exec env -i "$@"'
        words = [*(f"{name}={value}" for name, value in env.items()), ROOT / "dev", "test"]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        command = ["unshare", "--mount", "sh", "-ec", script, "-", *words]
        return subprocess.run(command, **streams, stderr=subprocess.STDOUT, text=True).stdout

    def orders(self):
        """Each order to dpkg that would change a package."""
        lines = (self.folder / "orders").read_text().splitlines()
        return [line for line in lines if "--unpack" in line or "--remove" in line]


@pytest.fixture
def desktop(folder):
    return Desktop(folder)


def test_servers_and_their_libraries_are_unpacked_and_never_installed(desktop, folder):
    desktop.offer("libsound")
    desktop.offer("pulseaudio", "Depends: libsound\n")
    said = desktop.dev()
    assert "the build began" in said and not desktop.orders(), said
    assert {*os.listdir(folder / "target/unpacked/usr/bin")} == {*SERVERS, "libsound"}
    assert desktop.dev() == "the build began\n"


def test_a_missing_package_and_the_upgrade_that_it_needs_are_named_first(desktop):
    desktop.offer("libshared")
    desktop.offer("tmux", "Depends: libshared (>= 2)\n")
    said = desktop.dev()
    assert said.startswith("dev: about to install") and "tmux" in said.splitlines()[0]
    assert "will be upgraded:\n  libshared\n" in said and "the build began" in said
    assert "tmux" in "".join(desktop.orders())


def test_a_package_that_would_remove_another_is_refused_with_apts_reason(desktop):
    desktop.offer("tmux", "Conflicts: desktop\n")
    said = desktop.dev()
    assert not desktop.orders() and "the build began" not in said
    assert "remove is disabled" in said and "desktop" in said


def test_a_library_counts_as_installed_under_its_t64_name(desktop):
    assert "the build began" in desktop.dev(lacking=["libfaketime"])


@pytest.mark.parametrize(
    ("program", "script", "remedy"),
    [
        ("cargo", "echo cargo 1.75.0", "install Rust 1.95 or later"),
        ("cargo", '[ "$1" != clippy ] && echo cargo 1.95.0', "rustup component add"),
        ("python3", "echo Python 3.10.12", "Python 3.11 or later"),
        ("node", "echo v12.22.9", "Node.js 18.18 or later"),
        ("unshare", "echo not permitted >&2; exit 1", "--privileged"),
    ],
)
def test_an_unfit_machine_is_told_its_remedy_before_anything_is_installed(
    desktop, program, script, remedy
):
    desktop.offer("tmux")
    desktop.program(program, script)
    said = desktop.dev()
    assert remedy in said and "about to" not in said and "the build began" not in said


def test_a_machine_without_the_tun_device_is_told_its_remedy(desktop):
    said = desktop.dev(before="mount -t tmpfs none /dev/net")
    assert "modprobe tun" in said and "the build began" not in said


def test_on_ubuntu_no_snap_is_installed_or_used_and_other_browsers_will_do(desktop, folder):
    (folder / "os-release").write_text("ID=ubuntu\nID_LIKE=debian\n")
    desktop.offer("chromium")
    (folder / "bin/chromium").unlink()
    desktop.program("snap", "")
    (folder / "bin/chromium-browser").symlink_to("snap")
    desktop.program("firefox", 'exec /snap/bin/firefox "$@"')
    said = desktop.dev(lacking=["firefox-esr", "firefox-esrt64"])
    assert "Google's package" in said and "Mozilla's own package" in said
    assert not desktop.orders() and "the build began" not in said
    desktop.program("google-chrome", "")
    desktop.program("firefox", "")
    assert "the build began" in desktop.dev(lacking=["firefox-esr", "firefox-esrt64"])


def test_a_user_whom_apparmor_denies_namespaces_is_told_the_setting(desktop, folder, monkeypatch):
    desktop.program("unshare", "exit 1")
    (folder / "kernel").mkdir()
    (folder / "kernel/apparmor_restrict_unprivileged_userns").write_text("1\n")
    monkeypatch.setenv("PATH", str(folder / "bin"))
    monkeypatch.setattr(isolation, "SETTINGS", folder)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(SystemExit, match="sysctl kernel.apparmor_restrict_unprivileged_userns=0"):
        isolation.check_machine()
