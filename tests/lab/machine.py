"""The guest's own system, seen from inside: commands, the package and its service."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from rig.handset import PASSPHRASES, PATIENCE_S, Control, Line

from . import fleet

PACKAGE = Path("/lab/talkaround.deb")
STATE = Path("/var/lib/talkaround")
CONFIG = Path("/etc/talkaround/config.toml")
# A scene exits with this to have the guest restarted, and is then run again.
WANTS_REBOOT = 75


def run(*command: object, check: bool = True) -> "subprocess.CompletedProcess[str]":
    words, env = list(map(str, command)), os.environ | PASSPHRASES
    done = subprocess.run(words, env=env, capture_output=True, text=True, timeout=PATIENCE_S)
    if check and done.returncode:
        raise RuntimeError(f"{command} failed: {done.stdout}{done.stderr}")
    return done


def sh(script: str) -> str:
    return run("sh", "-ec", script).stdout


def until(holds: Callable[[], object], what: str = "") -> None:
    """Looks seldom, because a second in which the guest is busy takes the host ten or more."""
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"it never came about: {what or holds}")
        time.sleep(0.5)


def prepare() -> None:
    """Installs the package, and gives each user an account such as a laptop's owner has."""
    if not shutil.which("talkaround"):
        run("dpkg", "--install", PACKAGE)
    sudoers = Path("/etc/sudoers.d/lab")
    if not sudoers.exists():
        for user in fleet.USERS:
            run("useradd", "--create-home", "--groups", "audio,input,talkaround", user)
        kept = " ".join(PASSPHRASES)
        sudoers.write_text(f'Defaults env_keep += "{kept}"\nALL ALL=(ALL) NOPASSWD: ALL\n')


def give_service(user: str, settings: str) -> None:
    """Sets the service up with a user's profile, without the wait for a passphrase."""
    sh(f"cp -r {fleet.FOLDER / user}/. {STATE}; chown -R talkaround: {STATE}")
    CONFIG.write_text(settings)


def clear_service() -> None:
    sh("systemctl --quiet disable --now talkaround talkaround-network")
    sh(f"find {STATE} -mindepth 1 -delete")
    CONFIG.write_text("version = 1\n")


def service() -> Control:
    return Control(Path("/run/talkaround/control.sock"))


def unit_property(unit: str, name: str) -> str:
    return run("systemctl", "show", "--value", "--property", name, unit).stdout.strip()


def journal(unit: str) -> str:
    """What the unit's present run has logged."""
    invocation = unit_property(unit, "InvocationID")
    return run("journalctl", "--output=cat", f"_SYSTEMD_INVOCATION_ID={invocation}").stdout


def warnings(handset: Control) -> dict[str, str]:
    found: dict[str, str] = handset.status()["devices"]["warnings"]
    return found


def failures(doctor_json: str) -> list[Line]:
    return [check for check in json.loads(doctor_json) if check["verdict"] == "failed"]
