"""A finished package passes lintian, and its program works. `./dev package --check` runs this."""

import os
import platform
import subprocess
import time
from pathlib import Path

import pytest

from conftest import BINARY, output
from rig.handset import Fleet, Handset
from rig.sound import read_wav

PACKAGE = Path(os.environ["TALKAROUND_PACKAGE"])
# The Debian system that built an arm64 package, which also has qemu-user and arm64's libraries.
CROSS_ROOT = Path(os.environ["TALKAROUND_CROSS_ROOT"])

# The demo starts its own program again, so the kernel must know how to run one for arm64. Since
# Linux 6.7, a user namespace can have such a rule to itself, and the host's rules stay as they are.
EMULATED = r"""#!/bin/sh
export QEMU_LD_PREFIX='{root}'
exec unshare --map-root-user --mount sh -ec '
    mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
    printf %s ":arm64:M:18:\xb7\x00::$0:" >/proc/sys/fs/binfmt_misc/register
    exec env "$@"' '{root}/usr/bin/qemu-aarch64' \
    LD_LIBRARY_PATH='{root}/usr/lib/x86_64-linux-gnu' '{program}' "$@"
"""


@pytest.fixture
def program(folder):
    output("dpkg-deb", "--extract", PACKAGE, "root")
    program = folder / "root/usr/bin/talkaround"
    architecture = output("dpkg-deb", "--field", PACKAGE, "Architecture").strip()
    is_arm64 = "AArch64" in output("readelf", "--file-header", program)
    assert is_arm64 == (architecture == "arm64")
    if not is_arm64 or platform.machine() == "aarch64":
        return program
    wrapper = folder / "emulated"
    wrapper.write_text(EMULATED.format(root=CROSS_ROOT, program=program))
    wrapper.chmod(0o755)
    return wrapper


def test_lintian_finds_no_error():
    done = subprocess.run(["lintian", "--fail-on=error", PACKAGE], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_demo_plays_to_its_end(program):
    scene = output(program, "demo")
    assert "EMERGENCY" in scene, scene


def test_it_makes_a_call_with_this_machines_program(program, field, folder, wav):
    site = field(2)
    assert program != BINARY
    flags = ("--mic", wav, "--no-tones", "--speaker")
    alice = Handset(site.air, 0, Fleet(program, folder), "alice", *flags, "alice.wav")
    bob = site.start(1, "bob", *flags, "bob.wav")
    alice.expect("presence", user="bob")
    for talker, listener in ((alice, bob), (bob, alice)):
        pressed = talker.talk()
        time.sleep(2.5)
        talker.send("release")
        assert listener.expect("talker-ended", pressed, reason="released")["packets"] > 40
    bob.expect("alert", alice.send("alert"), user="alice")
    for handset in (alice, bob):
        assert handset.stop() == 0
        assert read_wav(folder / f"{handset.user}.wav").std() > 0.005
