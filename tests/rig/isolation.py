"""Moves a whole run off the machine's own network."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

MARK = "TALKAROUND_RIG_NAMESPACE"


def isolate() -> None:
    """Start this program again with only loopback, as root of a user namespace if need be."""
    outside = os.environ.get(MARK)
    here = os.readlink("/proc/self/ns/net")
    if outside and outside != here:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return
    os.environ[MARK] = here
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    unshare = ["unshare", *as_root, "--net", "--mount"]
    if subprocess.run([*unshare, "true"]).returncode or not os.access("/dev/net/tun", os.W_OK):
        sys.exit("This needs /dev/net/tun, and root or unprivileged user namespaces.")
    os.execvp("unshare", [*unshare, sys.executable, *sys.orig_argv[1:]])


def prepare(description: str | None) -> argparse.ArgumentParser:
    """How each of the rig's programs begins."""
    isolate()
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--binary", type=Path, required=True, help="a release build of talkaround")
    return parser
