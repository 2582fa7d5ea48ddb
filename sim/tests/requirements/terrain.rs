//! Speech on ground whose links are grey, and what the simulator says of it.

use std::path::Path;

use talkaround_config::Source;
use talkaround_protocol::Relaying;
use talkaround_sim::bench::terrain::{Scene, play};
use talkaround_sim::{Air, Scenario, Summary};

fn run(text: &str) -> Summary {
    let source = Source { name: "scene".to_owned(), text: text.to_owned() };
    Scenario::parse(&source, Path::new(""), None, false).unwrap().run(|_| ()).0
}

#[test]
fn a_link_at_the_edge_of_range_does_not_beat_a_good_relay() {
    let outcome = play(&Scene::line(15, 55.0), Relaying::AsNeeded, 1);
    assert!(outcome.played_percent >= 97.0, "{outcome:?}");
}

#[test]
fn a_lossy_chain_keeps_its_retries_through_a_conversation_and_a_mayday() {
    let outcome = play(&Scene::cave(11, Air::lossy(0.2)), Relaying::AsNeeded, 1);
    assert!(outcome.chatter_percent >= 97.0 && outcome.mayday_percent >= 97.0, "{outcome:?}");
}

#[test]
fn copies_for_neighbours_who_have_gone_do_not_push_out_a_maydays_first_words() {
    for seed in [5063, 5079, 5119] {
        let outcome = play(&Scene::draw(seed), Relaying::AsNeeded, seed);
        assert!(outcome.mayday_percent >= 93.0, "{seed}: {outcome:?}");
    }
}

#[test]
fn a_revocation_in_a_large_fleet_reaches_those_in_a_call_first() {
    let user = |number| format!("users.h{number} = {{}}\n");
    let spare = |number| format!("users.x{number}.groups = ['spare']\n");
    let off = |number| format!("handsets.x{number}.off = true\n");
    let links: Vec<_> = (0..6).map(|hop| format!("h{hop} - h{}", hop + 1)).collect();
    let summary = run(&format!(
        "duration = '27s'
        radio = {{ model = '802.11', kbit-s = 6000, links = {links:?} }}
        at = [{{ time = '20s', who = 'h0', revoke = 'h7' }}, {{ time = '20s', who = 'h0', talk = '6s' }}]
        expect = [{{ who = 'h6', event = {{ event = 'profile-updated' }}, before = '25s' }}]
        fleet = \"\"\"
        organization = 'Test'
        network.channel-kbit-s = 6000
        defaults.groups = ['ops']
        groups = {{ ops = {{}}, spare = {{}} }}
        {}{}\"\"\"
        handsets.h7.off = true
        {}",
        String::from_iter((0..8).map(user)),
        String::from_iter((0..400).map(spare)),
        String::from_iter((0..400).map(off)),
    ));
    assert_eq!(summary.failures, [""; 0]);
}

#[test]
fn whoever_gets_new_keys_during_a_mayday_gets_those_of_the_absent_too() {
    for kbit_s in [1000, 6000] {
        let summary = run(&format!(
            "duration = '35s'
            crowd.count = 6
            radio = {{ model = '802.11', kbit-s = {kbit_s} }}
            at = [
              {{ time = '0s', partition = [['h1', 'h2'], ['h6']] }},
              {{ time = '5s', who = 'h1', send = {{ command = 'press', call_type = 'emergency' }} }},
              {{ time = '7s', who = 'h1', revoke = 'h6' }},
              {{ time = '20s', partition = [['h1'], ['h6']] }},
            ]
            expect = [
              {{ who = 'h3', event = {{ event = 'profile-updated' }} }},
              {{ who = 'h4', event = {{ event = 'profile-updated' }} }},
              {{ who = 'h5', event = {{ event = 'profile-updated' }} }},
            ]"
        ));
        assert_eq!(summary.failures, [""; 0]);
    }
}

#[test]
fn the_report_counts_what_never_came_and_keeps_an_emergency_through_a_restart() {
    let summary = run("duration = '20s'
        crowd.count = 2
        at = [
          { time = '3s', who = 'h1', talk = '10s' },
          { time = '5s', partition = [['h2']] },
          { time = '14s', who = 'h1', send = 'alert' },
          { time = '16s', who = 'h1', power = 'restart' },
        ]
        expect = [{ who = 'h2', event = { event = 'alert', user = 'h11' }, never = true }]");
    let listener = &summary.handsets[1];
    assert!((18.0..22.0).contains(&listener.speech_played_percent.unwrap()), "{listener:?}");
    assert!((7900.0..8200.0).contains(&listener.longest_gap_ms.unwrap()), "{listener:?}");
    let emergency = summary.timeline.iter().find(|stretch| stretch.from_s == 14.0).unwrap();
    assert_eq!(emergency.until_s, 20.0);
    assert_eq!(summary.failures, ["line 9: there is no user `h11`"]);
}
