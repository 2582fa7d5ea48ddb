"""Simulated Wi-Fi radios (mac80211_hwsim), their range, and what they put on the air."""

import contextlib
import itertools
import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .hosts import Host
from .machine import sh, until

# From the kernel's genetlink.h, mac80211_hwsim.h and nl80211.h.
NETLINK_GENERIC, REQUEST, ACKNOWLEDGE = 16, 1, 4
CONTROLLER, GET_FAMILY, FAMILY_ID, FAMILY_NAME = 16, 3, 1, 2
NEW_RADIO, DELETE_RADIO, RADIO_NAME, INTERFACE_TYPES = 4, 5, 17, 23
AD_HOC, STATION, ACCESS_POINT, MESH = 1 << 1, 1 << 2, 1 << 3, 1 << 7
ETH_P_ALL, SO_RCVBUFFORCE = 3, 33
LLC_FOR_IPV6 = bytes.fromhex("aaaa0300000086dd")
SPEECH_CLASS = 0

PASSPHRASE = "a station for one trial"
_numbers = itertools.count()


def _ask_kernel(family: int, command: int, flags: int, attributes: dict[int, bytes]) -> bytes:
    body = struct.pack("BBH", command, 1, 0)
    for kind, value in attributes.items():
        body += struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC) as netlink:
        netlink.send(struct.pack("IHHII", 16 + len(body), family, flags, 0, 0) + body)
        return netlink.recv(65536)[16:]


def _tell_hwsim(command: int, attributes: dict[int, bytes]) -> None:
    reply = _ask_kernel(CONTROLLER, GET_FAMILY, REQUEST, {FAMILY_NAME: b"MAC80211_HWSIM\0"})
    (family,) = struct.unpack_from("H", reply.partition(struct.pack("HH", 6, FAMILY_ID))[2])
    (status,) = struct.unpack_from(
        "i", _ask_kernel(family, command, REQUEST | ACKNOWLEDGE, attributes)
    )
    if status < 0:
        raise OSError(-status, "mac80211_hwsim refused")


class Radio:
    """Plugs a radio into a host. The guest's own must come last, to be called wlan0 too."""

    def __init__(
        self, host: Host, modes: int = AD_HOC | STATION | ACCESS_POINT | MESH, name: str = "wlan0"
    ) -> None:
        self.wiphy = f"lab{next(_numbers)}"
        _tell_hwsim(
            NEW_RADIO, {RADIO_NAME: self.wiphy.encode(), INTERFACE_TYPES: struct.pack("I", modes)}
        )
        if host.pid != 1:
            sh(f"iw phy {self.wiphy} set netns {host.pid}")
            given = host.as_root(f"ls /sys/class/ieee80211/{self.wiphy}/device/net").strip()
            if given != name:
                host.as_root(f"ip link set {given} name {name}")

    def reach(self, mask: int) -> None:
        """Two radios hear each other if their masks share a bit, so 1, 3 and 2 make a chain."""
        Path("/sys/kernel/debug/ieee80211", self.wiphy, "hwsim/group").write_text(str(mask))

    def unplug(self) -> None:
        _tell_hwsim(DELETE_RADIO, {RADIO_NAME: self.wiphy.encode()})


def start_access_point(host: Host, interface: str, channel: int) -> None:
    """A WPA2 network called `station`. All of a host's access points share one bridge."""
    settings = host.home / f"{interface}.conf"
    settings.write_text(
        f"interface={interface}\nbridge=br0\nssid=station\nhw_mode=g\nchannel={channel}\n"
        f"wmm_enabled=1\nwpa=2\nwpa_key_mgmt=WPA-PSK\nrsn_pairwise=CCMP\nwpa_passphrase={PASSPHRASE}\n"
    )
    host.spawn(f"hostapd {settings}", as_root=True)
    until(lambda: "ssid station" in host.as_root(f"iw dev {interface} info"), "hostapd is up")


def start_supplicant(host: Host) -> None:
    settings = host.home / "wpa_supplicant.conf"
    settings.write_text(
        "ctrl_interface=/run/wpa_supplicant\n"
        f'network={{\nssid="station"\nscan_freq=2412 2437\npsk="{PASSPHRASE}"\n}}\n'
    )
    host.spawn(f"wpa_supplicant -i wlan0 -c {settings}", as_root=True)


def link(host: Host) -> str:
    """Such as `Connected to ...` or `Joined IBSS ...`."""
    return host.as_root("iw dev wlan0 link")


@dataclass(frozen=True)
class Frame:
    sender: str
    mbit_s: float
    # The 802.11e priority. A frame with no QoS field goes as best effort, which is 0.
    priority: int
    is_speech: bool


def _is_speech(frame: bytes) -> bool:
    """Whether an 802.11 frame has a link frame of speech in it, in UDP over IPv6."""
    ip = frame.partition(LLC_FOR_IPV6)[2]
    link_frame = ip[48:]
    return len(link_frame) > 4 and ip[6] == socket.IPPROTO_UDP and link_frame[4] == SPEECH_CLASS


@contextlib.contextmanager
def data_frames(multicast: bool = True) -> Iterator[list[Frame]]:
    """Fills the list, at the end, with the multicast or the unicast data frames sent meanwhile."""
    frames: list[Frame] = []
    sh("ip link set hwsim0 up")
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)) as monitor:
        monitor.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        monitor.bind(("hwsim0", 0))
        yield frames
        with contextlib.suppress(BlockingIOError):
            while packet := monitor.recv(4096, socket.MSG_DONTWAIT):
                # hwsim's radiotap header has its length at 2, and the rate in 500 kbit/s at 17.
                frame = packet[struct.unpack_from("<H", packet, 2)[0] :]
                is_data, has_qos = frame[0] & 0x0C == 0x08, frame[0] & 0x80
                if is_data and bool(frame[4] & 1) == multicast and len(frame) > 100:
                    priority = frame[24] & 7 if has_qos else 0
                    sender = frame[10:16].hex(":")
                    frames.append(Frame(sender, packet[17] / 2, priority, _is_speech(frame)))
