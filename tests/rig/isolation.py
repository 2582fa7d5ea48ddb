"""Moves a whole run off the machine's own network."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from .unpacked import UNPACKED

MARK = "TALKAROUND_RIG_NAMESPACE"
TUN = Path("/dev/net/tun")
SETTINGS = Path("/proc/sys")
# Each setting of the kernel that forbids user namespaces, its value then, and one that allows them.
RESTRICTIONS = (
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("user.max_user_namespaces", "0", "1000"),
)


def _unshare() -> list[str]:
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", *as_root, "--net", "--mount"]


def _namespace_remedy() -> str:
    if os.geteuid() != 0:
        for name, forbidding, allowing in RESTRICTIONS:
            setting = SETTINGS / name.replace(".", "/")
            if setting.exists() and setting.read_text().strip() == forbidding:
                return (
                    "This lets every program make them, until the next boot: "
                    f"sudo sysctl {name}={allowing}"
                )
    return "Run as root, and give a container the flag --privileged."


def check_machine() -> None:
    """Exit with the remedy, if this machine does not let the rig make its networks."""
    trial = subprocess.run([*_unshare(), "true"], capture_output=True, text=True)
    if trial.returncode:
        reason = trial.stderr.strip()
        sys.exit(f"The tests cannot make their namespaces ({reason}).\n{_namespace_remedy()}")
    try:
        os.close(os.open(TUN, os.O_RDWR))
    except OSError as error:
        sys.exit(
            f"The tests cannot open {TUN} ({error.strerror}).\n"
            f"Run: sudo modprobe tun && sudo chmod 666 {TUN}\n"
            "In a container, give it the flag --privileged."
        )


def isolate() -> None:
    """Start this program again with only loopback, as root of a user namespace if need be."""
    outside = os.environ.get(MARK)
    here = os.readlink("/proc/self/ns/net")
    if outside and outside != here:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return
    check_machine()
    os.environ[MARK] = here
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    # gpsfake starts the gpsd of this folder, if there is one.
    os.environ["GPSD_HOME"] = str(UNPACKED / "usr/sbin")
    os.execvp("unshare", [*_unshare(), sys.executable, *sys.orig_argv[1:]])


def prepare(description: str | None) -> argparse.ArgumentParser:
    """How each of the rig's programs begins."""
    isolate()
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--binary", type=Path, required=True, help="a release build of talkaround")
    return parser


if __name__ == "__main__":
    check_machine()
