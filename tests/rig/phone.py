"""Mouth-to-ear delay and speech quality when a browser is one end's headset."""

import contextlib
import os
import statistics
import tempfile
import time
from pathlib import Path

from .air import Air
from .browsers import Firefox, chromium, links
from .handset import FLEET, Fleet, Handset, until
from .isolation import prepare
from .sound import Sound, SoundCard, score, speech


def trial(binary: Path, folder: Path, browser: str | None, is_talker: bool) -> tuple[Sound, Sound]:
    """Alice has the browser, or with none a sound card. Returns what was said and heard."""
    with SoundCard(folder) as card, Air(0) as air, contextlib.ExitStack() as stack:
        fleet = Fleet(binary, folder, FLEET)
        bob = Handset(air, None, fleet, "bob", "--no-tones", env=card.env)
        flags = ("--no-tones", "--web", "127.0.0.1:0")
        alice = Handset(air, None, fleet, "alice", *flags, env=None if browser else card.env)
        link = links(alice, binary)["https"]
        if browser == "chromium":
            page = stack.enter_context(chromium(card.env))
            page.goto(link)
            page.click("#headset")
        elif browser:
            firefox = stack.enter_context(Firefox(folder, card.env))
            firefox.ask("Navigate", url=link)
            firefox.click("#headset")
        until(lambda: alice.status()["devices"]["speaker"] and alice.events("presence"))
        time.sleep(3)
        (alice if is_talker else bob).talk()
        time.sleep(2)
        card.speak(speech(folder))
        time.sleep(0.7)
        return card.tape()


def main() -> None:
    parser = prepare(__doc__)
    parser.add_argument("--runs", type=int, default=3, help="each figure is their median")
    options = parser.parse_args()
    with contextlib.suppress(PermissionError):
        os.nice(-19)
    print("| Headset | It talks | It listens |\n|---|---|---|")
    for browser in (None, "chromium", "firefox"):
        cells = []
        for is_talker in (True, False):
            scores = []
            for _ in range(options.runs):
                with tempfile.TemporaryDirectory() as folder:
                    scores.append(score(*trial(options.binary, Path(folder), browser, is_talker)))
            delay_ms = statistics.median(one.delay_ms for one in scores)
            cells.append(f"{delay_ms:.0f} ms, {statistics.median(one.pesq for one in scores):.2f}")
        print(f"| {browser or 'a sound card'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
