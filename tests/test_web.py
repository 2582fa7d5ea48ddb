"""The web console and the reports, in headless Chromium."""

import http.client
import urllib.parse

import pytest
from playwright.sync_api import expect, sync_playwright

from conftest import BINARY, DESK, ROOT, members, output
from rig.browsers import find_browser
from rig.handset import until

PHONE, LAPTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 760}
expect.set_options(timeout=30_000)


@pytest.fixture
def page(folder):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_browser("Chromium")).new_page()
        errors, page.requested = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: page.requested.append(request.url))
        yield page
        assert not errors


def serving(site, user, *flags):
    handset = site.start(None, user, "--web", "127.0.0.1:0", *flags)
    until((handset.state / "web-link").exists)
    return handset, site.fleet.run("link", "--state-dir", handset.state).stdout.split()[-1]


def test_a_phone_talks_raises_an_alert_by_holding_and_releases_when_it_goes(field, page, wav):
    site = field(0)
    bob, (alice, link) = site.start(None, "bob"), serving(site, "alice", "--mic", wav)
    page.set_viewport_size(PHONE)
    page.goto(link)
    expect(page.locator("#target")).to_have_text("Fireground 1")
    page.click("#emergency")
    page.hover("#talk")
    page.mouse.down()
    bob.expect("talker", user="alice")
    expect(page.locator("#state")).to_have_text("Talking")
    page.mouse.up()
    bob.expect("talker-ended")
    assert not bob.events("alert")
    page.hover("#emergency")
    page.mouse.down()
    bob.expect("alert", user="alice")
    page.mouse.up()
    expect(page.locator("#banners")).to_contain_text("Delivered to Engine 2. Nobody has answered")
    bob.send("answer-alert", user="alice")
    expect(page.locator("#banners")).to_contain_text("ANSWERED by Engine 2")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.hover("#talk")
    page.mouse.down()
    until(lambda: bob.hears() == ["alice"])
    page.close()
    until(lambda: alice.status()["floor"]["state"] == "idle")
    assert all(url.startswith(link) for url in page.requested)


def test_a_dispatcher_sees_everyone_and_acts_on_them(field, page):
    site = field(0, DESK + members("dan") + 'alias = "<img src=x onerror=boom()>"\n')
    alice = site.start(None, "alice", "--position", "47.001,8")
    dan = site.start(None, "dan", "--position", "47,8.001")
    desk, link = serving(site, "desk", "--position", "47,8")
    page.set_viewport_size(LAPTOP)
    page.goto(link)
    alice.talk()
    dan.send("press")
    expect(page.locator("#groups")).to_contain_text("▶ Engine 1 · queue: <img src=x")
    expect(page.locator("#plot")).to_contain_text("<img src=x onerror=boom()>")
    expect(page.locator("#detail")).to_contain_text("111 m N")
    dan.send("alert")
    page.get_by_role("button", name="Silence").click()
    desk.expect("alert-dismissed", user="dan")
    page.get_by_role("button", name="Answer").click()
    dan.expect("alert-answered", user="desk")
    for answer in ("No", "Yes"):
        assert dan.status()["emergency"]
        page.get_by_role("button", name="Cancel it").click()
        expect(page.locator("#question")).to_contain_text("Cancel the alert of <img src=x")
        page.get_by_role("button", name=answer, exact=True).click()
    dan.expect("emergency-state", active=False)
    page.locator("#people .item", has_text="Engine 1").get_by_text("Sign out").click()
    assert alice.status()["user"]
    page.get_by_role("button", name="Yes", exact=True).click()
    alice.expect("signed-out", by="desk")
    assert page.locator("img").count() == 0


def test_the_token_the_host_and_the_origin_are_checked(field):
    alice, link = serving(field(0), "alice")
    url = urllib.parse.urlsplit(link)

    def status(path, **headers):
        connection = http.client.HTTPConnection(url.netloc)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    upgrade = {"Connection": "upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    assert status(url.path) == 200
    assert status(url.path + "socket", Origin=f"http://{url.netloc}", **upgrade) == 101
    assert status("/") == status("/wrong/") == status(url.path, Host="rebound.example") == 403
    assert status(url.path + "socket", Origin="http://other.example", **upgrade) == 403


def test_the_simulators_report_stands_alone(folder, page):
    scenario = ROOT / "sim/scenarios/fireground.toml"
    assert "Press to grant" in output(BINARY, "sim", scenario, "--html", "report.html")
    page.goto((folder / "report.html").as_uri())
    expect(page.get_by_label("Timeline")).to_contain_text("hears rescue4 (emergency)")
    assert page.locator(".plots svg").count() == 4 and len(page.requested) == 1
