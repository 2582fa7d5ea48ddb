"""Mumble without a screen: a talker, and a listener whose host also runs the server.

Speech therefore crosses the air once, as with the other peers. The settings are those of 1.3.
"""

import contextlib
import hashlib
import re
import shutil
import sqlite3
import ssl
import subprocess
import time
from pathlib import Path

from .air import CHANNELS, Air
from .handset import until
from .sound import SoundCard
from .unpacked import server_variables

TALKER, LISTENER = 0, 1
ADDRESS, PORT = Air.address(LISTENER), 64738

# Opus at 40 kbit/s in packets of 10 ms, sent all the time, with the shortest output buffer and
# the default jitter buffer. PESQ counts any change to speech as damage, so there is no gain,
# noise suppression or echo cancellation. Late pings on lossy air do not end the connection.
CLIENT = """\
[General]
lastupdate=2
[audio]
input=PulseAudio
output=PulseAudio
mute={mute}
transmit=0
quality=40000
outputdelay=1
loudness=30000
noisesupress=0
echo=false
positional=false
[jack]
startserver=false
[net]
framesperpacket=1
maxinflighttcppings=100
[shortcut]
enable=false
[tts]
enable=false
[ui]
updatecheck=false
plugincheck=false
usage=false
"""

# The bandwidth limit counts headers too, and a lower one would make clients lengthen packets.
SERVER = f"""\
host={ADDRESS}
port={PORT}
database=server.sqlite
sslCert=cert.pem
sslKey=key.pem
bandwidth=144000
opusthreshold=0
bonjour=false
"""


def has_mumble() -> bool:
    """Later versions, whose settings differ, give the server another name."""
    path = server_variables()["PATH"]
    return all(shutil.which(program, path=path) for program in ("mumble", "murmurd"))


def certify(folder: Path) -> str:
    """Make one certificate for the server and both clients, and return its digest."""
    for words in (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=rig -keyout key.pem -out cert.pem",
        "pkcs12 -export -passout pass: -inkey key.pem -in cert.pem -out identity.p12",
    ):
        subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)
    return hashlib.sha1(ssl.PEM_cert_to_DER_cert((folder / "cert.pem").read_text())).hexdigest()


def furnish(home: Path, digest: str, mute: bool) -> None:
    """Answer beforehand everything that a new client would ask in a dialogue."""
    settings, documents = home / ".config/Mumble", home / "Documents"
    home.mkdir(mode=0o700)
    settings.mkdir(parents=True)
    documents.mkdir()
    (settings / "Mumble.conf").write_text(CLIENT.format(mute=str(mute).lower()))
    shutil.copy(home.parent / "identity.p12", documents / "MumbleAutomaticCertificateBackup.p12")
    with contextlib.closing(sqlite3.connect(settings / "mumble.sqlite")) as database, database:
        database.execute("CREATE TABLE cert (hostname TEXT, port INTEGER, digest TEXT)")
        database.execute("INSERT INTO cert VALUES (?, ?, ?)", (ADDRESS, PORT, digest))


def environment(card: SoundCard, home: Path) -> dict[str, str]:
    """Without the machine's D-Bus, Mumble cannot ask Avahi to search the real network."""
    return server_variables() | {
        "PULSE_SERVER": card.env["PULSE_SERVER"],
        "HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "QT_QPA_PLATFORM": "offscreen",
        "JACK_DEFAULT_SERVER": "none",
        "DBUS_SESSION_BUS_ADDRESS": "disabled:",
        "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
    }


def mumble(air: Air, card: SoundCard) -> None:
    folder = card.folder / "mumble"
    folder.mkdir()
    digest = certify(folder)
    (folder / "server.ini").write_text(SERVER)
    log = folder / "log"

    def start(host: int, home: Path, command: str, sign: str) -> None:
        with log.open("ab") as file:
            env = environment(card, home)
            air.spawn(host, command.split(), cwd=home, env=env, stdout=file, stderr=file)
        until(lambda: re.search(sign, log.read_text()), f"Mumble's {sign!r}")

    # Only speech is measured, so the clients connect before the air turns bad.
    channel, air.channel = air.channel, CHANNELS["clean"]
    start(LISTENER, folder, "murmurd -fg -ini server.ini", "Server listening")
    for host, user in ((LISTENER, "bob"), (TALKER, "alice")):
        furnish(folder / user, digest, mute=host == LISTENER)
        command = f"mumble --multiple mumble://{user}@{ADDRESS}:{PORT}"
        start(host, folder / user, command, f"{user}.*Authenticated")
    air.channel = channel
    # The server sends to the listener over UDP only after its first ping, which takes 5 s.
    time.sleep(5)
