//! What a handset remembers of people and of time, through restarts and sign-outs.

use talkaround_protocol::api::{PeerStatus, TimeSource, Track, UNKNOWN_AGE_S};
use talkaround_sim::{EPOCH_S, secs};

use crate::team::{APART, Team};

fn peer(team: &mut Team, who: &str, of: &str) -> PeerStatus {
    team.status(who).peers.into_iter().find(|peer| peer.user == of).unwrap()
}

fn tracks(team: &mut Team, who: &str) -> Vec<Track> {
    team.world.with_handset(team.index(who), |handset, now| handset.tracks(now)).unwrap()
}

fn walk(team: &mut Team, who: &str, latitudes: &[f64]) {
    for lat in latitudes {
        team.send(who, &format!("position lat={lat} lon=8"));
        team.wait(secs(3));
    }
}

/// The `guest` signs in on the handset of `host`, and their own stays off.
fn sharing(extra: &str, host: &str, guests: &[&str]) -> Team {
    let mut team = Team::cold(extra);
    for guest in guests {
        let profiles = std::mem::take(&mut team.world.node_mut(team.index(guest)).setup.profiles);
        team.world.node_mut(team.index(host)).setup.profiles.extend(profiles);
    }
    team.met()
}

#[test]
fn a_desk_that_is_killed_keeps_a_missing_person_and_learns_from_a_peer_how_long_it_was_off() {
    let mut team = Team::new("");
    team.send("ann", "battery percent=12");
    team.send("ann", "set-status status=available");
    walk(&mut team, "ann", &[47.0, 47.001]);
    team.crash("ann");
    team.wait(secs(20));
    team.crash("desk");
    team.wait(secs(1000));
    team.cut_off(&["desk"]);
    team.restart("desk");
    let ann = peer(&mut team, "desk", "ann");
    assert_eq!(
        (ann.in_reach, ann.battery_percent, ann.status.as_deref()),
        (false, Some(12), Some("available"))
    );
    assert_eq!(
        (ann.location.unwrap().lat, ann.location.unwrap().age_s, ann.heard_s),
        (47.001, UNKNOWN_AGE_S, UNKNOWN_AGE_S)
    );
    team.cut_off(&[]);
    team.wait(secs(5));
    let ann = peer(&mut team, "desk", "ann");
    assert!(
        (1025..1030).contains(&ann.heard_s) && (1026..1031).contains(&ann.location.unwrap().age_s),
        "{ann:?}"
    );
    assert_eq!(tracks(&mut team, "desk")[0].points.len(), 2);
}

#[test]
fn a_peer_that_restarts_without_a_fix_and_talks_keeps_its_last_position() {
    let mut team = Team::new("");
    walk(&mut team, "ann", &[47.0]);
    team.restart("ann");
    team.wait(secs(20));
    team.say("ann", "press", secs(2));
    assert!((24..28).contains(&peer(&mut team, "desk", "ann").location.unwrap().age_s));
}

#[test]
fn the_lost_one_of_two_handsets_keeps_its_position_beside_the_one_at_base() {
    let mut team = Team::new("users.ann.handsets = 2\n");
    walk(&mut team, "ann+2", &[47.5]);
    team.crash("ann+2");
    team.wait(secs(30));
    let anns = team.status("desk").peers.into_iter().filter(|peer| peer.user == "ann");
    let anns: Vec<_> = anns.map(|peer| (peer.in_reach, peer.location.map(|at| at.lat))).collect();
    assert_eq!(anns, [(true, None), (false, Some(47.5))]);
}

#[test]
fn a_track_breaks_where_contact_or_the_fix_was_lost_and_keeps_its_breaks_as_it_is_thinned() {
    let mut team = Team::new("");
    walk(&mut team, "ann", &[47.0, 47.001]);
    team.cut_off(&["ann"]);
    walk(&mut team, "ann", &[47.01, 47.011, 47.012, 47.013, 47.02]);
    team.cut_off(&[]);
    team.wait(secs(5));
    walk(&mut team, "ann", &[47.021]);
    team.wait(secs(600));
    walk(&mut team, "ann", &[47.03]);
    let stretches = |team: &mut Team| -> Vec<Vec<f64>> {
        tracks(team, "desk")[0]
            .stretches()
            .map(|points| points.iter().map(|it| it.0).collect())
            .collect()
    };
    assert_eq!(stretches(&mut team), [&[47.0, 47.001][..], &[47.02, 47.021], &[47.03]]);
    ["bob", "cat", "chief"].into_iter().for_each(|who| team.crash(who));
    let far: Vec<_> = (1..=2100).map(|step| 47.03 + f64::from(step) / 1000.0).collect();
    walk(&mut team, "ann", &far);
    team.restart("desk");
    let thinned = stretches(&mut team);
    assert_eq!(thinned[..2], [[47.0, 47.001], [47.02, 47.021]]);
    assert!(
        thinned[2].len() < 2000 && thinned[2][0] == 47.03 && *thinned[2].last().unwrap() > 49.129
    );
}

#[test]
fn the_next_user_sees_only_their_own_groups_and_the_next_dispatcher_gets_the_tracks() {
    let extra = "users.ann.groups = ['ops']\nusers.cat.groups = ['aux']
        users.bob.location.visible-to = 'dispatchers'\nusers.night.participant-type = 'dispatcher'";
    let mut team = sharing(extra, "desk", &["cat", "night"]);
    walk(&mut team, "ann", &[47.0]);
    walk(&mut team, "bob", &[47.1]);
    ["ann", "bob"].into_iter().for_each(|who| team.crash(who));
    for (user, seen) in [("cat", 0), ("night", 2)] {
        team.act("desk", &format!("sign-in user={user}"));
        let placed = team.status("desk").peers.into_iter().filter(|peer| peer.location.is_some());
        assert_eq!((placed.count(), tracks(&mut team, "desk").len()), (seen, seen), "{user}");
    }
}

#[test]
fn a_letter_goes_on_its_way_after_another_user_has_signed_in_on_its_writers_handset() {
    let mut team = sharing(APART, "ann", &["cat"]);
    team.cut_off(&["ann"]);
    team.act("ann", "text text=secret user=desk");
    team.act("ann", "sign-in user=cat");
    assert!(team.status("ann").texts.is_empty());
    team.cut_off(&[]);
    team.within(secs(10), "desk", "text text=secret user=ann");
    team.wait(secs(10));
    team.crash("desk");
    team.act("ann", "sign-in user=ann");
    assert_eq!(team.status("ann").texts[0].delivered_to, Some(vec!["desk".to_owned()]));
}

#[test]
fn a_spare_from_the_cupboard_shows_an_old_order_as_of_unknown_age_and_gives_it_to_nobody() {
    let mut team = Team::new("");
    team.clocks_jump = false;
    team.crash("cat");
    team.act("ann", "text text=all-return");
    ["ann", "bob", "chief", "desk"].into_iter().for_each(|who| team.crash(who));
    team.wait(secs(90 * 86_400));
    team.world.set_clock(team.index("bob"), EPOCH_S + 10);
    ["bob", "cat"].into_iter().for_each(|who| team.restart(who));
    team.wait(secs(300));
    assert_eq!(team.status("bob").texts[0].age_s, UNKNOWN_AGE_S);
    team.never("cat", "text");
}

#[test]
fn gps_time_from_a_peer_dates_what_a_board_without_a_clock_has_stored() {
    let mut team = Team::new("");
    team.world.tell_true_time(team.index("ann"), TimeSource::Gps);
    team.wait(secs(5));
    team.act("ann", "text text=hello");
    ["ann", "bob", "cat", "chief", "desk"].into_iter().for_each(|who| team.crash(who));
    team.wait(secs(3600));
    ["bob", "cat"].into_iter().for_each(|who| team.restart(who));
    team.wait(secs(5));
    assert_eq!(team.status("bob").texts[0].age_s, UNKNOWN_AGE_S);
    team.world.tell_true_time(team.index("cat"), TimeSource::Gps);
    team.wait(secs(5));
    assert!((3609..=3612).contains(&team.status("bob").texts[0].age_s));
}
