"""A private PulseAudio or PipeWire server, with virtual headsets that can be plugged in and out."""

import contextlib
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .handset import until
from .unpacked import data_folder, server_variables

# The session manager must leave this machine's own cards, cameras and Bluetooth alone.
NO_HARDWARE = """
load_module("metadata")
default_access.enable()
stream_defaults.enable()
device_defaults.enable()
load_script("suspend-node.lua")
"""
# From version 0.5, it reads this form instead.
NO_HARDWARE_PROFILE = """
wireplumber.profiles = { main = {
  hardware.audio = disabled, hardware.bluetooth = disabled, hardware.video-capture = disabled
} }
"""


class SoundServer:
    """Programs started with `env` use this server, and find no ALSA card."""

    def __init__(self, folder: Path, kind: str) -> None:
        self._folder, self._kind = folder / "server", kind
        self._folder.mkdir(mode=0o700)
        (self._folder / "asound.conf").touch()
        bus = f"unix:path={self._folder}/bus"
        self.env = os.environ | {
            "HOME": str(self._folder),
            "XDG_RUNTIME_DIR": str(self._folder),
            "ALSA_CONFIG_PATH": str(self._folder / "asound.conf"),
            "DBUS_SESSION_BUS_ADDRESS": bus,
            "DBUS_SYSTEM_BUS_ADDRESS": bus,
        }
        self._settings = self._folder / "wireplumber"
        self._server_env = self.env | server_variables()
        self._server_env["WIREPLUMBER_CONFIG_DIR"] = str(self._settings)
        self._children: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> "SoundServer":
        if self._kind == "pulseaudio":
            modules = ("--load=module-native-protocol-unix", "--load=module-always-sink")
            self._start("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", *modules)
        else:
            self._start_pipewire()
        until(lambda: "auto_null" in self._pactl("list", "short", "sinks"), "a sound server")
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill()
            child.wait()

    def _start_pipewire(self) -> None:
        shutil.copytree(data_folder("wireplumber"), self._settings)
        if (self._settings / "main.lua.d").exists():
            (self._settings / "main.lua.d/90-enable-all.lua").write_text(NO_HARDWARE)
            (self._settings / "bluetooth.lua.d/90-enable-all.lua").write_text("")
        else:
            (self._settings / "wireplumber.conf.d").mkdir(exist_ok=True)
            (self._settings / "wireplumber.conf.d/rig.conf").write_text(NO_HARDWARE_PROFILE)
        bus = self.env["DBUS_SESSION_BUS_ADDRESS"]
        self._start("dbus-daemon", "--session", "--nofork", f"--address={bus}")
        until((self._folder / "bus").exists, "a session bus")
        self._start("pipewire")
        until((self._folder / "pipewire-0").exists, "PipeWire's socket")
        (self._folder / "pulse").mkdir(mode=0o700)
        self._start("wireplumber")
        self._start("pipewire-pulse")

    def _start(self, *words: str) -> None:
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(words, env=self._server_env, stdout=quiet, stderr=quiet)
        self._children.append(child)

    def _pactl(self, *words: str) -> str:
        done = subprocess.run(["pactl", *words], env=self.env, capture_output=True, text=True)
        return done.stdout.strip()

    def _rows(self, kind: str) -> list[list[str]]:
        return [row.split("\t") for row in self._pactl("list", "short", kind).splitlines()]

    def plug(self, name: str) -> list[str]:
        """Add the speaker NAME_out and the microphone NAME_in, which hears what NAME_mouth plays.

        Returns what `unplug` needs.
        """
        described = f"device.description={name}"
        modules = [
            ("module-null-sink", f"sink_name={name}_out", f"sink_properties={described}"),
            ("module-null-sink", f"sink_name={name}_mouth", "sink_properties=device.description=x"),
            ("module-remap-source", f"source_name={name}_in", f"master={name}_mouth.monitor")
            + (f"source_properties={described}",),
        ]
        return [self._pactl("load-module", *module) for module in modules]

    def unplug(self, modules: list[str]) -> None:
        for module in reversed(modules):
            self._pactl("unload-module", module)

    def prefer(self, name: str) -> None:
        self._pactl("set-default-sink", f"{name}_out")
        self._pactl("set-default-source", f"{name}_in")

    def in_use(self) -> set[str]:
        """The devices that have a client's stream. A module's own streams have no client."""
        used = set()
        for streams, devices in (("source-outputs", "sources"), ("sink-inputs", "sinks")):
            names = {row[0]: row[1] for row in self._rows(devices)}
            used |= {names.get(row[1], "") for row in self._rows(streams) if row[2] != "-"}
        return {name for name in used if "_mouth" not in name}

    def stream(self, kind: str) -> str:
        """The number of the only client's stream among `sink-inputs` or `source-outputs`."""
        [number] = (row[0] for row in self._rows(kind) if row[2] != "-")
        return number

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """The server keeps its connections, and answers none of them."""
        self._children[-1].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._children[-1].send_signal(signal.SIGCONT)

    def clients(self) -> int:
        return len(self._rows("clients"))
