"""The servers that `./dev` unpacks, because installing them would change the developer's machine.

Where nothing is unpacked, as on a system without apt, the machine's own programs are used.
"""

import os
import sys
from pathlib import Path

# `./dev` puts this folder beside the Python environment that runs the rig.
UNPACKED = Path(sys.prefix).resolve().parent / "unpacked"

# A program finds its parts through these variables, when they are not in their usual place.
PARTS = {
    "PULSE_DLPATH": "usr/lib/**/pulse*/modules",
    "SPA_PLUGIN_DIR": "usr/lib/*/spa-0.2",
    "PIPEWIRE_MODULE_DIR": "usr/lib/*/pipewire-0.3",
    "PIPEWIRE_CONFIG_DIR": "usr/share/pipewire",
    "WIREPLUMBER_MODULE_DIR": "usr/lib/*/wireplumber-0.*",
    "WIREPLUMBER_DATA_DIR": "usr/share/wireplumber",
}
LIBRARIES = ("lib/*-linux-*", "usr/lib/*-linux-*", "usr/lib/*/pulseaudio", PARTS["PULSE_DLPATH"])


def _folders(*patterns: str) -> str:
    return ":".join(str(path) for pattern in patterns for path in sorted(UNPACKED.glob(pattern)))


def server_variables() -> dict[str, str]:
    """What to add to a server's environment. The program under test must not get these."""
    variables = {name: _folders(pattern) for name, pattern in PARTS.items()}
    variables["LD_LIBRARY_PATH"] = _folders(*LIBRARIES)
    variables["PATH"] = f"{UNPACKED}/usr/bin:{UNPACKED}/usr/sbin:{os.environ['PATH']}"
    return {name: value for name, value in variables.items() if value}


def data_folder(name: str) -> Path:
    """A package's folder under /usr/share."""
    unpacked = UNPACKED / "usr/share" / name
    return unpacked if unpacked.exists() else Path("/usr/share", name)
