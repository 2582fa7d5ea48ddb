"""A screen shows what is true, a tap acts on what the finger saw, and nothing is out of view."""

import re
import time

import pytest
from playwright.sync_api import expect

from conftest import BINARY, DESK, members
from rig.browsers import Tether, chromium, links, webkit
from rig.handset import until

PHONE = {"width": 360, "height": 700}
WEB = ("--web", "127.0.0.1:0")
expect.set_options(timeout=30_000)


def opened(page, handset, size=None):
    """Opens a handset's page through a tether, which it returns."""
    tether = Tether(links(handset, BINARY)["http"])
    page.set_viewport_size(size or {"width": 1280, "height": 760})
    page.goto(tether.link)
    expect(page.locator("#target")).not_to_be_empty()
    return tether


def hold(page, selector):
    page.hover(selector)
    page.mouse.down()


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


SMALL_TARGETS = """() =>
  [...document.querySelectorAll("button, a, select, input:not([type=checkbox])")]
  .map((one) => [one.outerHTML.slice(0, 60), one.getBoundingClientRect()])
  .filter(([, box]) => box.width && Math.min(box.width, box.height) < 48).map(([name]) => name)"""
RED = """() => [...document.querySelectorAll("body *:not(#emergency)")].filter((one) => {
  const style = getComputedStyle(one);
  const isRed = (colour) => ((r, g, b) => r > 150 && g < 130 && b < 140)(...colour.match(/\\d+/g));
  return one.offsetWidth && [style.color, style.backgroundColor, style.borderLeftColor].some(isRed);
}).map((one) => one.outerHTML.slice(0, 60))"""


def test_every_tab_of_a_phone_has_big_targets_both_buttons_and_no_red_without_an_emergency(field):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB), site.start(None, "bob")
    bob.send("text", user="alice", text="Where are you?")
    alice.send("text", user="chief", text="Nobody gets this")
    with chromium() as page:
        opened(page, alice, PHONE)
        expect(page.locator("#unread")).to_have_text("1")
        assert page.evaluate("now.scrollHeight <= now.clientHeight")
        for tab in page.locator("nav button").all():
            tab.click()
            assert (page.evaluate(SMALL_TARGETS), page.evaluate(RED)) == ([], [])
            for name in ("#talk", "#talk-to", "#emergency"):
                expect(page.locator(name)).to_be_in_viewport(ratio=1)
            assert not {"floor", "loss"} & set(page.inner_text("body").lower().split())
        expect(page.locator("#unread")).to_be_empty()


def test_without_a_microphone_the_button_says_so_and_a_reload_brings_sound_and_position_back(
    field, wav
):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB), site.start(None, "bob", "--speaker", "bob.wav")
    with chromium(microphone=wav) as page:
        page.context.grant_permissions(["geolocation", "microphone"])
        page.context.set_geolocation({"latitude": 47, "longitude": 8})
        opened(page, alice, PHONE)
        hold(page, "#talk")
        expect(page.locator("#state")).to_have_text("NO MICROPHONE")
        assert "heard by" not in page.inner_text("#talk")
        page.mouse.up()
        page.click("#headset")
        page.click("#locate")
        bob.expect("location", user="alice")
        alice.expect("headset", on=True)
        since = time.monotonic()
        page.reload()
        page.context.set_geolocation({"latitude": 47.02, "longitude": 8})
        alice.expect("headset", since, on=True)
        until(lambda: alice.status()["location"]["lat"] == 47.02)
        refuse = "navigator.mediaDevices.getUserMedia = () => Promise.reject(new Error('no'));"
        refuse += "navigator.geolocation.watchPosition = (_, fail) => fail({});"
        refuse += "navigator.geolocation.getCurrentPosition = () => {};"
        page.add_init_script(refuse)
        page.reload()
        for words in ("NO SOUND ON THIS PAGE", "YOUR POSITION IS NOT UPDATING"):
            expect(page.locator("#banners")).to_contain_text(words)


def test_an_alert_that_is_raised_as_the_link_drops_says_so_and_goes_on_reconnection(field):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB), site.start(None, "bob")
    with chromium() as page:
        tether = opened(page, alice, PHONE)
        tether.is_cut = True
        hold(page, "#emergency")
        expect(page.locator("#banners")).to_contain_text("YOUR EMERGENCY IS NOT SENT YET")
        page.mouse.up()
        assert not bob.events("alert")
        tether.is_cut = False
        bob.expect("alert", user="alice")
        expect(page.locator("#emergency")).to_have_text("Hold for EMERGENCY")
        page.get_by_role("button", name="Cancel my emergency").dblclick()
        assert alice.status()["emergency"]
        page.click("#yes")
        bob.expect("alert-cancelled")


def test_a_private_call_is_in_view_and_its_end_during_a_drop_sends_no_words_to_the_group(
    field, wav
):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB, "--mic", wav), site.start(None, "bob")
    with chromium() as page:
        tether = opened(page, alice, PHONE)
        page.click("[data-opens=lists]")
        page.click("#people .item:has-text('Engine 2')")
        page.get_by_role("button", name="Call", exact=True).click()
        expect(page.locator("#talk-to")).to_have_text("Private call with Engine 2")
        expect(page.get_by_role("button", name="Hang up")).to_be_in_viewport(ratio=1)
        hold(page, "#talk")
        bob.expect("talker", group=None)
        tether.is_cut = True
        expect(page.locator("#banners")).to_contain_text("Your last words were cut off")
        page.mouse.up()
        alice.expect("private-call-ended", bob.send("hang-up"))
        time.sleep(2.5)
        tether.is_cut = False
        expect(page.locator("#banners")).to_contain_text("Your private call has ended")
        hold(page, "#talk")
        expect(page.locator("#state")).to_have_text("Denied")
        page.mouse.up()
        assert not alice.events("floor-granted", group="fireground")
        hold(page, "#talk")
        bob.expect("talker", group="fireground")


def test_an_alert_outlasts_its_tab_and_the_mayday_is_not_refused_for_a_call_that_ended(field, wav):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB, "--mic", wav), site.start(None, "bob")
    with chromium() as page:
        tether = opened(page, alice, PHONE)
        alice.send("call", user="bob")
        expect(page.locator("#talk-to")).to_contain_text("Private call")
        hold(page, "#talk")
        bob.expect("talker")
        tether.is_cut = True
        page.mouse.up()
        expect(page.locator("#banners")).to_contain_text("Your last words were cut off")
        alice.expect("private-call-ended", bob.send("hang-up"))
        hold(page, "#emergency")
        expect(page.locator("#emergency")).to_have_text("NOT SENT YET")
        page.mouse.up()
        tether.is_cut = False
        expect(page.locator("#banners")).to_contain_text("Cancel my emergency")
        hold(page, "#talk")
        bob.expect("talker", group="fireground", call_type="emergency")
        page.mouse.up()
        bob.expect("alert-cancelled", alice.send("cancel-alert"))
        tether.is_cut = True
        hold(page, "#emergency")
        expect(page.locator("#emergency")).to_have_text("NOT SENT YET")
        again, since = page.context.new_page(), time.monotonic()
        page.close()
        tether.is_cut = False
        again.goto(tether.link)
        bob.expect("alert", since, user="alice")


def test_only_the_texts_that_were_in_view_are_read(field):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB), site.start(None, "bob")
    with chromium() as page:
        opened(page, alice, PHONE)
        for number in range(10):
            bob.send("text", text=f"{number} " + "word " * 30)
        expect(page.locator("#unread")).to_have_text("10")
        page.click("[data-opens=writing]")
        page.wait_for_timeout(300)
        page.click("[data-opens=now]")
        expect(page.locator("#unread")).to_have_text(re.compile("^[6-9]$"))


def test_a_double_tap_answers_one_casualty_and_sends_one_text_and_a_second_finger_ends_no_turn(
    field,
):
    site = field(0, members("dan"))
    alice = site.start(None, "alice", *WEB)
    bob, dan = site.start(None, "bob"), site.start(None, "dan")
    with chromium() as page:
        opened(page, alice, PHONE)
        page.click("[data-opens=writing]")
        page.fill("#text", "x" * 9000)
        page.click("#send")
        expect(page.locator("#text-note")).to_contain_text("Too long by 8500")
        page.fill("#text", "Once")
        page.evaluate("send.click(), send.click()")
        bob.expect("text", text="Once")
        page.click("[data-opens=now]")
        touch = page.context.new_cdp_session(page)
        x, y = middle(page.locator("#talk"))
        thumb, other = {"x": x - 50, "y": y, "id": 1}, {"x": x + 50, "y": y, "id": 2}
        for kind, fingers in (("Start", [thumb]), ("Start", [thumb, other]), ("End", [other])):
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
        alice.expect("floor-granted")
        time.sleep(0.5)
        assert alice.status()["floor"]["state"] == "granted"
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        alice.expect("floor-released")
        for casualty in (bob, dan):
            casualty.send("alert")
        answers = page.get_by_role("button", name="Answer")
        expect(answers).to_have_count(2)
        time.sleep(1)
        place = middle(answers.first)
        page.mouse.click(*place)
        expect(answers).to_have_count(1, timeout=400)
        page.mouse.click(*place)
        expect(page.locator("#message")).to_contain_text("The screen has just changed")
        assert len(alice.events("alert-answer-sent")) == len(alice.events("text-sent")) == 1


@pytest.mark.parametrize(("agent", "cancels_echo"), [("iPhone", True), ("X11; Linux", False)])
def test_a_phone_asks_for_its_loudspeaker_and_a_headsets_button_starts_and_ends_a_turn(
    field, wav, agent, cancels_echo
):
    alice = field(0).start(None, "alice", *WEB)
    with chromium(microphone=wav) as page:
        page.add_init_script(
            f"""Object.defineProperty(navigator, "userAgent", {{ value: "{agent}" }});
            const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
            navigator.mediaDevices.getUserMedia = (it) => ask((window.asked = it));
            window.keys = {{}};
            navigator.mediaSession.setActionHandler = (name, handler) => (keys[name] = handler);"""
        )
        opened(page, alice, PHONE)
        page.click("#headset")
        alice.expect("headset", on=True)
        assert page.evaluate("asked.audio.echoCancellation") is cancels_echo
        page.evaluate("keys.pause()")
        alice.expect("floor-granted")
        time.sleep(2)
        assert not alice.events("floor-released")
        page.evaluate("keys.pause()")
        alice.expect("floor-released")


SEARCH = """[groups.north]\nalias = "Search (north)"\n[groups.south]\nalias = "Search (south)"
[users.desk]\ngroups = ["north", "south"]\nparticipant-type = "dispatcher"
[users.soren]\ngroups = ["north", "south"]\nalias = "Søren"
[users.ada]\ngroups = ["north"]\nalias = "Ada"
[users.eli]\ngroups = ["north"]\nalias = "Eli"\n"""


def test_the_desk_names_who_lacks_a_text_keeps_a_drafts_addressee_and_finds_people(field):
    site = field(0, SEARCH)
    desk = site.start(None, "desk", *WEB)
    soren, ada = site.start(None, "soren"), site.start(None, "ada", "--position", "47,8")
    with chromium() as page:
        opened(page, desk)
        page.fill("#text", "North only")
        page.locator("#groups .item", has_text="south").get_by_text("Talk here").click()
        expect(page.locator("#target")).to_have_text("Search (south)")
        page.click("#send")
        ada.expect("text", group="north")
        expect(page.locator("#texts")).to_contain_text("NOT YET TO Eli")
        page.fill("#search", "soren")
        people = page.locator("#people .item:not(.heading)")
        expect(people).to_contain_text(["Søren"])
        for group, heading in (("south", "Search (north) (1)"), ("north", "In none of these")):
            people.get_by_role("button", name=f"Search ({group})").click()
            expect(page.locator("#people .heading")).to_contain_text(heading)
        assert not any(group["affiliated"] for group in soren.status()["groups"])
        page.mouse.click(*middle(page.locator("#plot path.leaflet-interactive")))
        expect(page.locator("#people .chosen")).to_contain_text("Ada")


def test_a_question_goes_with_its_alert_or_by_escape(field):
    site = field(0, DESK)
    desk, alice = site.start(None, "desk", *WEB), site.start(None, "alice")
    alice.send("alert")
    with chromium() as page:
        opened(page, desk)
        for end in (lambda: page.keyboard.press("Escape"), lambda: alice.send("alert")):
            page.get_by_role("button", name="Cancel it").click()
            expect(page.locator("#question")).to_be_visible()
            end()
            expect(page.locator("#question")).to_be_hidden()
        assert alice.status()["emergency"]


def test_a_mouse_can_proceed_without_those_who_are_missing(field):
    waits = 'acknowledge = { required = ["eli"], timeout = "never" }\n[groups.south]'
    site = field(0, SEARCH.replace("[groups.south]", waits))
    desk, ada = site.start(None, "desk", *WEB), site.start(None, "ada")
    with chromium() as page:
        opened(page, desk)
        hold(page, "#talk")
        expect(page.locator("#state")).to_have_text("Waiting")
        page.mouse.up()
        page.get_by_role("button", name="Proceed at my next press").click()
        hold(page, "#talk")
        ada.expect("talker", user="desk")


def test_a_sign_out_clears_the_page_and_only_the_page_that_signs_in_follows_the_next_user(field):
    site = field(0, members("dan"))
    site.fleet.run("install", "bundles/dan.bundle", "--state-dir", site.fleet.state("alice"))
    shared = site.start(None, "alice", *WEB, "--user", "alice", "--position", "47,8")
    bob = site.start(None, "bob")
    with chromium() as page:
        link = links(shared, BINARY)["http"]
        phone = page.context.new_page()
        for one in (page, phone):
            one.goto(link)
        bob.send("text", user="alice", text="Quillfeather")
        expect(page.locator("#texts")).to_contain_text("Quillfeather")
        page.fill("#text", "A draft")
        page.click("[data-opens=me]")
        page.get_by_role("button", name="Sign out").first.click()
        assert shared.status()["user"]
        page.click("#yes")
        page.select_option("#profile", "dan")
        page.get_by_role("button", name="Sign in", exact=True).click()
        shared.expect("text", bob.send("text", user="dan", text="For Dan"))
        expect(page.locator("#texts")).to_contain_text("For Dan")
        assert "Quillfeather" not in page.content() and not page.input_value("#text")
        expect(phone.locator("body")).to_contain_text("Someone else is signed in")
        assert page.url == links(shared, BINARY)["http"] != link


def test_webkit_shows_the_page_talks_and_raises_an_alert(field, wav):
    site = field(0)
    alice, bob = site.start(None, "alice", *WEB, "--mic", wav), site.start(None, "bob")
    with webkit(links(alice, BINARY)["https"]) as send:

        def value(script):
            return send("execute/sync", script=f"return {script}", args=[])

        send("window/rect", width=500, height=800)
        until(lambda: value("target.textContent") == "Fireground 1")
        for name, event in (("#talk", "talker"), ("#emergency", "alert")):
            button = send("element", using="css selector", value=name)
            steps = [{"type": "pointerMove", "origin": button, "x": 0, "y": 0}]
            steps += [{"type": "pointerDown", "button": 0}, {"type": "pause", "duration": 1500}]
            steps += [{"type": "pointerUp", "button": 0}]
            send("actions", actions=[{"type": "pointer", "id": "finger", "actions": steps}])
            bob.expect(event, user="alice")
        until(lambda: "YOUR EMERGENCY" in value("banners.textContent"))
        assert value(f"({SMALL_TARGETS})()") == []
