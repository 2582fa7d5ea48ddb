"""Recorded voices from Debian's packages, and the noises that they are mixed with."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from .sound import RATE, READINGS, Sound
from .unpacked import data_folder

SPHINX = Path("/usr/share/pocketsphinx/test/data")
ASTERISK = Path("/usr/share/asterisk/sounds")
LONGEST_S = 10


@dataclass(frozen=True)
class Voice:
    name: str
    files: list[Path]

    def sound(self) -> Sound:
        """The speech from its first word on, peaking at -6 dB."""
        whole = np.concatenate([decode(path) for path in self.files])
        start = max(int(np.argmax(np.abs(whole) > np.abs(whole).max() / 20)) - RATE // 50, 0)
        sound = whole[start : start + LONGEST_S * RATE]
        return np.asarray(sound / np.abs(sound).max() / 2)


def decode(path: Path) -> Sound:
    raw = ["-f", "s16le", "-ar", str(RATE), "-ac", "1"]
    command = ["ffmpeg", "-v", "error", *(raw if path.suffix == ".raw" else []), "-i", str(path)]
    done = subprocess.run([*command, *raw, "-"], capture_output=True, check=True)
    return np.asarray(np.frombuffer(done.stdout, "<i2") / 32768)


def prompt(speaker: str) -> list[Path]:
    return [ASTERISK / speaker / "demo-congrats.g722"]


# The processing was adjusted with these, and never with the next.
TUNING = [
    Voice("librivox", READINGS[:2]),
    Voice("cards", sorted((SPHINX / "cards").glob("*.wav"))),
    Voice("allison", prompt("en_US_f_Allison")),
    Voice("alsa", sorted(data_folder("sounds/alsa").glob("*_*.wav"))),
]
HELD_OUT = [
    Voice("carlo", prompt("it_IT_m_Carlo")),
    Voice("june", prompt("fr_CA_f_June")),
    Voice("russian", prompt("ru_RU_f_IvrvoiceRU")),
    Voice("commands", [SPHINX / f"{name}.raw" for name in ("goforward", "numbers", "something")]),
    Voice("codec2", [Path("/usr/share/codec2/raw/speech_orig_16k.wav")]),
]


def level_db(speech: Sound) -> float:
    """The level of the blocks of 20 ms that are within 25 dB of the loudest."""
    powers = (speech[: len(speech) // 320 * 320].reshape(-1, 320) ** 2).mean(axis=1)
    return float(10 * np.log10(powers[powers >= powers.max() / 316].mean() + 1e-20))


def filtered(samples: int, seed: int, low_hz: float, high_hz: float) -> Sound:
    band = signal.butter(1, [low_hz, high_hz], "bandpass", fs=RATE, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).standard_normal(samples))
    return np.asarray(noise / noise.std())


def harmonics(samples: int, hertz: float, count: int) -> Sound:
    """A machine's drone, whose speed wanders a little."""
    phase = 2 * np.pi * np.cumsum(hertz * (1 + 0.01 * filtered(samples, 1, 0.2, 1))) / RATE
    drone = np.sum([np.sin(n * phase + n * n) / n for n in range(1, count)], axis=0)
    return np.asarray(drone / drone.std())


def engine_and_wind(samples: int) -> Sound:
    """At 5 dB below the speech, it leaves a STOI of about 0.85 and a PESQ of about 1.13."""
    gusts = np.exp(0.4 * filtered(samples, 2, 0.2, 1.5))
    return np.asarray(harmonics(samples, 47, 16) + gusts * filtered(samples, 3, 30, 200))


def pump(samples: int) -> Sound:
    return harmonics(samples, 145, 25) + filtered(samples, 4, 300, 4000)


def rotor(samples: int) -> Sound:
    blades = 1 + 0.7 * np.sin(2 * np.pi * 19 * np.arange(samples) / RATE)
    return np.asarray(blades * filtered(samples, 5, 60, 1200))


def rain(samples: int) -> Sound:
    return filtered(samples, 6, 800, 7000)


NOISES: dict[str, Callable[[int], Sound]] = {
    "engine and wind": engine_and_wind,
    "pump": pump,
    "rotor": rotor,
    "rain": rain,
}


def in_noise(speech: Sound, noise: str, below_db: float) -> Sound:
    sound = NOISES[noise](len(speech))
    return np.asarray(speech + sound / sound.std() * 10 ** ((level_db(speech) - below_db) / 20))
