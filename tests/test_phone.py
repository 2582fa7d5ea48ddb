"""A browser as the handset's headset."""

import base64
import hashlib
import ssl
import time
import urllib.parse

import pytest
from playwright.sync_api import expect

from conftest import BINARY, output
from rig import phone
from rig.browsers import chromium, links
from rig.handset import Control, until
from rig.sound import read_wav, share_heard, share_recorded

WEB = ("--web", "127.0.0.1:0")
expect.set_options(timeout=30_000)


@pytest.mark.parametrize(
    ("browser", "is_talker"), [("chromium", False), ("firefox", True), ("firefox", False)]
)
def test_a_browser_carries_speech_to_and_from_a_sound_card(folder, browser, is_talker):
    assert share_heard(*phone.trial(BINARY, folder, browser, is_talker)) > 0.6


def test_a_phone_talks_only_while_held_gives_its_position_and_is_missed_when_it_dies(
    field, folder, wav
):
    site = field(0)
    bob = site.start(None, "bob", "--speaker", folder / "heard.wav", "--no-tones")
    alice = site.start(None, "alice", *WEB)
    with chromium(microphone=wav) as page:
        sent = []
        page.on("websocket", lambda socket: socket.on("framesent", lambda text: sent.append(text)))
        page.context.grant_permissions(["geolocation", "microphone"])
        page.context.set_geolocation({"latitude": 47.37, "longitude": 8.54})
        page.goto(links(alice, BINARY)["https"])
        page.click("#headset")
        expect(page.locator("#headset")).to_have_attribute("aria-pressed", "true")
        assert "another phone" in Control(alice.path).ask("headset", on=True)["error"]
        page.get_by_text("Use this device's position").click()
        bob.expect("location", user="alice")
        page.hover("#talk")
        assert max(map(len, sent)) < 200
        page.mouse.down()
        page.wait_for_timeout(7000)
        page.mouse.up()
        bob.expect("talker-ended", reason="released")
        page.wait_for_timeout(200)
        sent.clear()
        page.wait_for_timeout(1500)
        assert max(map(len, sent)) < 200
        page.mouse.down()
        until(bob.hears)
        page.close()
        alice.expect("headset", on=False)
        alice.expect("warning", about="headset")
        until(lambda: not bob.hears())
    bob.stop()
    assert share_recorded(wav, folder / "heard.wav") > 0.6


def test_a_phone_whose_microphone_ends_is_missed_and_one_that_is_turned_off_is_not(field, wav):
    alice = field(0).start(None, "alice", *WEB)
    with chromium(microphone=wav) as page:
        page.add_init_script(
            """const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
            navigator.mediaDevices.getUserMedia = async (it) => (window.stream = await ask(it));"""
        )
        page.goto(links(alice, BINARY)["https"])
        for is_on in (True, False, True):
            page.click("#headset")
            until(lambda is_on=is_on: alice.status()["devices"]["headset"] == is_on)
            expect(page.locator("#headset")).to_have_attribute("aria-pressed", str(is_on).lower())
        assert not alice.events("warning", about="headset")
        page.evaluate("stream.getAudioTracks()[0].dispatchEvent(new Event('ended'))")
        alice.expect("warning", about="headset")


def test_a_headset_that_stalls_in_mid_burst_is_replaced_by_the_handsets_own_devices(
    field, folder, wav
):
    site = field(0)
    bob = site.start(None, "bob", "--speaker", folder / "heard.wav", "--no-tones")
    alice = site.start(None, "alice", "--mic", wav, "--speaker", folder / "own.wav")
    alice.expect("presence", user="bob")
    headset = Control(alice.path)
    assert "not the headset" in headset.ask("sound", pcm="")["error"]
    headset.send("headset", on=True, rate=8000)
    assert "16-bit" in headset.ask("sound", pcm="AA==")["error"]
    alice.talk(call_type="emergency")
    headset.expect("capture", on=True)
    assert any(base64.b64decode(headset.expect("sound")["pcm"])) and not alice.events("sound")
    headset.expect("headset-dropped")
    time.sleep(3.5)
    assert bob.hears() == ["alice"]
    for handset in (alice, bob):
        handset.stop()
    assert share_recorded(wav, folder / "heard.wav") > 0.7
    assert abs(read_wav(folder / "own.wav")).max() > 0.1


def test_the_certificate_is_kept_and_its_fingerprint_is_shown(field):
    site, fingerprints = field(0), set()
    for _ in range(2):
        (site.fleet.state("alice") / "web-link").unlink(missing_ok=True)
        alice = site.start(None, "alice", *WEB)
        url = urllib.parse.urlsplit(links(alice, BINARY)["https"])
        certificate = ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate((url.hostname, url.port)))
        fingerprints.add(hashlib.sha256(certificate).digest().hex(":").upper())
        alice.stop()
    [fingerprint] = fingerprints
    assert fingerprint in output(BINARY, "link", "--state-dir", alice.state)
    assert (alice.state / "web-certificate.pem").stat().st_mode & 0o077 == 0


def test_a_headset_that_sends_no_samples_during_a_press_is_warned_of(field):
    site = field(0)
    alice = site.start(None, "alice")
    headset = Control(alice.path)
    headset.send("headset", on=True, rate=8000)
    assert "already" in headset.ask("headset", on=True, rate=8000)["error"]
    alice.send("press")
    for _ in range(30):
        headset.socket.sendall(b'{"command":"sound","pcm":""}\n')
        time.sleep(0.1)
    assert any("only silence" in text for text in alice.status()["devices"]["warnings"].values())
