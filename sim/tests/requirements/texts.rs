//! Texts, statuses and batteries.

use serde_json::json;
use talkaround_protocol::Tone;
use talkaround_protocol::api::TimeSource;
use talkaround_sim::{Air, Topology, ms, secs};

use crate::team::Team;

fn team(extra: &str) -> Team {
    let mut team = Team::new(extra);
    team.clocks_jump = false;
    team
}

fn line(team: &mut Team, names: &[&str]) {
    let pairs: Vec<_> =
        names.windows(2).map(|pair| (team.index(pair[0]), team.index(pair[1]))).collect();
    team.world.set_topology(Topology::both_ways(pairs));
}

fn held(team: &mut Team, who: &str) -> Vec<String> {
    let page =
        team.world.with_handset(team.index(who), |handset, now| handset.texts(now, None, None));
    page.unwrap().texts.into_iter().map(|text| text.text).collect()
}

#[test]
fn the_longest_text_crosses_lossy_relays_to_members_alone_and_is_shown_and_confirmed_once() {
    let mut team = team("users.bob.groups = ['aux']\n");
    line(&mut team, &["ann", "bob", "cat", "chief", "desk"]);
    team.wait(secs(20));
    team.world.set_air(Air::lossy(0.15));
    let longest = "🚒".repeat(500);
    team.refused("ann", &format!("text text={longest}x"), "has 501");
    team.refused("ann", "text text=hi group=ops user=bob", "not both");
    team.send("ann", &format!("text text={longest}"));
    team.wait(secs(90));
    for member in ["cat", "chief", "desk"] {
        let shown = team.events(member, "text user=ann group=ops");
        assert!(shown.len() == 1 && shown[0].1["text"] == longest, "{member}");
        assert_eq!(team.events("ann", &format!("text-delivered user={member}")).len(), 1);
        assert!(team.tones(member).contains(&Tone::Text));
    }
    team.never("bob", "text");
}

#[test]
fn a_member_carries_a_text_through_a_restart_to_one_who_was_away_after_its_author_has_gone() {
    let mut team = team("");
    team.cut_off(&["cat"]);
    team.act("ann", "text text=bridge-down");
    team.expect("bob", "text text=bridge-down age_s=0");
    for gone in ["ann", "chief", "desk"] {
        team.crash(gone);
    }
    team.wait(secs(600));
    team.restart("bob");
    team.wait(secs(600));
    team.cut_off(&[]);
    let (_, text) = team.within(secs(10), "cat", "text user=ann");
    assert!((1195..1220).contains(&text["age_s"].as_u64().unwrap()), "{text}");
    team.restart("cat");
    team.world.switch_on(team.index("ann"));
    team.within(secs(10), "ann", "text-delivered user=cat");
    for who in ["bob", "cat"] {
        assert_eq!(team.events(who, "text").len(), 1);
        assert_eq!(held(&mut team, who), ["bridge-down"]);
    }
}

#[test]
fn a_text_is_carried_for_a_day_and_no_longer() {
    let mut team = team("");
    ["cat", "chief", "desk"].into_iter().for_each(|who| team.crash(who));
    team.act("ann", "text text=old");
    team.wait(secs(1));
    team.crash("ann");
    team.crash("bob");
    team.wait(secs(23 * 3600));
    for (who, is_fresh) in [("cat", true), ("chief", false)] {
        ["bob", who].into_iter().for_each(|who| team.world.switch_on(team.index(who)));
        team.wait(secs(20));
        assert_eq!(held(&mut team, who).len(), usize::from(is_fresh));
        ["bob", who].into_iter().for_each(|who| team.crash(who));
        team.wait(secs(3600));
    }
}

#[test]
fn a_text_for_one_user_waits_for_them_and_nobody_else_gets_it() {
    let mut team = team("users.cat.may-call = ['bob']\n");
    team.refused("cat", "text text=hi user=ann", "does not let you");
    team.refused("ann", "text text=hi user=nobody", "no other handset");
    team.cut_off(&["desk"]);
    team.act("ann", "text text=private user=desk");
    team.wait(secs(300));
    assert_eq!(team.status("ann").texts[0].delivered_to, Some(Vec::new()));
    team.cut_off(&[]);
    line(&mut team, &["ann", "bob", "desk"]);
    team.within(secs(20), "desk", "text text=private user=ann");
    team.within(secs(2), "ann", "text-delivered user=desk");
    team.never("bob", "text");
}

#[test]
fn a_new_text_goes_at_once_during_a_mayday_but_a_backlog_yields_to_speech() {
    let mut team = team("groups.ops.talk-limit = '5min'\n");
    team.cut_off(&["cat"]);
    for number in 0..20 {
        team.act("ann", &format!("text text=n{number}"));
    }
    team.wait(secs(60));
    team.talk("bob", "press call_type=emergency");
    team.cut_off(&[]);
    team.wait(secs(3));
    team.send("desk", "text text=coming");
    team.within(ms(100), "bob", "text text=coming");
    team.wait(secs(10));
    assert!(held(&mut team, "cat").len() < 12);
    team.act("bob", "release");
    team.wait(secs(20));
    assert_eq!(held(&mut team, "cat").len(), 21);
}

#[test]
fn one_member_who_writes_without_end_pushes_out_only_their_own_texts() {
    let mut team = team("");
    team.act("bob", "text text=keep");
    team.crash("cat");
    for number in 0..1030 {
        team.send("ann", &format!("text text=n{number}"));
        team.wait(secs(1));
    }
    team.world.switch_on(team.index("cat"));
    team.wait(secs(120));
    team.expect("cat", "text text=keep");
    assert_eq!((team.events("cat", "text").len(), team.events("desk", "text").len()), (1000, 1031));
    let refused = (0..40).filter(|_| team.try_send("ann", "text text=flood").is_err());
    assert!(refused.count() > 5);
}

#[test]
fn a_user_who_is_signed_out_gets_a_text_only_after_signing_in() {
    let mut team = team("");
    team.act("bob", "sign-out");
    team.act("ann", "text text=later");
    team.wait(secs(200));
    team.never("bob", "text");
    team.never("ann", "text-delivered user=bob");
    team.act("bob", "sign-in user=bob");
    team.within(secs(10), "bob", "text text=later");
}

#[test]
fn a_status_is_seen_beyond_a_relay_and_outlasts_a_restart() {
    let mut team = team("statuses = ['searching', 'resting']\n");
    line(&mut team, &["ann", "bob", "desk"]);
    team.wait(secs(20));
    team.refused("ann", "set-status status=asleep", "searching, resting");
    team.send("ann", "set-status status=Searching");
    team.within(secs(3), "desk", "user-status user=ann status=searching");
    let seen = |team: &mut Team| {
        json!(team.status("desk").peers.iter().find(|peer| peer.user == "ann").unwrap().status)
    };
    team.restart("ann");
    team.wait(secs(10));
    assert_eq!(seen(&mut team), "searching");
    team.send("ann", "set-status");
    team.wait(secs(3));
    assert_eq!(seen(&mut team), json!(null));
}

#[test]
fn a_text_is_still_carried_after_its_author_has_been_moved_to_another_group() {
    let mut team = team("");
    team.crash("cat");
    team.act("ann", "text text=bridge-down");
    team.reissue("users.ann.groups = ['aux']\n", "bob");
    team.wait(secs(30));
    team.world.switch_on(team.index("cat"));
    team.within(secs(60), "cat", "text user=ann group=ops text=bridge-down");
}

#[test]
fn a_text_leaves_the_saved_state_after_a_day_although_no_other_has_come() {
    let mut team = team("");
    team.act("ann", "text text=old");
    let bob = team.index("bob");
    team.world.tell_true_time(bob, TimeSource::Gps);
    team.wait(secs(2));
    ["ann", "bob", "cat", "chief", "desk"].into_iter().for_each(|who| team.crash(who));
    team.wait(secs(24 * 3600 - 60));
    team.world.switch_on(bob);
    team.world.tell_true_time(bob, TimeSource::Gps);
    for kept in [1, 0] {
        team.wait(secs(40));
        assert_eq!(
            team.node("bob").setup.saved.0.keys().filter(|key| key.starts_with("text/")).count(),
            kept
        );
    }
}

#[test]
fn a_letter_and_its_receipt_are_carried_by_someone_who_cannot_read_them() {
    let mut team = team("");
    team.cut_off(&["ann", "bob"]);
    team.wait(secs(15));
    team.act("ann", "text text=found user=desk");
    team.wait(secs(5));
    team.cut_off(&["ann"]);
    team.within(secs(10), "desk", "text text=found user=ann");
    team.wait(secs(10));
    team.never("ann", "text-delivered");
    team.cut_off(&["ann", "cat"]);
    team.within(secs(10), "ann", "text-delivered user=desk");
    for who in ["bob", "cat", "chief"] {
        assert!(team.events(who, "text").is_empty() && held(&mut team, who).is_empty());
    }
}

#[test]
fn a_letter_that_arrives_at_once_is_given_to_nobody_else() {
    let mut team = team("");
    team.act("ann", "text text=found user=desk");
    team.wait(secs(60));
    assert!(team.node("bob").setup.saved.0.keys().all(|key| !key.starts_with("text/")));
}

#[test]
fn hundreds_of_letters_reach_both_handsets_of_a_user_once_and_in_order_and_are_all_confirmed() {
    let mut team = team("users.bob.handsets = 2\n");
    team.crash("bob+2");
    team.crash("bob");
    let written: Vec<_> = (0..300).map(|number| format!("n{number}")).collect();
    for text in &written {
        team.send("ann", &format!("text text={text} user=bob"));
        team.wait(secs(1));
    }
    team.world.set_air(Air::lossy(0.1));
    for handset in ["bob", "bob+2"] {
        team.restart(handset);
        team.wait(secs(180));
        assert_eq!(
            (held(&mut team, handset), team.events(handset, "text").len()),
            (written.clone(), 300)
        );
        assert_eq!(team.events("ann", "text-delivered user=bob").len(), 300);
        team.crash("ann");
    }
}

#[test]
fn a_groups_chatter_hides_no_letter_from_the_status() {
    let mut team = team("");
    team.act("ann", "text text=code user=bob");
    for number in 0..120 {
        team.send("cat", &format!("text text=n{number}"));
        team.wait(secs(1));
    }
    let status = team.status("bob");
    assert_eq!((status.texts.len(), &*status.texts[0].text), (51, "code"));
    assert_eq!(
        json!(status.conversations),
        json!([{ "group": "ops", "texts": 120, "unread": 120 }, { "user": "ann", "texts": 1, "unread": 1 }])
    );
}

#[test]
fn texts_stay_through_a_restart_after_their_author_has_been_revoked() {
    let mut team = team("");
    team.act("ann", "text text=open");
    team.act("ann", "text text=private user=desk");
    team.crash("ann");
    team.world.authority().revoke("ann", Default::default()).unwrap();
    team.reissue("", "desk");
    team.restart("desk");
    assert_eq!(held(&mut team, "desk"), ["open", "private"]);
}
