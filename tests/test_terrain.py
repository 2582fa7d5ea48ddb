"""Speech between real handsets whose links are neither good nor gone."""

import time

from conftest import in_a_line, members
from rig.air import Channel
from rig.handset import until

USERS = ("alice", "bob", "chief", "dan", "erin")
FAST = members("dan", "erin") + "[network]\nchannel-kbit-s = 6000\n"


def lost_at_the_far_end(site, wav, **press):
    """The share of the packets of four seconds of speech, before their repeats are counted."""
    team = [site.start(host, user, "--mic", wav) for host, user in enumerate(USERS)]
    first, last = team[0], team[-1]
    until(lambda: len(first.status()["peers"]) == len(last.status()["peers"]) == len(team) - 1)
    time.sleep(5)
    first.talk(**press)
    time.sleep(4)
    ended = last.expect("talker-ended", first.send("release"))
    assert ended["packets"] > 50
    return ended["lost"] / (ended["lost"] + ended["packets"])


def test_a_grey_link_does_not_beat_a_good_relay(field, wav):
    site = field(5, FAST)
    site.air.in_range = lambda one, other: abs(one - other) <= 2
    site.air.channel_of = lambda one, other: Channel(loss=0 if in_a_line(one, other) else 0.4)
    assert lost_at_the_far_end(site, wav) < 0.03


def test_each_hop_of_a_lossy_chain_sends_a_mayday_by_unicast_too(field, wav):
    """This air has no retries. One try on each hop would lose 59 %, and two lose 15 %."""
    site = field(5, FAST)
    site.air.in_range, site.air.channel = in_a_line, Channel(loss=0.2)
    assert lost_at_the_far_end(site, wav, call_type="emergency") < 0.38
