"""Plays the same scenes in the simulator's 802.11 model and in ns-3, and prints the difference."""

import functools
import json
import subprocess
import tempfile
from pathlib import Path

from .isolation import prepare

SOURCE = Path(__file__).parent / "ns3" / "scene.cc"
LIBRARIES = ("core", "network", "mobility", "propagation", "wifi")
SHOWN = ("Scene", "kbit/s", "Octets", "Sent by", "Senders")
COUNTED = {"all": slice(None), "near": slice(0, 1), "far": slice(1, 2)}


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(folder: Path) -> Path:
    program = folder / "scene"
    libraries = (f"-lns3-{name}" for name in LIBRARIES)
    output("c++", "-std=c++17", "-Wall", "-Wextra", SOURCE, "-o", program, *libraries)
    return program


@functools.cache
def play(program: Path, *flags: str) -> list[list[int]]:
    """For each sender, the frames that it began and those that arrived."""
    lines = output(program, *flags).splitlines()
    return [[int(count) for count in line.split()] for line in lines]


def in_ns3(program: Path, row: dict[str, str], error_model: str) -> tuple[float, float]:
    """The percentage of frames that arrive in a row's scene, and how many arrive each second."""
    senders = play(
        program,
        f"--kbit-s={row['kbit/s']}",
        f"--octets={row['Octets']}",
        f"--unicast={int(row['Sent by'] == 'unicast')}",
        f"--senders-at={row['Metres east']}",
        f"--snr-at-100m={row['SNR at 100 m, dB']}",
        f"--seconds={row['Seconds']}",
        f"--error-model=ns3::{error_model}ErrorRateModel",
    )
    begun, arrived = map(sum, zip(*senders[COUNTED[row["Counted"]]], strict=True))
    return 100 * arrived / begun, arrived / float(row["Seconds"])


def compared(ours: float, theirs: float, decimals: int) -> list[str]:
    ours, theirs = round(ours, decimals), round(theirs, decimals)
    return [f"{ours:.{decimals}f}", f"{theirs:.{decimals}f}", f"{ours - theirs:+.{decimals}f}"]


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument(
        "--error-model",
        choices=("Nist", "TableBased"),
        default="Nist",
        help="ns-3's model of bit errors; its own default is TableBased",
    )
    options = parser.parse_args()
    rows = json.loads(output(options.binary, "sim", "bench", "radio", "--json"))
    headings = [*SHOWN, "Arrive, %", "ns-3", "Difference", "Arrive a second", "ns-3", "Difference"]
    with tempfile.TemporaryDirectory() as folder:
        program = build(Path(folder))
        print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
        for row in rows:
            percent, a_second = in_ns3(program, row, options.error_model)
            cells = [
                *(row[key] for key in SHOWN),
                *compared(float(row["Arrive, %"]), percent, 1),
                *compared(float(row["Arrive a second"]), a_second, 0),
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
