"""Ways to protect speech, compared offline with the demo program of the libopus that we bundle."""

import json
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from .air import CHANNELS, Link
from .isolation import prepare
from .sound import read_wav, score, speech

FRAME_S = 0.02
LOSSY = ("loss10", "loss30", "fades")
REPEATS = {"loss10": (1, 2), "loss30": (1, 2, 3, 4), "fades": (2, 4, 7)}


@dataclass(frozen=True)
class Scheme:
    kbit_s: int
    flags: str = ""
    repeats: bool = False


SCHEMES = {
    "None": Scheme(32),
    "In-band FEC": Scheme(32, "-inbandfec -loss 30"),
    "DRED": Scheme(64, "-dred 20 -loss 30 -dec_complexity 5"),
    "RFC 2198": Scheme(24, repeats=True),
    "RFC 2198, neural concealment": Scheme(24, "-dec_complexity 5", repeats=True),
}


def build_demo(folder: Path) -> Path:
    metadata = ["cargo", "metadata", "--offline", "--format-version=1", "--filter-platform"]
    host = subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()
    packages = json.loads(subprocess.check_output([*metadata, host]))["packages"]
    manifest = next(one["manifest_path"] for one in packages if one["name"] == "opusic-sys")
    options = ["-DOPUS_DRED=ON", "-DOPUS_BUILD_PROGRAMS=ON", "-DCMAKE_BUILD_TYPE=Release"]
    for command in (
        ["cmake", "-S", str(Path(manifest).with_name("opus")), "-B", str(folder), *options],
        ["cmake", "--build", str(folder), "--parallel", "2", "--target", "opus_demo"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    return folder / "opus_demo"


def trial(demo: Path, wav: Path, scheme: Scheme, channel: str, seed: int) -> float:
    said, link = read_wav(wav), Link(str(seed))
    raw, heard, losses = (wav.with_suffix(suffix) for suffix in (".raw", ".out", ".txt"))
    (signal.resample_poly(said, 3, 1) * 32767).astype("<i2").tofile(raw)
    lost = [link.arrival(CHANNELS[channel], n * FRAME_S) is None for n in range(len(said) // 300)]
    offsets = (0, *REPEATS[channel]) if scheme.repeats else (0,)
    gone = (all(lost[n + back] for back in offsets) for n in range(len(lost) - max(offsets)))
    losses.write_text("".join(f"{int(frame)}\n" for frame in gone))
    coding = f"voip 48000 1 {scheme.kbit_s}000 -bandwidth WB {scheme.flags}".split()
    files = ["-lossfile", str(losses), str(raw), str(heard)]
    subprocess.run([str(demo), *coding, *files], check=True, capture_output=True)
    return score(said, signal.resample_poly(np.fromfile(heard, "<i2") / 32768, 1, 3)).pesq


def main() -> None:
    demo = build_demo(prepare(__doc__).parse_args().binary.parent / "opus-demo")
    print(f"| PESQ (kbit/s) | {' | '.join(LOSSY)} |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        wav = speech(Path(folder))
        for name, scheme in SCHEMES.items():
            cells = []
            for channel in LOSSY:
                pesq = statistics.mean(trial(demo, wav, scheme, channel, s) for s in range(5))
                copies = 1 + scheme.repeats * len(REPEATS[channel])
                cells.append(f"{pesq:.2f} ({scheme.kbit_s * copies})")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
