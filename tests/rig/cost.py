"""What a handset costs with a sound card, and how issuing grows with the fleet."""

import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from .air import Air
from .handset import FLEET, PASSPHRASES, Fleet, Handset
from .isolation import prepare
from .sound import SoundCard, speech


def handsets(binary: Path, folder: Path, minutes: float) -> None:
    with SoundCard(folder) as card, Air(2) as air:
        fleet, wav, starts = Fleet(binary, folder, FLEET), speech(folder), []
        for _ in range(9):
            bob = Handset(air, 1, fleet, "bob", env=card.env)
            starts.append(bob.expect("ready")["seen"] - bob.started)
            bob.stop()
        print(f"| From start to ready | {1000 * statistics.median(starts):.0f} ms |")
        pair = [Handset(air, host, fleet, ("alice", "bob")[host], env=card.env) for host in (0, 1)]

        def load(talking: bool, seconds: float) -> list[float]:
            began, before = time.monotonic(), [handset.cpu_s() for handset in pair]
            while time.monotonic() < began + seconds:
                if talking:
                    pair[0].talk()
                    card.speak(wav)
                    pair[0].send("release")
                time.sleep(0.1)
            passed = time.monotonic() - began
            return [100 * (one.cpu_s() - before[index]) / passed for index, one in enumerate(pair)]

        load(False, 3)
        print(f"| Idle | {max(load(False, 20)):.1f} % of a core |")
        talking, listening = load(True, 30)
        print(f"| Talking | {talking:.1f} % of a core |")
        print(f"| Listening | {listening:.1f} % of a core |")
        first = max(handset.resident_mb() for handset in pair)
        load(True, 60 * minutes)
        last = max(handset.resident_mb() for handset in pair)
        print(f"| Resident, then after {minutes:g} min of talk | {first:.1f}, {last:.1f} MB |")


def issuing(binary: Path, folder: Path, users: int) -> None:
    fleet = Fleet(binary, folder, FLEET)
    groups = "".join(f"[groups.g{number}]\n" for number in range(users // 20))
    members = "".join(f"[users.u{n}]\ngroups = ['g{n // 20}']\n" for n in range(users))
    (fleet.authority / "fleet.toml").write_text(f"organization = 'Large'\n{groups}{members}")
    began = time.monotonic()
    command: list[str | Path] = [
        binary,
        "provision",
        "issue",
        fleet.authority,
        "--out",
        fleet.bundles,
    ]
    issue = subprocess.Popen(command, env=PASSPHRASES, stdout=subprocess.DEVNULL)
    peak = 0.0
    while issue.poll() is None:
        # Not from its resource usage, whose peak begins at this program's own size.
        status = Path(f"/proc/{issue.pid}/status").read_text()
        peak = max([peak, *(int(kb) / 1000 for kb in re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.02)
    if issue.returncode:
        raise RuntimeError("issuing failed")
    took = time.monotonic() - began
    print(f"| Issuing to {users} users | {took:.1f} s, {peak:.0f} MB |")


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--minutes", type=float, default=1, help="of talk, to see memory stay flat")
    options = parser.parse_args()
    print("| Measure | Figure |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        handsets(options.binary, Path(folder), options.minutes)
        for users in (200, 2000):
            issuing(options.binary, Path(folder) / str(users), users)


if __name__ == "__main__":
    main()
