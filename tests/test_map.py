"""The map of the web console, and the files that can be its background."""

import struct
import urllib.request

import pytest
from playwright.sync_api import expect

from conftest import DESK
from rig import maps
from rig.browsers import chromium
from rig.handset import until
from test_desk import desk_with

expect.set_options(timeout=30_000)
# The colours of the background's tiles that are in view, the commonest first.
COLOURS = """() => {
  const counts = {};
  for (const tile of document.querySelectorAll("#plot canvas.leaflet-tile-loaded")) {
    const pixels = tile.getContext("2d").getImageData(9, 0, 1, tile.height).data;
    for (let at = 0; at < pixels.length; at += 4) {
      const colour = pixels.slice(at, at + 4).join();
      counts[colour] = (counts[colour] ?? 0) + 1;
    }
  }
  return Object.keys(counts).sort((a, b) => counts[b] - counts[a]);
}"""


def colours(page, link):
    page.goto(link)
    expect(page.locator("#plot text")).to_contain_text("You")
    until(lambda: page.evaluate(COLOURS) and "0,0,0,0" not in page.evaluate(COLOURS))
    assert not page.locator("#map-note").text_content()
    return page.evaluate(COLOURS)


def test_raster_mbtiles_lie_the_right_way_up_and_their_credit_is_only_text(field, folder):
    north = maps.png(0, 200, 0)
    maps.mbtiles(
        folder / "hills.mbtiles",
        north,
        maps.png(200, 0, 0),
        "<img src=x onerror=boom()><b>Survey</b>",
    )
    _, link = desk_with(field(0, DESK), "--map", "hills.mbtiles")
    assert urllib.request.urlopen(link + "tiles/1/1/0").read() == north
    assert urllib.request.urlopen(link + "tiles/99/1/0").status == 204
    with chromium() as page:
        page.goto(link)
        expect(page.locator(".leaflet-control-attribution")).to_have_text("Survey")
        expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()


@pytest.mark.parametrize(
    ("ground", "ice", "ways"),
    [
        (("earth", {}), ("landuse", "kind"), ("roads", "kind", "path", "major_road")),
        (("park", {}), ("landcover", "subclass"), ("transportation", "class", "path", "primary")),
        (("land", {}), ("water_polygons", "kind"), ("streets", "kind", "path", "primary")),
    ],
    ids=["Protomaps", "OpenMapTiles", "Shortbread"],
)
def test_ice_paths_and_roads_differ_on_a_vector_map_with_few_zooms(
    field, folder, ground, ice, ways
):
    site, looks = field(0, DESK), set()
    base = (ground[0], maps.ACROSS, ground[1])
    tiles = [
        [(ways[0], maps.ACROSS, {"kind": "none"})],
        [(ways[0], maps.ACROSS, {"kind": "none"}), (ice[0], maps.SQUARE, {ice[1]: "glacier"})],
        *([(ways[0], maps.ACROSS, {ways[1]: kind})] for kind in ways[2:]),
    ]
    with chromium() as page:
        for number, layers in enumerate(tiles):
            path = folder / f"{number}.mbtiles"
            maps.around(path, "pbf", maps.vector_tile(base, *layers), [15])
            maps.add_far_tile(path, 16)
            desk, link = desk_with(site, "--map", path)
            looks.add(frozenset(colours(page, link)))
            desk.stop()
    assert len(looks) == len(tiles)


def test_coarser_pictures_stand_in_and_show_all_zooms_out_beyond_the_file(field, folder):
    site = field(0, DESK)
    maps.around(folder / "fell.mbtiles", "png", maps.png(0, 200, 0), [14, 18])
    _, link = desk_with(site, "--map", "fell.mbtiles")
    with chromium() as page:
        assert colours(page, link) == ["0,200,0,255"]
        site.start(None, "alice", "--position", "47.9,8").send("alert")
        expect(page.locator("#plot text")).to_have_count(2)
        expect(page.locator("#map-note")).to_contain_text("Zoom in")


def test_a_file_that_cannot_be_drawn_is_refused_with_the_cause(field, folder):
    site = field(0, DESK)
    maps.pmtiles(folder / "whole", maps.vector_tile(("water", maps.SQUARE, {})))
    whole = (folder / "whole").read_bytes()
    maps.around(folder / "tiff", "tiff", b"II*\0" + bytes(20), [3])
    for octets, cause in [
        (whole[:3], "neither a PMTiles"),
        (whole[:60], "download it again"),
        (whole[:-5], "download it again"),
        (b"PM" + struct.pack("<H", 2) + bytes(200), "pmtiles convert"),
        (whole[:99] + b"\6" + whole[100:], "all that the page can draw"),
        ((folder / "tiff").read_bytes(), "all that the page can draw"),
    ]:
        (folder / "map").write_bytes(octets)
        with pytest.raises(RuntimeError) as refusal:
            site.start(None, "desk", "--map", "map")
        assert cause in " ".join(str(refusal.value).replace("│", "").split()[-40:])
    with chromium() as page:
        assert len(colours(page, desk_with(site, "--map", "whole")[1])) == 1


def test_a_rough_position_is_drawn_and_said_and_the_date_line_is_no_edge(field):
    site = field(0, DESK)
    desk, link = desk_with(site)
    alice = site.start(None, "alice")
    with chromium() as page:
        page.goto(link)
        page.click("[data-opens=me]")
        for text, notice in [("somewhere", "write degrees"), ("geo:\u221216.8,179.995", "is set")]:
            page.fill("#place-text", text)
            page.press("#place-text", "Enter")
            expect(page.locator("#message")).to_contain_text(notice)
        assert desk.status()["location"]["lon"] == 179.995
        alice.send("position", lat=-16.8, lon=-179.995, accuracy_m=300)
        alice.send("alert")
        banner = page.locator("#banners .item").first
        expect(banner).to_contain_text("-16.800, -179.995 · good only to 300 m · in Fireground 1")
        expect(page.locator("#plot path.accuracy")).to_be_in_viewport(ratio=0.99)
        expect(page.locator("#plot text")).to_have_count(2)
        expect(page.locator(".leaflet-control-scale")).to_contain_text("00 m")
