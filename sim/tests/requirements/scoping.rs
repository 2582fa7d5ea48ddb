//! Frames go only where someone listens, and still reach everyone who does.

use std::fmt::Write;

use talkaround_sim::bench::incident::teams::{self, Layout};
use talkaround_sim::bench::incident::{Radio, moves};
use talkaround_sim::{Air, RadioModel, Topology, ms, secs};

use crate::team::Team;

const OUTSIDERS: &str =
    "users.bob.groups = ['aux']\nusers.cat.groups = ['aux']\nusers.chief.groups = ['aux']\n";
const SLOW: Radio = Radio { model: RadioModel::Disc, kbit_s: 1000 };

fn linked(extra: &str, links: &[(&str, &str)]) -> Team {
    let mut team = Team::cold(&format!("network.channel-kbit-s = 6000\n{extra}"));
    let pairs: Vec<_> = links.iter().map(|(a, b)| (team.index(a), team.index(b))).collect();
    team.world.set_topology(Topology::both_ways(pairs));
    team.world.set_air(Air { kbit_s: Some(6000), ..Air::default() });
    let mut team = team.met();
    team.wait(secs(10));
    team
}

fn chain(extra: &str) -> Team {
    linked(extra, &[("ann", "bob"), ("bob", "cat"), ("cat", "chief"), ("chief", "desk")])
}

/// Forty-five more handsets stand in a crowd around Cat, which makes the fleet a large one.
fn large_chain(extra: &str) -> Team {
    let names: Vec<_> = (0..45).map(|number| format!("x{number}")).collect();
    let mut fleet = format!("{extra}groups.far = {{}}\n");
    names.iter().for_each(|name| _ = writeln!(fleet, "users.{name}.groups = ['far']"));
    let mut links = vec![("ann", "bob"), ("bob", "cat"), ("cat", "chief"), ("chief", "desk")];
    for (index, name) in names.iter().enumerate() {
        links.extend(names[..index].iter().map(|other| (name.as_str(), other.as_str())));
        links.push((name, "cat"));
    }
    // Bob and the chief each hear a part of it, and so Ann and the desk know of it too.
    links.extend(names[..14].iter().map(|name| (name.as_str(), "bob")));
    links.extend(names[31..].iter().map(|name| (name.as_str(), "chief")));
    linked(&fleet, &links)
}

fn relayed_by(team: &Team, who: &str) -> u64 {
    team.world.node(team.index(who)).speech_relayed
}

/// A burst of two seconds, of which the listener must get nearly every packet, the first included.
#[track_caller]
fn assert_heard_whole(team: &mut Team, talker: &str, press: &str, listener: &str) {
    team.forget();
    let before = team.world.traffic().speech_sent;
    team.send(talker, press);
    team.wait(secs(2));
    team.act(talker, "release");
    let sent = team.world.traffic().speech_sent - before;
    let ended = team.expect(listener, &format!("talker-ended user={talker} reason=released"));
    let packets = ended["packets"].as_u64().unwrap();
    assert!(sent > 30 && packets * 100 >= sent * 90, "{packets} of {sent}");
}

#[test]
fn speech_stops_at_the_last_affiliated_member_and_follows_a_change() {
    let mut team = chain("users.cat.groups = ['aux']\nusers.chief.groups = ['aux']\n");
    team.act("desk", "deaffiliate group=ops");
    team.wait(secs(2));
    assert_heard_whole(&mut team, "ann", "press", "bob");
    assert_eq!(team.world.traffic().speech_relayed, 0);
    team.send("desk", "affiliate group=ops");
    team.wait(secs(1));
    assert_heard_whole(&mut team, "ann", "press", "desk");
    assert_heard_whole(&mut team, "desk", "press group=ops", "ann");
}

#[test]
fn a_member_who_has_left_the_group_gets_a_mayday_and_a_required_call_through_outsiders() {
    for mut team in [chain(OUTSIDERS), large_chain(OUTSIDERS)] {
        team.act("desk", "deaffiliate group=ops");
        team.wait(secs(10));
        team.talk("ann", "press");
        team.act("ann", "release");
        assert_eq!(team.world.traffic().speech_relayed, 0);
        for _ in 0..2 {
            assert_heard_whole(&mut team, "ann", "press call_type=emergency", "desk");
            team.wait(secs(15));
        }
    }
    let mut team = chain(&format!("{OUTSIDERS}groups.ops.acknowledge.required = ['desk']\n"));
    team.act("desk", "deaffiliate group=ops");
    team.wait(secs(10));
    team.send("ann", "press");
    team.within(secs(2), "desk", "talker user=ann");
}

#[test]
fn a_path_that_was_joined_for_a_mayday_lapses_afterwards_although_the_talk_goes_on() {
    let mut team = chain(OUTSIDERS);
    team.act("desk", "deaffiliate group=ops");
    team.wait(secs(10));
    assert_heard_whole(&mut team, "ann", "press call_type=emergency", "desk");
    team.act("ann", "cancel-alert");

    let mut relayed_in_burst = || {
        let before = team.world.traffic().speech_relayed;
        team.talk("ann", "press");
        team.wait(secs(2));
        team.act("ann", "release");
        team.world.traffic().speech_relayed - before
    };
    let relayed: Vec<_> = (0..13).map(|_| relayed_in_burst()).collect();
    assert_eq!(relayed[10..], [0; 3], "{relayed:?}");
}

#[test]
fn a_private_call_takes_one_path_and_finds_another_when_a_relay_dies() {
    let extra = "users.dan = {}\nusers.eve = {}\nusers.fay = {}\n";
    let ways = [
        ("ann", "bob"),
        ("bob", "cat"),
        ("cat", "desk"),
        ("ann", "dan"),
        ("dan", "eve"),
        ("eve", "desk"),
    ];
    let mut team = linked(extra, &[&ways[..], &[("bob", "chief"), ("chief", "fay")]].concat());
    team.act("ann", "call user=desk");
    assert_heard_whole(&mut team, "ann", "press", "desk");
    assert_heard_whole(&mut team, "desk", "press", "ann");
    let used = ["cat", "eve"].map(|relay| relayed_by(&team, relay) > 0);
    assert!(used[0] != used[1] && relayed_by(&team, "chief") == 0, "{used:?}");
    team.crash(if used[0] { "cat" } else { "eve" });
    team.wait(secs(4));
    assert_heard_whole(&mut team, "ann", "press", "desk");
    team.act("ann", "hang-up");
    team.act("desk", "call user=fay");
    assert_heard_whole(&mut team, "desk", "press", "fay");
}

#[test]
fn members_stay_joined_whichever_handset_restarts_or_goes() {
    let mut team = large_chain(OUTSIDERS);
    assert_heard_whole(&mut team, "ann", "press", "desk");
    for who in ["ann", "desk", "bob"] {
        team.restart(who);
        team.wait(secs(25));
        assert_heard_whole(&mut team, "ann", "press", "desk");
    }
    team.crash("desk");
    team.wait(secs(60));
    let before = team.world.traffic().speech_relayed;
    team.talk("ann", "press");
    team.within(secs(4), "ann", "nobody-hears");
    assert_eq!(team.world.traffic().speech_relayed, before);
}

#[test]
fn in_a_large_fleet_a_dispatcher_sees_everyone_and_others_see_their_groups() {
    let mut team = large_chain(OUTSIDERS);
    team.act("desk", "deaffiliate group=ops");
    team.place("ann", [0.0, 0.0]);
    team.wait(secs(60));
    let seen = |team: &mut Team, who| {
        team.status(who).peers.into_iter().filter(|peer| peer.in_reach).collect::<Vec<_>>()
    };
    let by_desk = seen(&mut team, "desk");
    assert_eq!(by_desk.len(), team.world.size() - 1);
    assert!(by_desk.iter().any(|peer| peer.user == "ann" && peer.location.is_some()));
    let by_ann: Vec<_> = seen(&mut team, "ann").into_iter().map(|peer| peer.user).collect();
    assert_eq!(by_ann, ["bob", "cat", "chief", "desk"]);
    team.act("ann", "call user=x40");
    assert_heard_whole(&mut team, "ann", "press", "x40");
}

#[test]
fn a_dispatcher_who_has_left_a_group_still_follows_its_members_and_outsiders_do_not() {
    let mut team = chain(OUTSIDERS);
    team.act("desk", "deaffiliate group=ops");
    team.act("ann", "deaffiliate group=aux");
    team.wait(secs(3));
    team.place("ann", [0.0, 0.0]);
    team.within(secs(3), "desk", "location user=ann");
    team.never("chief", "location user=ann");
}

#[test]
fn by_default_a_group_reaches_along_thirty_hops() {
    for are_relays_members in [true, false] {
        let played = moves::line_percent(31, are_relays_members, Radio { kbit_s: 6000, ..SLOW }, 5);
        assert!(played >= 90.0, "{played}");
    }
}

#[test]
fn a_line_of_members_on_a_slow_channel_is_not_choked_by_its_own_relays() {
    for seed in [2000, 2006] {
        let played = moves::line_percent(24, true, SLOW, seed);
        assert!(played >= 90.0, "seed {seed}: {played}");
    }
}

#[test]
fn a_walk_behind_a_relay_is_over_in_300_ms() {
    for model in [RadioModel::Disc, RadioModel::Wifi] {
        for seed in 0..4 {
            let gap_ms = moves::walk_behind_ms(Radio { model, ..SLOW }, seed);
            assert!(gap_ms <= 300.0, "{model:?} {seed}: {gap_ms}");
        }
    }
}

/// Hidden talkers whose packets overlap are parted by random delays, so the time has a long tail.
#[test]
fn nineteen_in_twenty_meetings_of_hidden_talkers_are_over_in_300_ms() {
    let meet = |seed: u64| {
        let model = if seed < 12 { RadioModel::Disc } else { RadioModel::Wifi };
        moves::talkers_meet_ms(Radio { model, ..SLOW }, seed)
    };
    let mut times_ms: Vec<_> = (0..20).map(meet).collect();
    times_ms.sort_by(f64::total_cmp);
    assert!(times_ms[18] <= 300.0 && times_ms[19] <= 1000.0, "{times_ms:?}");
}

#[test]
fn a_burst_that_begins_just_after_a_walk_behind_a_relay_is_found() {
    for extra in ["", OUTSIDERS] {
        let mut team = linked(extra, &[("ann", "bob"), ("bob", "desk"), ("ann", "desk")]);
        let [ann, bob, desk] = ["ann", "bob", "desk"].map(|who| team.index(who));
        team.world.set_topology(Topology::both_ways([(ann, bob), (bob, desk)]));

        team.send("ann", "press");
        team.wait(ms(350));
        for _ in 0..20 {
            team.wait(ms(100));
            assert!(team.world.now() - team.world.node(desk).last_word < ms(60));
        }
    }
}

#[test]
fn a_listener_who_arrives_behind_a_relay_in_mid_burst_gets_the_stream() {
    for extra in ["", OUTSIDERS] {
        let mut team = linked(extra, &[("ann", "bob")]);
        team.talk("ann", "press");
        team.wait(secs(2));
        let [ann, bob, desk] = ["ann", "bob", "desk"].map(|who| team.index(who));
        team.world.set_topology(Topology::both_ways([(ann, bob), (bob, desk)]));
        team.within(secs(2), "desk", "talker user=ann hops=2");
    }
}

#[test]
fn four_teams_talk_at_once_on_a_slow_channel() {
    let layout = Layout { quiet_for: secs(15), rounds: 1, ..Layout::new(4, 100.0, 4) };
    let outcome = teams::run(layout, SLOW, 11);
    assert!(outcome.played_percent.percentile(0.0) >= 90.0, "{outcome:?}");
    assert!(outcome.copies <= 2.5 && outcome.grant_ms.percentile(100.0) <= 300.0);
}

#[test]
fn a_full_channel_refuses_ordinary_calls_and_makes_room_for_a_mayday() {
    let mut fleet = String::new();
    for pair in 0..16 {
        _ = writeln!(
            fleet,
            "groups.g{pair} = {{}}\nusers.t{pair}.groups = ['g{pair}']\nusers.l{pair}.groups = ['g{pair}']"
        );
    }
    let mut team = Team::cold(&fleet);
    team.world.set_air(Air { kbit_s: Some(1000), ..Air::default() });
    let mut team = team.met();
    team.wait(secs(10));
    for pair in 0..16 {
        team.act(&format!("t{pair}"), "press");
    }
    let count = |team: &Team, event| {
        (0..16).filter(|pair| !team.events(&format!("t{pair}"), event).is_empty()).count()
    };
    let refused = count(&team, "floor-denied reason=channel-busy");
    assert!((1..=6).contains(&refused), "{refused}");
    assert!(team.tones("t15").contains(&talkaround_protocol::Tone::Denied));
    assert_eq!(team.hears("l0"), ["t0"]);
    team.send("ann", "press call_type=emergency");
    team.wait(secs(3));
    team.act("ann", "release");
    assert_eq!(team.expect("bob", "talker-ended user=ann reason=released")["lost"], 0);
    assert!(count(&team, "floor-revoked reason=channel-busy") >= 2);
    assert_eq!(team.hears("l0"), ["t0"]);
}

#[test]
fn a_private_call_lasts_over_fifteen_relays() {
    let relays: Vec<_> = (0..15).map(|number| format!("r{number}")).collect();
    let fleet: String = relays.iter().map(|name| format!("users.{name} = {{}}\n")).collect();
    let line: Vec<_> =
        ["ann"].into_iter().chain(relays.iter().map(String::as_str)).chain(["desk"]).collect();
    let mut team =
        linked(&fleet, &line.windows(2).map(|pair| (pair[0], pair[1])).collect::<Vec<_>>());
    team.send("ann", "call user=desk");
    team.wait(secs(1));
    for talker in ["ann", "desk"] {
        team.send(talker, "press");
        team.wait(secs(1));
        let listener = team.index(if talker == "ann" { "desk" } else { "ann" });
        for _ in 0..300 {
            team.wait(ms(100));
            assert!(team.world.now() - team.world.node(listener).last_word < ms(200));
        }
        team.act(talker, "release");
        team.wait(secs(1));
    }
}

#[test]
fn a_call_is_set_up_with_one_whom_the_caller_hears_but_does_not_reach() {
    let mut team = Team::cold("");
    let [ann, bob, cat, desk] = ["ann", "bob", "cat", "desk"].map(|who| team.index(who));
    let Topology::Links(mut links) = Topology::both_ways([(ann, bob), (bob, cat), (cat, desk)])
    else {
        unreachable!()
    };
    links.insert((desk, ann));
    team.world.set_topology(Topology::Links(links));
    let mut team = team.met();
    team.wait(secs(20));
    team.send("ann", "call user=desk");
    team.expect("desk", "private-call-started");
    team.wait(secs(1));
    assert_heard_whole(&mut team, "ann", "press", "desk");
}

#[test]
fn a_member_who_has_left_the_group_learns_that_its_emergency_is_over() {
    let mut team = chain(&format!("{OUTSIDERS}users.ann.emergency.alert-with-call = false\n"));
    team.act("desk", "deaffiliate group=ops");
    team.wait(secs(5));
    assert_heard_whole(&mut team, "ann", "press call_type=emergency", "desk");
    let begun_by = |team: &mut Team| {
        team.status("desk").groups.into_iter().flat_map(|group| group.begun_by).count()
    };
    team.wait(secs(30));
    assert_eq!(begun_by(&mut team), 1);
    team.act("ann", "cancel-alert");

    assert_eq!(begun_by(&mut team), 0);
}

#[test]
fn a_dispatcher_in_a_large_fleet_hears_each_of_sixty_four_groups() {
    let groups: Vec<_> = (0..64).map(|number| format!("g{number}")).collect();
    let mut fleet: String = groups.iter().map(|name| format!("groups.{name} = {{}}\n")).collect();
    _ = writeln!(fleet, "{OUTSIDERS}users.ann.groups = {groups:?}\nusers.desk.groups = {groups:?}");
    let mut team = large_chain(&fleet);
    team.wait(secs(40));
    for group in &groups {
        team.forget();
        team.talk("ann", &format!("press group={group}"));
        team.expect("desk", &format!("group-active group={group} active=true"));
        team.act("ann", "release");
    }
}
