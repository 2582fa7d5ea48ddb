//! A call finds a new path in mid-burst, when its old one breaks.

use std::fmt::Write;
use std::time::Duration;

use talkaround_protocol::api::{CallType, Command};
use talkaround_sim::{Air, RadioModel, Topology, World, ms, secs};

const MODELS: [RadioModel; 2] = [RadioModel::Disc, RadioModel::Wifi];
const TALKER: usize = 0;
const LISTENER: usize = 1;
const STEP: Duration = ms(20);

/// A talker and a listener in one group, and relays in another. The places are in that order.
fn deployed(places: &[[f64; 2]], air: Air, seed: u64) -> World {
    let mut fleet = "organization = 'Test'\nnetwork.channel-kbit-s = 6000\n".to_owned();
    fleet += "groups.ours = {}\ngroups.theirs = {}\n";
    for who in 0..places.len() {
        let group = if who <= LISTENER { "ours" } else { "theirs" };
        _ = writeln!(fleet, "users.h{who}.groups = ['{group}']");
    }
    let mut world = World::of_fleet(&fleet, seed).unwrap();
    world.place(places.iter().copied().enumerate());
    world.set_topology(Topology::Range(100.0));
    world.set_air(Air { kbit_s: Some(6000), ..air });
    world.switch_all_on(ms(500));
    world.run_for(secs(20));
    world
}

fn send(world: &mut World, who: usize, command: serde_json::Value) {
    world.command(who, serde_json::from_value(command).unwrap()).unwrap();
}

fn begin_to_talk(world: &mut World, is_private: bool) {
    if is_private {
        send(world, TALKER, serde_json::json!({"command": "call", "user": "h1"}));
        world.run_for(secs(1));
    }
    world.command(TALKER, Command::PRESS).unwrap();
    world.run_for(secs(1));
}

/// The listener's longest wait for a packet, while `each_step` changes the world.
fn longest_gap(
    world: &mut World,
    span: Duration,
    mut each_step: impl FnMut(&mut World),
) -> Duration {
    let began = world.now();
    let mut longest = Duration::ZERO;
    while world.now() - began < span {
        each_step(world);
        world.run_for(STEP);
        longest = longest.max(world.now() - world.node(LISTENER).last_word.max(began));
    }
    longest
}

#[track_caller]
fn assert_all_within(limit: Duration, gap: impl Fn(RadioModel, bool, u64) -> Duration) {
    let cases =
        MODELS.into_iter().flat_map(|model| (0..4).map(move |seed| (model, seed % 2 == 1, seed)));
    let gaps = cases.map(|(model, is_private, seed)| (model, seed, gap(model, is_private, seed)));
    let too_long: Vec<_> = gaps.filter(|(.., gap)| *gap > limit).collect();
    assert!(too_long.is_empty(), "{too_long:?}");
}

#[test]
fn a_talker_who_walks_along_a_line_of_outsiders_is_heard_all_the_way() {
    // A fast talker outruns the hellos, and must be found by the listener's searches, the last of
    // which goes out after 2 s.
    for (metres_a_second, limit) in [(1.4, ms(600)), (8.0, secs(2))] {
        assert_all_within(limit, |model, is_private, seed| {
            let relays = (1..=6).map(|number| [70.0 * f64::from(number), 0.0]);
            let places: Vec<_> = [[150.0, 20.0], [0.0, 0.0]].into_iter().chain(relays).collect();
            let mut world = deployed(&places, Air { model, ..Air::default() }, seed);
            begin_to_talk(&mut world, is_private);
            let began = world.now();
            longest_gap(&mut world, secs(25), |world| {
                let east = 150.0 + metres_a_second * (world.now() - began).as_secs_f64();
                world.place([(TALKER, [east, 20.0])]);
            })
        });
    }
}

#[test]
fn a_call_moves_to_a_second_path_when_a_relay_of_the_first_dies() {
    assert_all_within(ms(1000), |model, is_private, seed| {
        let ends = [[0.0, 0.0], [200.0, 0.0]];
        let relays = [[60.0, 65.0], [140.0, 65.0], [60.0, -65.0], [140.0, -65.0]];
        let mut world =
            deployed(&[&ends[..], &relays].concat(), Air { model, ..Air::default() }, seed);
        begin_to_talk(&mut world, is_private);
        let first_hops = if seed / 2 % 2 == 0 { [2, 4] } else { [3, 5] };
        let busiest = first_hops.into_iter().max_by_key(|who| world.node(*who).speech_relayed);
        world.crash(busiest.unwrap());
        longest_gap(&mut world, secs(10), |_| {})
    });
}

#[test]
fn a_mayday_reaches_a_member_who_has_left_the_group_over_a_lossy_line() {
    assert_all_within(ms(1000), |model, _, seed| {
        let relays = (1..=4).map(|number| [70.0 * f64::from(number), 0.0]);
        let places: Vec<_> = [[0.0, 0.0], [350.0, 0.0]].into_iter().chain(relays).collect();
        let mut world = deployed(&places, Air { model, ..Air::lossy(0.1) }, seed);
        send(&mut world, LISTENER, serde_json::json!({"command": "deaffiliate", "group": "ours"}));
        world.run_for(secs(15));
        let mayday = Command::Press { call_type: CallType::Emergency, group: None };
        world.command(TALKER, mayday).unwrap();
        longest_gap(&mut world, secs(10), |_| {})
    });
}
