"""The share of a Wi-Fi channel that one talker takes, between real processes on clean air."""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from .air import Air
from .handset import FLEET, Fleet, Handset
from .isolation import prepare
from .sound import READINGS, speech

# The preamble, the gap before it and the mean back-off, by Mbit/s.
ACCESS_S = {1: 552e-6, 6: 122e-6}
UNICAST_MBIT_S = 24
# A unicast frame is followed by a short gap and an acknowledgement.
ACKNOWLEDGEMENT_S = 44e-6
TALK_S = 10


def is_multicast(frame: bytes) -> bool:
    return bool(frame[0] & 1)


def airtime_s(frame: bytes, mbit_s: int) -> float:
    """Multicast goes at `mbit_s`. 802.11's framing is 22 octets longer than Ethernet's."""
    bits = (len(frame) + 22) * 8
    if is_multicast(frame):
        return ACCESS_S[mbit_s] + bits * 1e-6 / mbit_s
    return ACCESS_S[6] + bits * 1e-6 / UNICAST_MBIT_S + ACKNOWLEDGEMENT_S


def frames_between(air: Air, began: float, ended: float) -> list[bytes]:
    """What all hosts have sent in that time."""
    return [frame for at, _, frame in air.sent if began <= at <= ended]


def percent(frames: Iterable[bytes], mbit_s: int, seconds: float) -> float:
    return 100 * sum(airtime_s(frame, mbit_s) for frame in frames) / seconds


def trial(binary: Path, listeners: int, *flags: str) -> list[bytes]:
    """Everything that is sent during a first burst, from the press on."""
    users = [f"u{number}" for number in range(listeners + 1)]
    text = FLEET + "".join(f'[users.{user}]\ngroups = ["fireground"]\n' for user in users)
    with tempfile.TemporaryDirectory() as folder, Air(len(users)) as air:
        fleet = Fleet(binary, Path(folder), text)
        wav = speech(Path(folder), READINGS[:3])
        talker, *_ = [
            Handset(air, host, fleet, user, "--mic", wav, *flags) for host, user in enumerate(users)
        ]
        for user in users[1:]:
            talker.expect("presence", user=user)
        time.sleep(3)
        pressed = talker.talk()
        time.sleep(TALK_S)
        return frames_between(air, pressed, pressed + TALK_S)


def main() -> None:
    binary = prepare(__doc__).parse_args().binary
    print("| Listeners | Share of 1 Mbit/s | The same with `--no-unicast` |\n|---|---|---|")
    for listeners in (1, 2, 3, 6):
        trials = [trial(binary, listeners), trial(binary, listeners, "--no-unicast")]
        shares = " | ".join(f"{percent(frames, 1, TALK_S):.1f} %" for frames in trials)
        print(f"| {listeners} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
