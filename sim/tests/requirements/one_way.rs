//! A link that works only one way must not keep a good relay from serving.

use talkaround_protocol::api::{Command, Event};
use talkaround_sim::{Topology, World, ms, secs};

const TALKER: usize = 0;
const LISTENER: usize = 3;
const CHAIN: [(usize, usize); 6] = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)];

/// The talker and the listener share a group with those relays that `members` names.
fn four_handsets(members: &[usize], seed: u64) -> World {
    let user = |who: usize| {
        let is_member = who == TALKER || who == LISTENER || members.contains(&who);
        format!("users.u{who}.groups = ['{}']\n", if is_member { "ours" } else { "theirs" })
    };
    let users: String = (TALKER..=LISTENER).map(user).collect();
    let fleet = format!(
        "organization = 'x'\nnetwork.channel-kbit-s = 6000\n\
        groups = {{ ours = {{}}, theirs = {{}} }}\n{users}"
    );
    World::of_fleet(&fleet, seed).unwrap()
}

/// The share of a burst's packets that reaches the listener.
fn percent_heard(world: &mut World) -> u64 {
    world.command(TALKER, Command::PRESS).unwrap();
    world.run_for(secs(2));
    world.command(TALKER, Command::Release).unwrap();
    world.run_for(secs(1));
    let at_listener = world.log().iter().filter(|record| record.who == LISTENER);
    let packets = at_listener.filter_map(|record| match record.event {
        Event::TalkerEnded { figures, .. } => Some(u64::from(figures.packets)),
        _ => None,
    });
    100 * packets.sum::<u64>() / world.traffic().speech_sent
}

/// Each pair that the chain does not join has no link, or one in either direction.
fn every_set_of_one_way_links() -> Vec<Vec<(usize, usize)>> {
    let mut sets = vec![Vec::new()];
    for (a, b) in [(0, 2), (1, 3), (0, 3)] {
        for set in sets.clone() {
            sets.extend([(a, b), (b, a)].map(|link| [&set[..], &[link]].concat()));
        }
    }
    sets
}

#[test]
fn speech_crosses_a_chain_of_four_whatever_one_way_links_lie_beside_it() {
    let mut failures = Vec::new();
    let mut seeds = 0..;
    for links in every_set_of_one_way_links() {
        for members in [&[][..], &[1], &[2], &[1, 2]] {
            let mut world = four_handsets(members, seeds.next().unwrap());
            world.set_topology(Topology::Links(CHAIN.iter().chain(&links).copied().collect()));
            world.switch_all_on(ms(500));
            world.run_for(secs(25));
            let percent = percent_heard(&mut world);
            if percent < 90 {
                failures.push(format!("{percent} % with {links:?} and the members {members:?}"));
            }
        }
    }
    assert_eq!(failures, [""; 0]);
}
