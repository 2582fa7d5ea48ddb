"""Speech as the field has it, in virtual time: quiet, loud, in noise, and from the first word."""

import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from .isolation import prepare
from .sound import RATE, Sound, read_wav, score
from .voices import HELD_OUT, NOISES, TUNING, in_noise, level_db

FIRST_WORDS = RATE * 3 // 2
ROW = (
    "{pesq:.2f} ({worst:.2f}) | {first_pesq:.2f} | {stoi:.3f} | {level_db:+.1f} dB"
    " | {delay_ms:.0f} ms | {airtime:.0f} %"
)

Figures = dict[str, float]


def as_it_is(speech: Sound) -> Sound:
    return speech


def gained(speech: Sound, decibels: float) -> Sound:
    return np.asarray(speech * 10 ** (decibels / 20))


@dataclass(frozen=True)
class Case:
    name: str
    channel: str = "clean"
    spoil: Callable[[Sound], Sound] = as_it_is


CASES = [
    Case("Clean"),
    Case("30 dB too quiet", spoil=partial(gained, decibels=-30)),
    Case("15 dB too quiet", spoil=partial(gained, decibels=-15)),
    *(
        Case(
            f"{noise.capitalize()}, {db} dB below",
            spoil=partial(in_noise, noise=noise, below_db=db),
        )
        for noise in NOISES
        for db in (5, 15)
    ),
    Case("10 % loss", "loss10"),
    Case("30 % loss", "loss30"),
    Case("Fades", "fades"),
]


def medians(runs: Sequence[Figures]) -> Figures:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def measure(
    speech: Sound, binary: Path, case: Case, trials: int, flags: Sequence[str] = ()
) -> Figures:
    """Says the speech from the instant of a handset's first press, through a 16-bit microphone."""
    with tempfile.TemporaryDirectory() as folder:
        said = Path(folder) / "microphone.wav"
        wavfile.write(said, RATE, np.round(case.spoil(speech).clip(-1, 1) * 32767).astype(np.int16))
        command = [str(binary), "sim", "bench", "voice", "--json", "--speech", str(said)]
        command += ["--lead", "0s", "--channel", case.channel, "--sound", folder, *flags]
        command += ["--trials", str(1 if case.channel == "clean" else trials)]
        [row] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        ears = [read_wav(path) for path in Path(folder).glob(f"{case.channel}-*.wav")]
    runs = [
        vars(score(speech, ear))
        | {"first_pesq": score(speech[:FIRST_WORDS], ear).pesq}
        | {"level_db": level_db(ear) - level_db(speech)}
        for ear in ears
    ]
    return medians(runs) | {"airtime": float(row["Airtime at 1 Mbit/s"].rstrip(" %"))}


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--voices", choices=["held-out", "tuning"], default="held-out")
    parser.add_argument("--only", nargs="+", default=[""], help="cases with one of these words")
    parser.add_argument("--trials", type=int, default=7, help="for each voice on a lossy channel")
    parser.add_argument("--met-for", default="30s", help="the time from switching on to the press")
    parser.add_argument("--each", action="store_true", help="a row for each voice too")
    parser.add_argument("--no-mic-processing", action="store_true")
    options = parser.parse_args()
    voices = HELD_OUT if options.voices == "held-out" else TUNING
    sounds = [voice.sound() for voice in voices]
    flags = ["--met-for", options.met_for] + ["--no-mic-processing"] * options.no_mic_processing
    print("| Case | PESQ (worst voice) | First 1.5 s | STOI | Level | Delay | Airtime |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            if any(word in case.name for word in options.only):
                one = partial(
                    measure, binary=options.binary, case=case, trials=options.trials, flags=flags
                )
                runs = list(pool.map(one, sounds))
                worst = min(run["pesq"] for run in runs)
                print(f"| {case.name} | {ROW.format(**medians(runs), worst=worst)} |", flush=True)
                for voice, run in zip(voices, runs if options.each else [], strict=False):
                    print(f"| {voice.name} | {ROW.format(**run, worst=run['pesq'])} |")


if __name__ == "__main__":
    main()
