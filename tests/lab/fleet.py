"""The lab's fleet, which the host issues and the guest uses."""

from pathlib import Path

USERS = ("alice", "bob", "chief")
# None of these is a default. Channel 13 is also closed to new cells until the country is set.
COUNTRY, FREQUENCY_MHZ, MULTICAST_MBIT_S = "DE", 2472, 12
WIFI = f"""
[wifi]
country = "{COUNTRY}"
frequency-mhz = {FREQUENCY_MHZ}
multicast-kbit-s = {MULTICAST_MBIT_S * 1000}
"""

# Where the guest finds it. Each user has a state folder here, with the first issue installed.
FOLDER = Path("/lab/fleet")
AUTHORITY = FOLDER / "authority/authority.pub"
# A state folder whose profile asks for the same channel in a country that forbids it.
FORBIDDEN = FOLDER / "forbidden/alice"
FIRST_ISSUE, SECOND_ISSUE = FOLDER / "first-issue", FOLDER / "bundles"
