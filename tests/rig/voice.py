"""Mouth-to-ear delay and speech quality, for talkaround and its peers on the same air."""

import contextlib
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from .air import CHANNELS, Air
from .airtime import ACCESS_S, frames_between, percent
from .handset import FLEET, Fleet, Handset
from .isolation import prepare
from .mumble import has_mumble, mumble
from .sound import READINGS, SoundCard, score, speech
from .stalls import Stalls

GROUP = "239.77.0.1"
CALM_MS = 12  # a longer stall of the machine spoils a trial
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

ATTEMPTS = 4
ROW = (
    "{delay_ms:.0f} ms | {pesq:.2f} | {airtime_1:.1f} / {airtime_6:.1f} % | {cpu:.1f} %"
    " | {stall_ms:.0f} ms"
)

Figures = dict[str, float]
Contender = Callable[[Air, SoundCard], None]


def programs(talker: str, listener: str | None = None) -> Contender:
    def start(air: Air, card: SoundCard) -> None:
        for host, command in ((1, listener), (0, talker)):
            air.ip(host, "route add 224.0.0.0/4 dev wlan0")
            if command:
                air.spawn(host, command.split(), env=card.env, **QUIET)
        time.sleep(3)

    return start


def wire(air: Air, card: SoundCard) -> None:
    """No codec and no network: what the rig itself costs."""
    quiet = {"env": card.env, "stderr": subprocess.DEVNULL}
    capture = air.spawn(0, ["parec", "--latency-msec=5"], stdout=subprocess.PIPE, **quiet)
    air.spawn(0, ["pacat", "--latency-msec=10"], stdin=capture.stdout, **quiet)
    time.sleep(3)


def gstreamer(fec: bool, buffer_ms: int | None = None) -> Contender:
    """Opus over RTP multicast. With no buffer it plays packets as they come, its fastest way."""
    redundancy = "inband-fec=true packet-loss-percentage=20" if fec else ""
    pacing = "processing-deadline=0" if buffer_ms else "sync=false"
    return programs(
        "gst-launch-1.0 -q pulsesrc latency-time=5000 buffer-time=20000"
        " ! audio/x-raw,rate=48000,channels=1"
        f" ! opusenc bitrate=32000 audio-type=voice bandwidth=wideband {redundancy}"
        f" ! rtpopuspay ! udpsink host={GROUP} port=5004 sync=false",
        f"gst-launch-1.0 -q udpsrc address={GROUP} port=5004"
        " caps=application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=96"
        f" ! rtpjitterbuffer latency={buffer_ms or 20} do-lost=true ! rtpopusdepay"
        f" ! opusdec plc=true use-inband-fec={str(fec).lower()}"
        f" ! pulsesink latency-time=5000 buffer-time=40000 {pacing}",
    )


def gstreamer_red() -> Contender:
    """With RFC 2198. GStreamer repeats only one frame, so each packet is also sent twice, which
    brings it to about our airtime."""
    return programs(
        "gst-launch-1.0 -q pulsesrc latency-time=5000 buffer-time=20000"
        " ! audio/x-raw,rate=48000,channels=1"
        " ! opusenc bitrate=32000 audio-type=voice bandwidth=wideband ! rtpopuspay"
        " ! rtpredenc pt=122 distance=2 allow-no-red-blocks=true"
        f" ! multiudpsink clients={GROUP}:5004,{GROUP}:5004 sync=false",
        f"gst-launch-1.0 -q udpsrc address={GROUP} port=5004"
        " caps=application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=96"
        " ! rtpreddec pt=122 ! rtpjitterbuffer latency=70 do-lost=true ! rtpopusdepay"
        " ! opusdec plc=true ! pulsesink latency-time=5000 buffer-time=40000 processing-deadline=0",
    )


def trx(buffer_ms: int) -> Contender:
    return programs(
        f"trx-tx -v 0 -h {GROUP} -c 1 -b 32 -m 20",
        f"trx-rx -v 0 -h {GROUP} -c 1 -m 20 -j {buffer_ms}",
    )


def talkaround(binary: Path, *flags: str) -> Contender:
    def start(air: Air, card: SoundCard) -> None:
        fleet = Fleet(binary, card.folder, FLEET)
        Handset(air, 1, fleet, "bob", "--mic", "none", "--no-tones", *flags, env=card.env)
        alice = Handset(air, 0, fleet, "alice", "--speaker", "none", *flags, env=card.env)
        alice.expect("presence", user="bob")
        time.sleep(1)
        alice.expect("floor-granted", since=alice.send("press"))
        time.sleep(2)

    return start


PEERS = {
    "wire": wire,
    "gstreamer": gstreamer(fec=False),
    "gstreamer-fec": gstreamer(fec=True),
    "gstreamer-buffered": gstreamer(fec=False, buffer_ms=140),
    "gstreamer-red": gstreamer_red(),
}
if shutil.which("trx-tx"):
    PEERS["trx"] = trx(buffer_ms=16)
if has_mumble():
    PEERS["mumble"] = mumble


def trial(contender: Contender, channel: str, readings: list[Path], seed: int) -> Figures:
    with (
        Stalls() as stalls,
        tempfile.TemporaryDirectory() as folder,
        SoundCard(Path(folder)) as card,
        Air(2, CHANNELS[channel], seed) as air,
    ):
        wav = speech(Path(folder), readings)
        stalls.take_ms()
        contender(air, card)
        began, cpu_s = time.monotonic(), air.cpu_s()
        card.speak(wav)
        ended = time.monotonic()
        cpu = 100 * (air.cpu_s() - cpu_s) / (ended - began)
        time.sleep(0.7)
        frames = frames_between(air, began, ended)
        stall_ms = stalls.take_ms()
        tape = card.tape()
    airtime = {f"airtime_{rate}": percent(frames, rate, ended - began) for rate in ACCESS_S}
    return vars(score(*tape)) | airtime | {"cpu": cpu, "stall_ms": stall_ms}


def calm_trial(contender: Contender, channel: str, readings: list[Path], seed: int) -> Figures:
    """The first trial that the machine left alone, or else the calmest. Never chosen by score."""
    trials: list[Figures] = []
    while len(trials) < ATTEMPTS and all(t["stall_ms"] > CALM_MS for t in trials):
        trials.append(trial(contender, channel, readings, seed))
    return min(trials, key=lambda t: t["stall_ms"])


def main() -> None:
    parser = prepare(__doc__)
    ours = ["talkaround", "talkaround-libp2p"]
    parser.add_argument("--only", nargs="+", choices=[*PEERS, *ours], help="contenders")
    parser.add_argument("--channels", nargs="+", default=list(CHANNELS), choices=CHANNELS)
    parser.add_argument("--speech", nargs="+", type=Path, default=READINGS[:2])
    parser.add_argument("--runs", type=int, default=3, help="each figure is their median")
    options = parser.parse_args()
    contenders = PEERS | {
        ours[0]: talkaround(options.binary),
        ours[1]: talkaround(options.binary, "--transport", "libp2p"),
    }
    with contextlib.suppress(PermissionError):
        os.nice(-19)  # inherited by every contender alike; keeps other work out of the figures
    print("| Channel | Contender | Mouth to ear | PESQ | Airtime at 1 / 6 Mbit/s | CPU | Stall |")
    print("|---|---|---|---|---|---|---|")
    for channel in options.channels:
        usual = [name for name in contenders if channel == "clean" or name not in ("wire", ours[1])]
        for name in options.only or usual:
            seeds = range(options.runs)
            runs = [calm_trial(contenders[name], channel, options.speech, seed) for seed in seeds]
            median = {key: statistics.median(run[key] for run in runs) for key in runs[0]}
            print(f"| {channel} | {name} | {ROW.format(**median)} |", flush=True)


if __name__ == "__main__":
    main()
