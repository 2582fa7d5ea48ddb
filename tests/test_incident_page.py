"""The page of who said what, from real handsets' logs, in Chromium."""

import json
import time

from playwright.sync_api import expect

from conftest import members
from rig.browsers import chromium
from rig.handset import until

HOSTILE = "<img src=x onerror=alert(1)> & co"
FLEET = "[audit]\nrecord-speech = true\n" + members("dan") + 'alias = "<b>Dan</b>"\n'


def say(talker, listeners, **arguments):
    pressed = talker.talk(**arguments)
    time.sleep(1)
    talker.send("release")
    for listener in listeners:
        listener.expect("talker-ended", pressed, user=talker.user)


def test_each_burst_alert_and_text_has_one_row_that_plays_and_filters(field, folder, wav):
    site = field(3, FLEET)
    team = site.team("alice", "dan", "chief", flags=("--mic", wav, "--position", "47.5,8.25"))
    alice, dan, chief = team
    say(alice, [dan, chief])
    say(alice, [dan, chief])
    dan.send("text", text=HOSTILE)
    until(lambda: len(dan.events("text-delivered")) == 2)
    alice.expect("private-call-started", chief.send("call", user="alice"))
    say(chief, [alice])
    alice.expect("private-call-ended", chief.send("hang-up"))
    chief.send("select", group="command")
    say(chief, [])
    raised = dan.send("alert")
    alice.expect("alert", raised), chief.expect("alert", raised)
    dan.expect("alert-answered", chief.send("answer-alert", user="dan"))
    for handset in team:
        handset.stop()
    site.fleet.audit("--html", "alice", "dan", "chief")

    with chromium() as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url.split(":")[0]))
        page.goto((folder / "incident.html").as_uri())

        def shown():
            rows = page.locator("tr.item:visible").all()
            return [row.locator("td").all_inner_texts()[1:] for row in rows]

        rows = shown()
        assert [(who, to, what.split(",")[0], reached) for who, to, what, _, reached in rows] == [
            ("Engine 1", "Fireground 1", "Speech", "Battalion Chief, <b>Dan</b>"),
            ("Engine 1", "Fireground 1", "Speech", "Battalion Chief, <b>Dan</b>"),
            ("<b>Dan</b>", "Fireground 1", HOSTILE, "Engine 1, Battalion Chief"),
            ("Battalion Chief", "Engine 1, in private", "Speech", "Engine 1"),
            ("Battalion Chief", "Command", "Speech", "Nobody in these logs"),
            ("<b>Dan</b>", "Fireground 1", "Emergency alert", "Engine 1, Battalion Chief"),
            ("Battalion Chief", "Fireground 1", "Answered the alert of <b>Dan</b>", "<b>Dan</b>"),
        ]
        assert rows[0][3] == rows[5][3] == "47.50000, 8.25000"
        expect(page.locator("audio")).to_have_count(4)
        page.locator("audio").first.evaluate("audio => { audio.muted = true; audio.play(); }")
        until(lambda: page.locator("audio").first.evaluate("audio => audio.ended"))
        assert 0.8 < page.locator("audio").first.evaluate("audio => audio.currentTime") < 3

        for player in page.locator("audio").all()[:2]:
            player.evaluate("audio => { audio.muted = audio.loop = true; return audio.play(); }")
        paused = page.locator("audio").evaluate_all("all => all.map(audio => audio.paused)")
        assert paused == [True, False, True, True]

        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        expect(page.locator("svg .mark title")).to_contain_text("Alert of <b>Dan</b>")

        page.select_option("#person", label="Engine 1")
        assert shown() == [rows[0], rows[1], rows[3]]
        page.select_option("#person", label="All")
        page.check("#emergencies")
        assert shown() == rows[5:]
        page.uncheck("#emergencies")
        page.check("#unheard")
        assert shown() == [rows[4]]
        assert set(requested) <= {"file", "data"}


def test_markup_in_an_alias_stays_text_in_cells_menus_and_titles(field, folder, wav):
    alias = '"><script>&amp;'
    group = f"[groups.dogs]\nalias = '{alias}'\n"
    dan = f"[users.dan]\ngroups = ['dogs']\nalias = '{alias}'\n"
    site = field(0, f"[audit]\nrecord-speech = true\n{group}{dan}")
    handset = site.start(None, "dan", "--mic", wav)
    say(handset, [])
    handset.stop()
    site.fleet.audit("--html", "dan")
    with chromium() as page:
        page.goto((folder / "incident.html").as_uri())
        assert page.locator("tr.item td").all_inner_texts()[1:3] == [alias, alias]
        assert page.locator("option").all_text_contents() == ["All", alias, "All", alias]
        assert page.locator("audio").get_attribute("title") == f"Recorded at {alias}"
        assert page.locator("script").count() == page.locator("head script").count() == 1


def test_an_export_never_takes_a_log_for_its_output(field, folder):
    site = field(0)
    alice = site.start(None, "alice")
    alice.talk()
    alice.stop()
    before = {path: path.read_bytes() for path in folder.glob("alice/audit/*")}
    lines = site.fleet.audit("--json", "alice").stdout.splitlines()
    assert "floor-granted" in {json.loads(line)["event"] for line in lines}
    for words in (
        ["--csv", next(iter(before)), "alice"],
        ["--audio", "alice"],
        ["--json", "alise"],
    ):
        assert site.fleet.audit(*words, check=False).returncode
    assert {path: path.read_bytes() for path in folder.glob("alice/audit/*")} == before
    site.fleet.audit("alice", "--html", "page.html")
    assert "No speech was recorded" in (folder / "page.html").read_text()
