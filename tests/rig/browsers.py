"""Real browsers on the web console, with the sound card that `env` gives them."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, sync_playwright

from .handset import Handset, until

FIREFOX_PREFERENCES = {
    "media.navigator.permission.disabled": True,
    "media.cubeb.sandbox": False,
    "marionette.port": 0,
}


# The names that a browser's program may have, and where to get one that is not a snap.
BROWSERS = {
    "Chromium": (("chromium", "chromium-browser", "google-chrome"), "Google's package of Chrome"),
    "Firefox": (("firefox-esr", "firefox"), "Mozilla's own package of Firefox"),
}


def _is_snap(program: Path) -> bool:
    """Ubuntu has links to `snap` itself, and scripts that start such a link."""
    with program.open("rb") as file:
        start = file.read(4096)
    return program.resolve().name == "snap" or (start.startswith(b"#!") and b"/snap/bin/" in start)


def find_browser(browser: str) -> str:
    """A snap will not do, because it has a /tmp of its own, without the files of a test."""
    names, source = BROWSERS[browser]
    for name in names:
        for folder in os.get_exec_path():
            program = shutil.which(name, path=folder)
            if program and not _is_snap(Path(program)):
                return program
    raise FileNotFoundError(
        f"The tests need a {browser} that is not a snap, on the PATH as {' or '.join(names)}. "
        f"On Ubuntu, install {source}."
    )


def links(handset: Handset, binary: Path) -> dict[str, str]:
    """The links of a handset's web console, by their scheme."""
    until((handset.state / "web-link").exists)
    command = [str(binary), "link", "--state-dir", str(handset.state)]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return {word.split(":")[0]: word for word in words if "://" in word}


@contextlib.contextmanager
def chromium(env: dict[str, str] | None = None, microphone: Path | None = None) -> Iterator[Page]:
    """With `microphone`, Chromium's fake device says that file over and over."""
    flags = ["--use-fake-ui-for-media-stream"]
    if microphone:
        flags += [
            "--use-fake-device-for-media-stream",
            f"--use-file-for-fake-audio-capture={microphone}",
        ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_browser("Chromium"),
            args=flags,
            ignore_default_args=["--mute-audio"],
            env=dict(env) if env else None,
        )
        yield browser.new_context(ignore_https_errors=True).new_page()


class Tether:
    """The way from a phone to its handset, which can be cut. The page opens `link`."""

    def __init__(self, link: str) -> None:
        url = urllib.parse.urlsplit(link)
        self._to = (url.hostname or "", url.port or 0)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.link = url._replace(netloc=f"127.0.0.1:{self._listener.getsockname()[1]}").geturl()
        self.is_cut = False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            ends = self._listener.accept()[0], socket.create_connection(self._to)
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source: socket.socket, sink: socket.socket) -> None:
        """A cut loses what is under way and tells neither end, as a radio link does."""
        with contextlib.suppress(OSError):
            while octets := source.recv(65536):
                if self.is_cut:
                    return
                sink.sendall(octets)
            sink.shutdown(socket.SHUT_WR)


@contextlib.contextmanager
def webkit(link: str) -> Iterator[Callable[..., Any]]:
    """WebKitGTK on a page, by its WebDriver. Yields a function that sends one command."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # Its own sandbox needs mounts that a test's namespace forbids, and it loads only our page.
    env = os.environ | {"WEBKIT_DISABLE_SANDBOX_THIS_IS_DANGEROUS": "1", "NO_AT_BRIDGE": "1"}
    command = ["xvfb-run", "-a", "dbus-run-session", "WebKitWebDriver", f"--port={port}"]
    quiet = subprocess.DEVNULL
    driver = subprocess.Popen(command, env=env, stdout=quiet, stderr=quiet, start_new_session=True)

    def post(path: str, **body: object) -> Any:
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/{path}", json.dumps(body).encode()
        )
        return json.load(urllib.request.urlopen(request, timeout=60))["value"]

    def is_listening() -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    try:
        until(is_listening, "WebKit's driver")
        wishes = {"alwaysMatch": {"acceptInsecureCerts": True}}
        session = post("session", capabilities=wishes)["sessionId"]
        post(f"session/{session}/url", url=link)
        yield lambda path, **body: post(f"session/{session}/{path}", **body)
    finally:
        os.killpg(driver.pid, signal.SIGTERM)
        driver.wait()


class Firefox:
    """Firefox, driven by its Marionette protocol, which Playwright does not speak."""

    def __init__(self, folder: Path, env: dict[str, str]) -> None:
        self._profile, self._env = folder / "firefox", env

    def __enter__(self) -> "Firefox":
        self._profile.mkdir()
        lines = (
            f'user_pref("{key}", {json.dumps(value)});\n'
            for key, value in FIREFOX_PREFERENCES.items()
        )
        (self._profile / "user.js").write_text("".join(lines))
        command = [find_browser("Firefox"), "--headless", "--marionette"]
        command += ["--profile", str(self._profile)]
        quiet = subprocess.DEVNULL
        self._process = subprocess.Popen(command, env=self._env, stdout=quiet, stderr=quiet)
        port = self._profile / "MarionetteActivePort"
        until(lambda: port.exists() and port.read_text(), "Firefox's start")
        self._stream = socket.create_connection(("127.0.0.1", int(port.read_text()))).makefile(
            "rwb"
        )
        self._receive()
        self.ask("NewSession", acceptInsecureCerts=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()

    def _receive(self) -> Any:
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def ask(self, command: str, **arguments: object) -> Any:
        text = json.dumps([0, 0, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(text), text))
        self._stream.flush()
        _, _, error, result = self._receive()
        if error:
            raise RuntimeError(error["message"])
        return result

    def click(self, selector: str) -> None:
        [element] = self.ask("FindElement", using="css selector", value=selector)["value"].values()
        self.ask("ElementClick", id=element)


def main() -> None:
    """Exit with the remedy for each browser that is missing."""
    remedies = []
    for browser in BROWSERS:
        try:
            find_browser(browser)
        except FileNotFoundError as error:
            remedies.append(str(error))
    sys.exit("\n".join(remedies) or None)


if __name__ == "__main__":
    main()
