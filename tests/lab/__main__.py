"""Boots the guest, and runs the scenes in it against a package."""

import argparse
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rig.handset import FLEET, Fleet
from rig.isolation import isolate

from .fleet import COUNTRY, USERS, WIFI
from .guest import Guest
from .machine import WANTS_REBOOT

ROOT = Path(__file__).parent.parent.parent
SCENES = sorted(path.stem.removeprefix("test_") for path in ROOT.glob("tests/lab/scenes/test_*.py"))


def provision(package: Path, share: Path) -> None:
    """Issues the bundles out here, because deriving keys from passphrases is slow in the guest."""
    shutil.copy(package, share / "talkaround.deb")
    (share / "fleet/forbidden").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as unpacked:
        subprocess.run(["dpkg-deb", "--extract", package, unpacked], check=True)
        fleet = Fleet(Path(unpacked, "usr/bin/talkaround"), share / "fleet", FLEET + WIFI)
        for user in USERS:
            fleet.install(user)
        shutil.copytree(fleet.bundles, share / "fleet/first-issue")
        fleet.issue()
        forbidden = FLEET + WIFI.replace(COUNTRY, "US")
        Fleet(fleet.binary, share / "fleet/forbidden", forbidden).install("alice")


def copy_sources(share: Path) -> None:
    for folder in ("docs", "tests/lab", "tests/rig"):
        skipped = shutil.ignore_patterns("__pycache__", "images")
        shutil.copytree(
            ROOT / folder, share / "project" / folder, ignore=skipped, dirs_exist_ok=True
        )


def play(guest: Guest, scene: str, only: str) -> bool:
    # The shared folder is slow, so the tests run from the guest's own disk.
    script = f"""
        cp -ru /lab/project /opt
        cd /opt/project/tests
        python3 -m pytest -v --tb=short -k {shlex.quote(only)} lab/scenes/test_{scene}.py
    """
    status = guest.run(script)
    if status == WANTS_REBOOT:
        guest.reboot()
        status = guest.run(script)
    return status == 0


def main() -> None:
    isolate()
    parser = argparse.ArgumentParser(prog="./dev lab", description=__doc__)
    parser.add_argument("--guest", type=Path, required=True, help="the folder of build-guest")
    parser.add_argument("--package", type=Path, required=True, help="the .deb to test")
    parser.add_argument("-k", default="", metavar="WORD", help="only tests with this in their name")
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=", ".join(SCENES))
    args = parser.parse_args()
    for scene in set(args.scenes) - set(SCENES):
        parser.error(f"there is no scene {scene}; these are: {', '.join(SCENES)}")
    with tempfile.TemporaryDirectory() as folder:
        share = Path(folder)
        provision(args.package, share)
        copy_sources(share)
        print("Booting the guest", flush=True)
        with Guest(args.guest, share) as guest:
            results = {scene: play(guest, scene, args.k) for scene in args.scenes or SCENES}
    for scene, passed in results.items():
        print(f"{scene:10} {'passed' if passed else 'FAILED'}")
    sys.exit(not all(results.values()))


if __name__ == "__main__":
    main()
