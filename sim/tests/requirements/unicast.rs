//! Unicast in place of multicast, on the 802.11 model, and what is sent in a pause.

use std::time::Duration;

use talkaround_sim::{Air, RadioModel, SPEECH, Topology, ms, secs};

use crate::team::Team;

const LISTENERS: [&str; 3] = ["bob", "cat", "chief"];

fn air(kbit_s: u32, drops_multicast: bool) -> Air {
    Air { model: RadioModel::Wifi, kbit_s: Some(kbit_s), drops_multicast, ..Air::default() }
}

/// Ann and her three listeners stand within `spread_m` of each other. The desk is far away.
fn on_wifi(kbit_s: u32, spread_m: f64) -> Team {
    let mut team = Team::cold(&format!("network.channel-kbit-s = {kbit_s}"));
    team.world.set_air(air(kbit_s, false));
    team.world.set_topology(Topology::Range(100.0));
    for (index, who) in LISTENERS.into_iter().enumerate() {
        team.place(who, [spread_m, index as f64]);
    }
    team.place("desk", [5000.0, 0.0]);
    team.met()
}

/// The longest that any of these listeners waits for a packet in the next `span`.
fn longest_wait(team: &mut Team, listeners: &[&str], span: Duration) -> Duration {
    let mut longest = Duration::ZERO;
    for _ in 0..span.as_millis() / 5 {
        team.wait(ms(5));
        let waits = listeners
            .iter()
            .map(|who| team.world.now() - team.world.node(team.index(who)).last_word);
        longest = waits.fold(longest, Duration::max);
    }
    longest
}

fn share_of_channel(team: &mut Team, span: Duration) -> f64 {
    let before = team.world.traffic().airtime[0];
    team.wait(span);
    (team.world.traffic().airtime[0] - before).div_duration_f64(span)
}

#[test]
fn near_listeners_get_unicast_and_far_ones_multicast() {
    let shares = [10.0, 90.0].map(|spread_m| {
        let mut team = on_wifi(1000, spread_m);
        team.talk("ann", "press");
        assert!(longest_wait(&mut team, &LISTENERS, secs(1)) <= ms(45));
        share_of_channel(&mut team, secs(4))
    });
    assert!(shares[0] <= 0.8 * shares[1] && shares[1] <= 0.17, "{shares:?}");
}

#[test]
fn a_listener_who_walks_away_does_not_hold_up_the_others() {
    let mut team = on_wifi(1000, 10.0);
    team.talk("ann", "press");
    team.wait(secs(1));
    team.place("bob", [0.0, 5000.0]);
    let wait = longest_wait(&mut team, &["cat", "chief"], secs(15));
    assert!(wait <= ms(80), "{wait:?}");
    let retries = team.world.traffic().retries;
    assert!((6..200).contains(&retries), "{retries}");
    let copies = team.world.traffic().speech_copies;
    team.wait(secs(1));
    assert!(team.world.traffic().speech_copies > copies + 30, "unicast has resumed");
}

#[test]
fn a_stranger_enters_late_and_a_rival_is_met_within_150_ms() {
    for offset in 0..6 {
        for has_rival in [false, true] {
            let mut team = on_wifi(1000, 10.0);
            team.talk("ann", "press");
            team.wait(secs(1));
            if has_rival {
                team.talk("desk", "press");
            }
            team.wait(ms(23) * offset);
            team.place("desk", [0.0, 10.0]);
            let came = team.world.now();
            let (at, _) = team.within(
                secs(1),
                "desk",
                if has_rival { "floor-revoked" } else { "talker user=ann" },
            );
            assert!(at - came <= ms(150), "{:?}", at - came);
            team.wait(ms(300));
            assert!(longest_wait(&mut team, &["desk"], secs(1)) <= ms(45));
        }
    }
}

#[test]
fn calls_and_alerts_go_on_when_the_network_drops_multicast() {
    // At the faster rate, multicast is the cheaper, and is in use when it fails.
    for kbit_s in [1000, 6000] {
        for pause in [None, Some(ms(0)), Some(secs(40))] {
            let mut team = on_wifi(kbit_s, 10.0);
            team.talk("ann", "press");
            team.wait(secs(1));
            if let Some(pause) = pause {
                team.act("ann", "release");
                team.wait(secs(1));
                team.world.set_air(air(kbit_s, true));
                team.wait(pause);
                team.talk("ann", "press");
            }
            team.world.set_air(air(kbit_s, true));
            let wait = longest_wait(&mut team, &LISTENERS, secs(10));
            assert!(wait <= ms(300), "{wait:?} at {kbit_s} after {pause:?}");
            team.send("bob", "press");
            team.expect("bob", "floor-queued");
            team.send("ann", "release");
            team.expect("cat", "talker user=bob");
            team.act("bob", "release");
            team.act("cat", "call user=chief");
            team.talk("cat", "press");
            team.expect("chief", "talker user=cat group=null");
            team.send("ann", "alert");
            team.expect("ann", "alert-acknowledged user=bob");
        }
    }
}

#[test]
fn an_idle_team_on_slow_links_stays_together_when_the_network_drops_multicast() {
    let mut team = on_wifi(1000, 90.0);
    team.world.set_air(air(1000, true));
    team.wait(secs(60));
    team.send("ann", "alert");
    for listener in LISTENERS {
        team.within(ms(300), listener, "alert user=ann");
    }
}

#[test]
fn an_alert_gets_through_at_the_moment_that_multicast_fails() {
    let mut team = on_wifi(6000, 10.0);
    team.world.set_air(air(6000, true));
    team.send("ann", "alert");
    team.within(ms(100), "bob", "alert user=ann");
}

#[test]
fn little_is_sent_in_a_pause_and_the_floor_and_the_next_word_are_kept() {
    let mut team = Team::new("");
    let [ann, bob] = ["ann", "bob"].map(|who| team.index(who));
    let words = talkaround_voice::wav::decode(SPEECH[2]).unwrap();
    let spoken = Duration::from_secs(words.len() as u64) / talkaround_voice::RATE;
    team.world.give_speech(ann, [&words[..], &[0.0; 4 * 48_000], &words].concat().into());
    team.world.give_ear(bob, false);
    team.send("ann", "press");
    team.wait(spoken + secs(1));
    let before = team.world.traffic().speech_sent;
    team.wait(secs(2));
    let sent = team.world.traffic().speech_sent - before;
    assert!((20..=50).contains(&sent), "{sent}");
    team.send("cat", "press");
    team.expect("cat", "floor-queued");
    team.wait(secs(2));
    let voice = team.world.voice(bob);
    assert_eq!(voice.tally().missed, 0);
    assert!(voice.mouth_to_ear.iter().rev().take(150).all(|delay| *delay <= ms(45)));
    assert!(team.events("bob", "talker-ended").is_empty());
}

#[test]
fn a_listener_whom_the_talker_cannot_hear_gets_multicast() {
    let mut team = Team::cold("");
    let [ann, bob, cat] = ["ann", "bob", "cat"].map(|who| team.index(who));
    team.world.set_air(air(1000, false));
    team.world.set_topology(Topology::Links(
        [(ann, bob), (bob, ann), (bob, cat), (cat, bob), (ann, cat)].into(),
    ));
    let mut team = team.met();
    team.talk("ann", "press");
    team.wait(ms(700));
    assert!(longest_wait(&mut team, &["cat"], secs(20)) <= ms(65));
}
