"""Takes commands from the manual, so that the scenes run what a reader would type."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent.parent / "docs"


def commands(page: str, heading: str) -> list[str]:
    """The lines of the first shell block under a heading."""
    section = re.split(rf"^#+ {re.escape(heading)}\n", (DOCS / page).read_text(), flags=re.M)[1]
    block: str = re.findall(r"^```sh\n(.*?)^```", section, re.M | re.S)[0]
    return block.splitlines()
