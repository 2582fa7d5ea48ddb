"""Buttons, lamps and sound cards that the kernel presents as it would real ones."""

import array
import itertools
import math
import subprocess
from pathlib import Path

import evdev

from .hosts import TONE_HZ
from .machine import sh, until


class Pedal:
    """A foot switch with two keys, through uinput."""

    PATH = Path("/dev/input/by-id/lab-pedal")

    def plug(self) -> None:
        sh("modprobe -a uinput evdev")
        keys = [evdev.ecodes.ecodes[f"KEY_F{number}"] for number in range(1, 13)]
        self._device = evdev.UInput({evdev.ecodes.EV_KEY: keys}, name="lab pedal")
        sh("udevadm settle")
        self.PATH.parent.mkdir(exist_ok=True)
        self.PATH.symlink_to(self._device.device.path)

    def unplug(self) -> None:
        if self.PATH.is_symlink():
            self.PATH.unlink()
            self._device.close()

    def set(self, down: bool, key: str = "KEY_F12") -> None:
        self._device.write(evdev.ecodes.EV_KEY, evdev.ecodes.ecodes[key], int(down))
        self._device.syn()


class Cm108:
    """The button of a CM108, as a USB gadget with that chip's IDs. It has no sound, because the
    kernel's dummy USB controller has no isochronous endpoints."""

    PATH = Path("/dev/talkaround-cm108")
    _GADGET = Path("/sys/kernel/config/usb_gadget/cm108")
    # The consumer page's volume up, volume down and mute, padded to four octets.
    _REPORTS = bytes.fromhex("050c0901a101150025017501950309e909ea09e28102951d8101c0")

    def plug(self, product: str = "0x013c") -> None:
        function = self._GADGET / "functions/hid.0"
        if not self._GADGET.exists():
            sh("modprobe -a dummy_hcd libcomposite")
            function.mkdir(parents=True)
            (self._GADGET / "configs/c.1").mkdir()
            (self._GADGET / "idVendor").write_text("0x0d8c")
            (function / "report_length").write_text("4")
            (function / "report_desc").write_bytes(self._REPORTS)
            (self._GADGET / "configs/c.1/hid.0").symlink_to(function)
        (self._GADGET / "idProduct").write_text(product)
        (self._GADGET / "UDC").write_text("dummy_udc.0")
        until(lambda: list(Path("/dev").glob("hidraw*")), "the button is enumerated")
        sh("udevadm settle")

    def unplug(self) -> None:
        controller = self._GADGET / "UDC"
        if controller.exists() and controller.read_text().strip():
            controller.write_text("\n")
            until(lambda: not list(Path("/dev").glob("hidraw*")), "the button is gone")
            sh("udevadm settle")

    def set(self, down: bool) -> None:
        Path("/dev/hidg0").write_bytes(bytes([2 if down else 0, 0, 0, 0]))


class GpioChip:
    """gpiochip0, with 32 lines, through gpio-sim."""

    _CONFIG = Path("/sys/kernel/config/gpio-sim/board")

    def plug(self) -> None:
        sh("modprobe gpio-sim")
        (self._CONFIG / "bank0").mkdir(parents=True, exist_ok=True)
        (self._CONFIG / "bank0/num_lines").write_text("32")
        (self._CONFIG / "live").write_text("1")
        sh("udevadm settle")

    def unplug(self) -> None:
        if (self._CONFIG / "live").read_text().strip() == "1":
            (self._CONFIG / "live").write_text("0")

    def _line(self, number: int) -> Path:
        return next(Path("/sys/devices/platform").glob(f"gpio-sim.*/gpiochip0/sim_gpio{number}"))

    def ground(self, number: int, closed: bool) -> None:
        """Closes or opens a switch between the line and ground."""
        (self._line(number) / "pull").write_text("pull-down" if closed else "pull-up")

    def is_high(self, number: int) -> bool:
        return (self._line(number) / "value").read_text().strip() == "1"


class Cards:
    """Two loopback cards: card 0 is a microphone that hears a tone, and card 1 a loudspeaker that
    is recorded. Such a card takes only the format that its other end has open, so it stands in
    for a card that has just that one."""

    def __init__(self, folder: Path, sample_format: str, rate: int, channels: int) -> None:
        sh("modprobe snd-aloop enable=1,1 id=Mouth,Ear pcm_substreams=1,1; udevadm settle")
        self._rate, self._channels = rate, channels
        self._width = {"S16_LE": 2, "S24_3LE": 3}[sample_format]
        tone, self._heard = folder / "tone.raw", folder / "heard.raw"
        peak = 2 ** (8 * self._width - 3)
        samples = (int(peak * math.sin(math.tau * TONE_HZ * n / rate)) for n in range(rate // 100))
        ten_ms = b"".join(
            x.to_bytes(self._width, "little", signed=True) * channels for x in samples
        )
        tone.write_bytes(ten_ms * 6000)
        flags = ["-q", "-t", "raw", "-f", sample_format, "-r", str(rate), "-c", str(channels)]
        self._ends = [
            subprocess.Popen(["aplay", "-D", "hw:Mouth,1", *flags, str(tone)]),
            subprocess.Popen(["arecord", "-D", "hw:Ear,1", *flags, str(self._heard)]),
        ]
        for end in ("Mouth/pcm1p", "Ear/pcm1c"):
            status = Path("/proc/asound", end, "sub0/status")
            until(lambda: "RUNNING" in status.read_text(), end)  # noqa: B023

    def close(self) -> None:
        for end in self._ends:
            end.terminate()
            end.wait()

    def pitches_hz(self) -> list[float]:
        """The pitch of each loud tenth of a second that the loudspeaker has played."""
        octets, step = self._heard.read_bytes(), self._width * self._channels
        # The highest octet of the first channel is enough to count zero crossings.
        coarse = array.array("b", octets[self._width - 1 :: step])
        tenth, pitches = self._rate // 10, []
        for start in range(0, len(coarse) - tenth, tenth):
            signs = [sample > 0 for sample in coarse[start : start + tenth] if abs(sample) > 4]
            if len(signs) > tenth // 2:
                pitches.append(sum(a != b for a, b in itertools.pairwise(signs)) * 5.0)
        return pitches
