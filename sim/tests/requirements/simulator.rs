//! The simulator itself: scenario files, reports and the swarm.

use std::path::Path;

use talkaround_config::Source;
use talkaround_sim::{Scenario, Summary, swarm};

fn parse(text: &str, seed: Option<u64>) -> Result<Scenario, String> {
    let source = Source { name: "test.toml".into(), text: text.into() };
    Scenario::parse(&source, Path::new(""), seed, false).map_err(|error| error.to_string())
}

fn run(text: &str, seed: u64) -> Summary {
    parse(text, Some(seed)).unwrap().run(|_| ()).0
}

#[test]
fn the_swarm_finds_no_broken_rule() {
    // Each of these once found a fault.
    let finders = [1098, 20_894, 34_050, 95_529].map(|seed| seed..seed + 1);
    let seeds = finders.into_iter().chain(std::iter::once(0..300));
    let failures: Vec<_> = seeds.flat_map(|seeds| swarm::run(seeds, || ())).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn one_seed_gives_one_run_and_another_gives_another() {
    let text = "duration = '10s'\ncrowd.count = 4\nradio.loss = 0.2\nrandom-talk.pause = '3s'";
    let [first, again, other] = [1, 1, 2].map(|seed| run(text, seed));
    assert_eq!(first.to_html(), again.to_html());
    assert_ne!(first.frames, other.frames);
}

#[test]
fn every_example_scenario_loads_and_the_small_ones_meet_their_expectations() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios");
    let mut ran = 0;
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let scenario = Scenario::read(&path, None, false).unwrap();
        if std::fs::read_to_string(&path).unwrap().contains("[[expect]]") {
            let (summary, _) = scenario.run(|_| ());
            assert_eq!([summary.failures, summary.refusals].concat(), [""; 0], "{path:?}");
            ran += 1;
        }
    }
    assert!(ran >= 3);
}

#[test]
fn an_unmet_expectation_fails_the_run_and_names_its_line() {
    let text = "duration = '1s'\n[handsets.ann]\n[[expect]]\nwho = 'ann'\nevent.event = 'alert'";
    assert_eq!(run(text, 1).failures, [r#"line 3: ann had no {"event":"alert"} in that time"#]);
    let text = "at = [{ time = '1s', who = 'ann', talk = '1s' }]\nhandsets.ann = {}
        expect = [{ who = 'ann', event = { event = 'floor-granted', grup = 'all' }, never = true }]";
    assert_eq!(run(text, 1).failures, ["line 3: no such event had a field `grup`"]);
}

#[test]
fn a_mistake_in_a_scenario_is_shown_at_its_line() {
    for (line, message) in [
        ("radio.los = 0.1", "unknown field `los`"),
        ("radio.loss = 30", "30 is not between 0 and 1"),
        ("radio.links = ['ann - bib']", "there is no handset `bib`"),
        ("at = [{ time = '1s', who = 'ann', send = 'prss' }]", r#"there is no command "prss""#),
        (
            "at = [{ time = '1h', who = 'ann', talk = '1s' }]",
            "this step comes after the scenario's `duration`",
        ),
        (
            "expect = [{ who = 'ann', event.event = 'alrt', never = true }]",
            "there is no event `alrt`",
        ),
    ] {
        let error = parse(&format!("handsets.ann = {{}}\n{line}"), None).err().unwrap();
        assert!(error.starts_with(&format!("test.toml, line 2: {message}")), "{error}");
    }
}

#[test]
fn a_name_stays_text_in_the_report() {
    let page = run("name = '<script>'\nduration = '1s'\ncrowd.count = 2", 1).to_html();
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}

#[test]
fn a_scenario_can_share_a_handset_and_change_the_fleet() {
    let fleet = "organization = 'x'\ndefaults.groups = ['a']\ngroups.a = {}\nusers.ann = {}\nusers.bob = {}";
    let text = format!(
        r#"duration = '9s'
        fleet = """{fleet}\nusers.cat = {{}}"""
        handsets.ann.profiles = ['cat']
        at = [
            {{ time = '1s', who = 'ann', send = {{ command = 'sign-in', user = 'cat' }} }},
            {{ time = '2s', who = 'bob', issue = """{fleet}\nusers.cat.alias = 'New'""" }},
            {{ time = '7s', who = 'ann', talk = '1s' }},
        ]
        expect = [{{ who = 'bob', event = {{ event = 'talker', user = 'cat', alias = 'New' }} }}]"#
    );
    let summary = run(&text, 1);
    assert_eq!([summary.failures, summary.refusals].concat(), [""; 0]);
}
