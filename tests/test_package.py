"""The Debian package, unpacked outside the checkout."""

import os
import shutil

import pytest

from conftest import BINARY, ROOT, output
from rig.air import Air
from rig.handset import FLEET, Fleet, Handset


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="needs Debian's dpkg-dev")
def test_the_package_has_its_parts_and_its_program_makes_a_call(folder):
    package = output(ROOT / "packaging/build-deb", BINARY, folder).strip()
    assert "libasound2" in output("dpkg-deb", "--field", package, "Depends")
    output("dpkg-deb", "--extract", package, "root")
    for part in (
        "lib/systemd/system/talkaround.service",
        "lib/systemd/system/talkaround-network.service",
        "lib/udev/rules.d/70-talkaround.rules",
        "share/man/man1/talkaround-run.1.gz",
        "share/bash-completion/completions/talkaround",
        "share/doc/talkaround/docs/field.md",
    ):
        assert (folder / "root/usr" / part).stat().st_size > 100
    fleet = Fleet(folder / "root/usr/bin/talkaround", folder, FLEET)
    flags = ("--config", "root/etc/talkaround/config.toml")
    with Air(0) as air:
        alice, bob = (Handset(air, None, fleet, user, *flags) for user in ("alice", "bob"))
        bob.expect("talker", alice.talk(), alias="Engine 1")


def test_the_way_to_the_demo_needs_no_gnu_tool(folder):
    """As on a Mac. The build is done already, so `true` stands in for cargo and the compilers."""
    tools = {name: name for name in ("bash", "dirname", "grep")}
    tools |= {name: "true" for name in ("cargo", "c++", "cmake", "pkg-config")}
    for name, program in tools.items():
        (folder / name).symlink_to(shutil.which(program))
    env = {"PATH": str(folder), "OSTYPE": "darwin24", "HOME": str(folder)}
    env["CARGO_TARGET_DIR"] = os.path.relpath(BINARY.parent.parent, ROOT)
    assert "--live" in output(ROOT / "dev", "demo", "--help", env=env)
