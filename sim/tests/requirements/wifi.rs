//! Scenarios on the simulator's 802.11 model. The medium's own tests are beside its code.

use std::path::Path;

use talkaround_config::Source;
use talkaround_sim::{Scenario, Summary, World, secs};

const WIFI: &str = "radio.model = '802.11'\nradio.kbit-s = 6000";

fn parse(text: &str, seed: u64) -> Result<Scenario, String> {
    let source = Source { name: "test.toml".into(), text: text.into() };
    Scenario::parse(&source, Path::new(""), Some(seed), false).map_err(|error| error.to_string())
}

fn run(text: &str, seed: u64) -> (Summary, World) {
    parse(text, seed).unwrap().run(|_| ())
}

/// Ann talks for 3 s at one end of a line, and only Bob is in range of both her and Cat.
fn line(more: &str, steps: &str) -> (Summary, World) {
    let text = format!(
        "duration = '9s'\nears = []\n{more}\nradio.range-m = 100
        handsets = {{ ann.position = [0, 0], bob.position = [80, 0], cat.position = [160, 0] }}
        at = [{{ time = '5s', who = 'ann', talk = '3s' }}, {steps}]"
    );
    run(&text, 1)
}

#[test]
fn speech_is_relayed_over_802_11_and_the_traffic_is_counted() {
    let (summary, world) = line(WIFI, "");
    assert_eq!(summary.failures, [""; 0]);
    assert!(summary.handsets[2].heard_s > 2.5, "{summary:?}");
    assert!((1.9..3.1).contains(&summary.transmissions_per_speech_frame), "{summary:?}");
    assert!((0.1..5.0).contains(&summary.busiest_channel_percent), "{summary:?}");
    assert_eq!(world.hops_from(0), [Some(0), Some(1), Some(2)]);
    assert!(world.node(1).speech_relayed > world.traffic().speech_sent * 9 / 10);
}

#[test]
fn a_partition_cuts_802_11() {
    let (summary, _) = line(WIFI, "{ time = '4s', partition = [['cat']] }");
    assert!(summary.handsets[1].heard_s > 2.5);
    assert_eq!(summary.handsets[2].heard_s, 0.0);
}

#[test]
fn handsets_that_never_had_multicast_never_meet() {
    let (summary, _) = line(&format!("{WIFI}\nradio.multicast = false"), "");
    assert!(summary.handsets.iter().all(|handset| handset.heard_s == 0.0));
}

#[test]
fn the_model_can_change_in_the_middle_of_a_burst() {
    let steps = "{ time = '6s', radio = { model = '802.11', kbit-s = 1000 } },
        { time = '6.5s', radio.kbit-s = 12000 }, { time = '7s', radio.model = 'disc' }";
    let (summary, _) = line("", steps);
    assert!(summary.handsets[2].heard_s > 2.5);
    assert!(summary.packet_loss_percent.percentile(100.0) < 5.0, "{summary:?}");
}

#[test]
fn one_seed_gives_one_run_on_802_11_and_so_do_its_forks() {
    let text = format!(
        "duration = '8s'\nears = []\n{WIFI}\nradio.range-m = 100\nrandom-talk.pause = '3s'
        crowd = {{ count = 8, area-m = [250, 100], speed-m-s = 5 }}"
    );
    let [first, again, other] = [1, 1, 2].map(|seed| run(&text, seed));
    assert_eq!(first.0.to_html(), again.0.to_html());
    assert_ne!(first.0.frames, other.0.frames);
    let [one, two] = [&first.1, &again.1].map(|world| {
        let mut fork = world.fork(9);
        fork.tape();
        fork.run_for(secs(5));
        fork.tape()
    });
    assert!(!one.is_empty() && one == two);
}

#[test]
fn a_radio_that_cannot_exist_is_refused_at_its_line() {
    for (lines, message) in [
        ("\nradio.model = 'wifi'", "there is no radio model `wifi`"),
        ("\nradio.model = '802.11'", "the 802.11 model needs `kbit-s`, the rate of multicast"),
        ("radio.model = '802.11'\nradio.kbit-s = 3000", "802.11 has no rate of 3000 kbit/s"),
        ("\nradio.multicast = false", "the disc model has no unicast, so it needs multicast"),
        (
            "radio.kbit-s = 250\nat = [{ time = '1s', radio.model = '802.11' }]",
            "802.11 has no rate of 250 kbit/s",
        ),
        (
            "radio = { model = '802.11', kbit-s = 1000, multicast = false }
            at = [{ time = '1s', radio.model = 'disc' }]",
            "the disc model has no unicast, so it needs multicast",
        ),
    ] {
        let error = parse(&format!("handsets.ann = {{}}\n{lines}"), 1).err();
        assert_eq!(error, Some(format!("test.toml, line 3: {message}")));
    }
}
