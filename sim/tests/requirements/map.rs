//! The map in a scenario's report.

use std::path::Path;

use talkaround_config::Source;
use talkaround_sim::{Scenario, Summary};

fn run(text: &str) -> Summary {
    let source = Source { name: "test.toml".into(), text: format!("ears = []\n{text}") };
    Scenario::parse(&source, Path::new(""), None, false).unwrap().run(|_| ()).0
}

/// The map with its legend.
fn map(summary: &Summary) -> String {
    let page = summary.to_html();
    page.split("<h2>").find(|part| part.contains("class=\"map\"")).unwrap_or_default().to_owned()
}

/// A handset's title and circles.
fn mark<'a>(map: &'a str, name: &str) -> &'a str {
    let from = &map[map.find(&format!("<title>{name}")).unwrap()..];
    &from[..from.find("</g>").unwrap()]
}

fn number_after(text: &str, before: &str) -> f64 {
    let from = text.split_once(before).unwrap().1;
    from[..from.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap()].parse().unwrap()
}

#[test]
fn the_map_is_to_scale_and_marks_the_talker_the_relay_and_the_links() {
    let map = map(&run("duration = '9s'\nradio.range-m = 100
        handsets = { ann.position = [0, 0], bob.position = [80, 0], cat.position = [160, 20] }
        at = [{ time = '5s', who = 'ann', talk = '3s' }]"));
    let [ann, bob, cat] = ["ann", "bob", "cat"].map(|name| mark(&map, name));
    assert!(ann.contains("class=\"talker\"") && !ann.contains("class=\"relay\""), "{ann}");
    assert!(!bob.contains("class=\"talker\"") && number_after(bob, "relayed ") > 100.0, "{bob}");
    assert!(number_after(cat, "cy=\"") < number_after(bob, "cy=\""), "north is at the top");
    let eighty_metres = number_after(bob, "cx=\"") - number_after(ann, "cx=\"");
    assert!(
        map.contains(">20 m<") && (number_after(&map, "v6h") * 4.0 - eighty_metres).abs() < 2.0
    );
    assert_eq!(
        map.split("class=\"link\"")
            .nth(1)
            .unwrap()
            .split("</path>")
            .next()
            .unwrap()
            .matches('L')
            .count(),
        2
    );
}

#[test]
fn a_chain_without_positions_is_laid_out_in_its_order() {
    let map = map(&run("duration = '1s'\ncrowd.count = 5
        radio.links = ['h3 - h1', 'h1 - h5', 'h5 - h2', 'h2 > h4']"));
    let across = ["h3", "h1", "h5", "h2", "h4"].map(|name| number_after(mark(&map, name), "cx=\""));
    assert!(across.is_sorted() || across.iter().rev().is_sorted(), "{across:?}");
    assert!(map.contains("one way") && !map.contains("class=\"scale\""));
}

#[test]
fn positions_that_cannot_be_drawn_leave_no_trace_and_names_stay_text() {
    for position in ["[0, 0]", "[inf, 0]", "[nan, 1]", "[1e308, -1e308]"] {
        let mut summary = run(&format!(
            "duration = '1s'\nradio = {{ model = '802.11', kbit-s = 6000, range-m = 100 }}
            handsets = {{ ann.position = {position}, bob.position = [0, 0] }}"
        ));
        summary.handsets[0].name = "<b>".to_owned();
        let map = map(&summary);
        assert!(map.contains(">&lt;b&gt;</text>") && !map.contains("<b>"), "{map}");
        assert!(!map.contains("NaN") && !map.contains("inf"), "{map}");
    }
    assert_eq!(map(&run("duration = '1s'\nhandsets.ann = {}")), "");
}

#[test]
fn the_map_of_a_crowd_stays_small() {
    for radio in ["", "radio.range-m = 100"] {
        let crowd = "crowd = { count = 300, groups = 15, area-m = [400, 400] }";
        let map = map(&run(&format!("duration = '1ms'\n{radio}\n{crowd}")));
        assert_eq!(map.matches("<title>").count(), 300);
        assert!(map.len() < 40_000, "{} octets", map.len());
    }
}
