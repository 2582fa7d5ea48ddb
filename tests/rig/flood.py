"""A call under 20,000 junk, forged and replayed packets a second, all in a namespace of ours."""

import random
import struct
import tempfile
import time
from pathlib import Path

from .air import Air
from .handset import FLEET, Fleet, Handset
from .isolation import prepare
from .sound import RATE, read_wav, score, speech

PACKETS_A_SECOND = 20_000
HEADERS = 42  # Ethernet, IPv4 and UDP


def handset_frames(air: Air, sender: int) -> list[bytes]:
    """The IPv4 UDP frames that a host has sent."""
    udp = (frame for _, host, frame in air.sent if host == sender and len(frame) > HEADERS)
    return [frame for frame in udp if frame[12:14] == b"\x08\x00" and frame[23] == 17]


def hostile(recorded: list[bytes]) -> list[bytes]:
    """Each frame as it was, with junk behind its true header, and with its hop fields altered."""
    dice, frames = random.Random(1), []
    for frame in recorded:
        unchecked = frame[: HEADERS - 2] + struct.pack("!H", 0)  # no UDP checksum
        payload = frame[HEADERS:]
        frames += [
            frame,
            unchecked + payload[:28] + dice.randbytes(len(payload) - 28),
            unchecked + payload[:1] + dice.randbytes(3) + payload[4:],
        ]
    return frames


def flood(air: Air, hosts: list[int], frames: list[bytes], seconds: float) -> int:
    """Returns how many packets each host was given."""
    began, sent = time.monotonic(), 0
    while (passed := time.monotonic() - began) < seconds:
        for index in range(sent, sent := min(int(passed * PACKETS_A_SECOND), sent + 200)):
            for host in hosts:
                air.deliver(host, frames[index % len(frames)])
        time.sleep(0.001)
    return sent


def trial(binary: Path, folder: Path, flooded: bool) -> str:
    wav, heard = speech(folder), folder / "heard.wav"
    said = read_wav(wav)
    with Air(2) as air:
        fleet = Fleet(binary, folder, FLEET)
        bob = Handset(air, 1, fleet, "bob", "--speaker", heard, "--no-tones")
        alice = Handset(air, 0, fleet, "alice", "--mic", wav)
        alice.talk()
        time.sleep(2)
        alice.send("release")
        frames, presses, packets, seconds = hostile(handset_frames(air, 0)), [], 0, 0.0
        before = bob.cpu_s(), bob.log.stat().st_size
        while seconds < 60:
            time.sleep(0.5)
            presses.append(alice.talk() - bob.started)
            length = len(said) / RATE + 0.2
            packets += flood(air, [0, 1] if flooded else [], frames, length)
            alice.send("release")
            seconds += length
        cpu, log = (bob.cpu_s() - before[0]) / seconds, bob.log.stat().st_size - before[1]
        memory = bob.resident_mb()
        bob.stop()
    ear = read_wav(heard)
    pesq = [score(said, ear[int((at - 0.3) * RATE) :]).pesq for at in presses]
    return (
        f"| {packets / seconds * flooded:.0f} | {sum(pesq) / len(pesq):.2f} | {min(pesq):.2f} "
        f"| {100 * cpu:.1f} % | {memory:.1f} MB | {log} octets |"
    )


def main() -> None:
    options = prepare(__doc__).parse_args()
    print("| Hostile packets a second | PESQ, mean | Worst burst | Listener's CPU | Memory | Log |")
    print("|---|---|---|---|---|---|")
    for flooded in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            print(trial(options.binary, Path(folder), flooded), flush=True)


if __name__ == "__main__":
    main()
