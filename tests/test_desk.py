"""The web console at an incident: a crowded map, many alerts, and an offline base map."""

import itertools
import random
import time
import urllib.request

from playwright.sync_api import expect

from conftest import BINARY, DESK, members
from rig.browsers import chromium, links
from rig.handset import until

SCREENS = [(1280, 760), (390, 750), (320, 480), (750, 340)]
BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"
expect.set_options(timeout=30_000)


def desk_with(site, *flags):
    desk = site.start(None, "desk", "--web", "127.0.0.1:0", "--position", "47,8", *flags)
    return desk, links(desk, BINARY)["http"]


def overlap(a, b):
    return all(
        a[low] < b[high] - 1 and b[low] < a[high] - 1
        for low, high in (("left", "right"), ("top", "bottom"))
    )


def test_with_25_people_and_four_alerts_no_label_collides_and_no_button_leaves_the_screen(field):
    users, dice = [f"u{number}" for number in range(25)], random.Random(1)
    site = field(
        0, DESK + "".join(members(user) + f'alias = "Rescuer {user[1:]}"\n' for user in users)
    )
    desk, link = desk_with(site)
    places = (f"{47 + dice.gauss(0, 0.001)},{8 + dice.gauss(0, 0.001)}" for _ in users)
    team = [site.start(None, user, "--position", next(places)) for user in users]
    for handset in team[:4]:
        desk.expect("alert", handset.send("alert"), user=handset.user)
    with chromium() as page:
        page.goto(link)
        expect(page.locator("#people .item:not(.heading)")).to_have_count(25)
        for width, height in SCREENS:
            page.set_viewport_size({"width": width, "height": height})
            page.locator("[data-opens=places]").dispatch_event("click")
            expect(page.locator("#plot text.alerting")).to_have_count(4)
            for name in ("#talk", "#emergency", "#alert-count"):
                expect(page.locator(name)).to_be_in_viewport(ratio=1)
            labels = page.locator("#plot text").evaluate_all(BOXES)
            assert not any(overlap(a, b) for a, b in itertools.combinations(labels, 2))
        page.set_viewport_size({"width": 1280, "height": 760})
        for alert in page.locator("#banners .item").all():
            expect(alert).to_be_in_viewport(ratio=1)
        page.get_by_role("button", name="MGRS").click()
        first = page.locator("#banners .item").first
        first.get_by_text("Copy").click()
        expect(page.locator("#message")).to_contain_text("Copied: 32T MT 2")
        expect(page.locator("#message")).to_be_hidden()
        page.fill("#search", "rescuer 17")
        expect(page.locator("#people .item:not(.heading)")).to_have_count(5)


def test_the_talk_button_says_queued_overridden_and_denied_and_texts_stay_text(field, wav):
    site = field(0, DESK)
    desk, link = desk_with(site, "--speaker", "heard.wav", "--mic", wav)
    with chromium() as page:
        page.goto(link)
        expect(page.locator("#hint")).to_contain_text("NOBODY HEARS YOU")
        alice = site.start(None, "alice", "--mic", wav)
        alice.expect("presence", user="desk")
        alice.send("text", text="<img src=x onerror=boom()>")
        expect(page.locator("#texts")).to_contain_text(
            "<img src=x onerror=boom()>NEW · Engine 1 to Fire"
        )
        page.fill("#text", "Stay there")
        page.press("#text", "Enter")
        alice.expect("text", text="Stay there", group="fireground")
        page.click("[data-opens=me]")
        page.get_by_role("button", name="on scene").click()
        alice.expect("user-status", user="desk", status="on scene")
        alice.talk()
        page.hover("#talk")
        page.mouse.down()
        expect(page.locator("#state")).to_have_text("Queued")
        alice.send("release")
        expect(page.locator("#state")).to_have_text("Talking")
        alice.talk(call_type="emergency")
        expect(page.locator("#state")).to_have_text("Overridden")
        page.mouse.up()
        alice.send("release")
        page.click("[data-opens=replay]")
        page.locator("#heard").get_by_text("Play").last.click()
        page.hover("#talk")
        alice.send("call", user="desk")
        desk.expect("private-call-started")
        desk.expect("private-call-ended", alice.send("hang-up"))
        page.mouse.down()
        expect(page.locator("#talk")).to_contain_text("DeniedThe call has ended")
        assert page.locator("img").count() == 0


def test_the_list_of_200_people_is_searched_and_keeps_an_alert_first(field):
    site = field(0, DESK)
    desk, link = desk_with(site)
    desk.expect("alert", site.start(None, "alice", "--position", "47.001,8").send("alert"))
    # Two cores cannot run 200 handsets, so the page is given copies of one.
    multiply = """
        const parse = JSON.parse;
        JSON.parse = (text) => {
          const line = parse(text), people = line.view?.people, one = people?.[0];
          for (let n = 1; one && n < 200; n++)
            people.push({ ...one, user: `u${n}`, alias: `Crew ${n}`, look: "plain" });
          return line;
        };"""
    with chromium() as page:
        page.add_init_script(multiply)
        page.goto(link)
        people = page.locator("#people .item:not(.heading)")
        expect(people).to_have_count(200)
        expect(people.first).to_contain_text("Engine 1")
        expect(people.last).to_contain_text("Crew 199")
        page.fill("#search", "crew 173")
        expect(people).to_contain_text(["Engine 1", "Crew 173"])
        expect(people).to_have_count(2)
        expect(page.locator("#talk")).to_be_in_viewport(ratio=1)


def test_the_map_has_a_scale_tracks_and_old_positions_and_the_tracks_export(field):
    desk, link = desk_with(field(0, DESK))
    for step in (1, 2):
        desk.send("position", lat=47 + step / 1000, lon=8)
        until(lambda step=step: len(desk.ask("tracks")["tracks"][0]["points"]) >= step)
    # A test cannot wait five minutes, so the page is told that its own position is old.
    grow_old = """
        const parse = JSON.parse;
        JSON.parse = (text) => {
          const line = parse(text);
          line.view?.marks.forEach((mark) => (mark.is_old = true));
          return line;
        };"""
    with chromium() as page:
        asked = []
        page.on("websocket", lambda socket: socket.on("framesent", lambda text: asked.append(text)))
        page.add_init_script(grow_old)
        page.goto(link)
        expect(page.locator(".leaflet-control-scale")).to_contain_text(" m")
        expect(page.locator("#plot text.old")).to_contain_text("You")
        for count in (1, 0, 1):
            expect(page.locator("#plot path.track")).to_have_count(count)
            page.get_by_role("button", name="Tracks").click()
        # Long tracks would hold up a phone's sound on the socket.
        assert not any("tracks" in text for text in asked)
    assert b'lat="47.002' in urllib.request.urlopen(link + "tracks.gpx").read()


def test_the_page_warns_of_a_gateway_runs_an_echo_test_and_signs_in_by_alias(field, wav):
    site = field(0, DESK + 'alias = "Control"\n' + members("gate") + 'rights = ["gateway"]\n')
    desk, link = desk_with(site, "--mic", wav)
    site.start(None, "gate", "--gateway", "fireground=239.192.41.1:38801")
    with chromium() as page:
        page.goto(link)
        expect(page.locator("#banners")).to_contain_text("Fireground 1 is not private")
        page.click("[data-opens=me]")
        page.get_by_role("button", name="Echo test").click()
        expect(page.locator("#message")).to_contain_text("The level is right")
        desk.send("sign-out")
        expect(page.locator("#profile option")).to_have_text(["Control"])
        desk.expect("signed-out")
        since = time.monotonic()
        page.get_by_role("button", name="Sign in", exact=True).click()
        desk.expect("signed-in", since)


def test_ages_run_and_a_page_that_loses_its_handset_says_so(field):
    site = field(0, DESK)
    desk, link = desk_with(site)
    desk.expect("alert", site.start(None, "alice", "--position", "47.001,8").send("alert"))
    with chromium() as page:
        page.goto(link)
        page.get_by_role("button", name="MGRS").click()
        page.reload()
        expect(page.locator("#banners")).to_contain_text("32T MT")
        age = page.locator("#banners .fact", has_text="raised")
        expect(age).not_to_have_text(age.text_content())
        desk.stop()
        expect(page.locator("#state")).to_have_text("Not connected")
        # A click or a key shows the last view again, but only while the connection lasts.
        page.fill("#search", "engine")
        page.wait_for_timeout(50)
        assert page.locator("#state").text_content() == "Not connected"
        assert page.locator("#path").text_content() == "Reconnecting…"
