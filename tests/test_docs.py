"""The manual's commands and examples work, and its references leave nothing out."""

import json
import os
import re
import shlex
import shutil
import sys

from conftest import BINARY, ROOT, output
from rig.air import Air
from rig.handset import FLEET, PASSPHRASES, Control, Fleet, Handset, until

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ENV = PASSPHRASES | {"PATH": f"{BINARY.parent}:{os.environ['PATH']}"}
# What the guide's reader does on their phone, which is a third host.
PHONE = """
import pathlib, sys
from rig.browsers import chromium
with chromium(microphone=pathlib.Path(sys.argv[2])) as page:
    page.context.grant_permissions(["microphone"])
    page.goto(sys.argv[1])
    page.get_by_text("Talk and listen here").click()
    page.get_by_role("button", name="Talk and listen here", pressed=True).wait_for()
    page.hover("#talk")
    page.mouse.down()
    page.get_by_text("Talking", exact=True).wait_for()
    page.wait_for_timeout(2000)
    page.mouse.up()
"""


def blocks(language, *pages):
    fenced = rf"^```{language}\n(.*?)^```"
    return [b for page in pages or PAGES for b in re.findall(fenced, page.read_text(), re.M | re.S)]


def source(*patterns):
    return "".join(path.read_text() for pattern in patterns for path in ROOT.glob(pattern))


def test_every_command_is_one_that_the_program_knows(folder):
    lines = [line for block in blocks("sh") for line in block.splitlines()]
    for block in blocks("sh"):
        output("bash", "-n", "-c", block)
    ours = [re.match(r"(?:sudo (?:-u \w+ )?)?talkaround ([^>]*)", line) for line in lines]
    assert sum(map(bool, ours)) > 30
    for command in filter(None, ours):
        output(BINARY, *shlex.split(command[1], comments=True), "--help")
    usage = output(ROOT / "dev")
    for verb, table in re.findall(r"\./dev (\w+)(?: ([a-z]+)\b)?", source("*.md", "docs/*.md")):
        assert f"./dev {verb}" in usage and table in usage, (verb, table)


def test_the_first_guide_takes_two_machines_to_a_call_from_a_phone(folder, wav):
    _, _, fleet, on_bobs, on_alices, link, _ = blocks("sh", ROOT / "docs/start.md")
    homes = {user: folder / user for user in ("alice", "bob")}
    envs = {user: os.environ | ENV | {"HOME": str(home)} for user, home in homes.items()}
    for home in homes.values():
        home.mkdir()
    output("bash", "-ec", fleet, env=envs["alice"], cwd=homes["alice"])
    for name in ("bundles/bob.bundle", "fleet/authority.pub"):
        shutil.copy(homes["alice"] / name, homes["bob"])
    with Air(3) as air:

        def start(host, user, script):
            script = script.replace("talkaround run", "exec talkaround run")
            air.spawn(host, ["bash", "-ec", script], env=envs[user], cwd=homes[user])
            return Control(homes[user] / ".local/state/talkaround/control.sock")

        bob, alice = start(0, "bob", on_bobs), start(1, "alice", on_alices)
        until((homes["alice"] / ".local/state/talkaround/web-link").exists)
        shown = output(*air.on(1), "bash", "-ec", link, env=envs["alice"])
        phone = [*air.on(2), sys.executable, "-c", PHONE, re.search(r"https://\S+", shown)[0], wav]
        # Chromium drops a page that is loading when an address appears, as IPv6's does after 1-2 s.
        until(lambda: "fe80" in output(*air.on(2), "ip", "-6", "addr", "show", "-tentative"))
        output(*phone, cwd=ROOT / "tests")
        alice.expect("headset", on=True)
        bob.expect("talker", alias="Alice")
        assert bob.expect("talker-ended", user="alice")["packets"] > 20


def test_the_administrators_guide_works_from_top_to_bottom(folder):
    with Air(0) as air:
        for block in blocks("sh", ROOT / "docs/administration.md"):
            if "talkaround audit" in block:
                for user in ("chief", "rescue4"):
                    flags = ["--interface", "lo", "--mic", "none", "--speaker", "none"]
                    handset = air.spawn(None, [BINARY, "run", "--state-dir", user, *flags])
                    Control(folder / user / "control.sock").talk()
                    handset.terminate()
                    handset.wait()
            output("bash", "-ec", block, env=os.environ | ENV)
    assert "floor-granted" in (folder / "log.csv").read_text()
    assert (folder / "medic/medic.profile").exists()


def test_every_example_file_loads_and_the_control_example_is_true(folder):
    fleet = Fleet(BINARY, folder, FLEET.replace("fireground", "team"))
    examples = {block.split()[1]: block for block in blocks("toml")}
    assert len(examples) == len(blocks("toml")) == 3
    for name, text in examples.items():
        (folder / name).write_text(text)
    output(BINARY, "sim", "scenario.toml")
    packaged = re.sub(r"^# ([\w-]+ = )", r"\1", source("packaging/config.toml"), flags=re.M)
    (folder / "packaged.toml").write_text(packaged)
    for name in ("config.toml", "packaged.toml"):
        assert "no profile" in fleet.run("doctor", "--config", name, check=False).stdout
    with Air(0) as air:
        alice = Handset(air, None, fleet, "alice")
        command, reply, event = map(json.loads, blocks("json")[0].splitlines())
        assert reply.items() <= alice.ask(**command).items()
        assert event.items() <= alice.expect(event["event"]).items()
    fleet.issue(examples["fleet.toml"])


def test_the_references_name_every_command_event_field_and_key():
    def missing(page, names):
        assert len(names) > 15
        quoted = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text()))
        return set(names) - set(re.findall(r"[\w-]+", quoted))

    api = source("node/protocol/src/api/[!a]*.rs")  # The audit log is no part of the interface.
    for kind in ("Command", "Event"):
        body = re.search(rf"pub enum {kind} {{(.*?)^}}", api, re.M | re.S)[1]
        names = re.findall(r"^    ([A-Z]\w+)", body, re.M)
        kebab = [re.sub(r"(?<=.)([A-Z])", r"-\1", name).lower() for name in names]
        assert missing("control.md", kebab) <= {"unknown"}
        # Flattened fields have no name of their own.
        fields = re.findall(r"^(?<!flatten\)\]\n)        (\w+):", body, re.M)
        assert not missing("control.md", fields)
    assert not missing("control.md", re.findall(r"^(?<!flatten\)\]\n)    pub (\w+):", api, re.M))
    for page, shape in (
        ("fleet-file.md", "provisioning/src/fleet"),
        ("simulator.md", "sim/src/scenario"),
    ):
        keys = re.findall(r"[ {]([a-z]\w*): [A-Za-z]", source(f"{shape}/file.rs"))
        assert not missing(page, [key.replace("_", "-") for key in keys])


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                slugs = (
                    re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
                )
                assert anchor in slugs, anchor


def test_every_requirement_has_a_row_whose_tests_exist():
    rows = re.findall(r"^\| ([A-Z]{3}-\d+) \|.*\|(.*)\|.*\|$", source("docs/conformance.md"), re.M)
    counts = {"OFF": 7, "FLR": 8, "GRP": 8, "ACK": 7, "PRV": 5, "EMG": 10, "LOC": 5, "AUD": 6}
    wanted = [f"{kind}-{n + 1}" for kind, count in counts.items() for n in range(count)]
    assert [requirement for requirement, _ in rows] == wanted
    tests = source("tests/test_*.py", "sim/tests/*/*.rs", "provisioning/tests/*.rs")
    for requirement, cell in rows:
        names = re.findall(r"`(\w+)`", cell)
        assert names and all(f" {name}(" in tests for name in names), requirement
