//! The talk button never changes its destination unnoticed.

use talkaround_protocol::Tone;
use talkaround_sim::secs;

use crate::team::Team;

/// Ann has heard `tone`, and her press is refused. One a moment later is granted.
#[track_caller]
fn assert_is_told_and_refused(team: &mut Team, tone: Tone, meant_for: &str) {
    assert_eq!(team.count("ann", tone), 1);
    team.act("ann", "press");
    team.expect("ann", &format!("floor-denied {meant_for}"));
    team.never("ann", "floor-granted");
    team.act("ann", "release");
    team.wait(secs(1));
    team.talk("ann", "press");
}

#[test]
fn words_for_a_displaced_call_do_not_go_to_whoever_broke_in() {
    let mut team = Team::new("");
    team.act("bob", "call user=ann");
    team.act("cat", "call user=ann emergency=true");
    assert_is_told_and_refused(&mut team, Tone::CallEnd, "user=bob reason=call-ended");
}

#[test]
fn the_first_press_after_a_crash_in_a_private_call_is_refused() {
    let mut team = Team::new("");
    team.act("bob", "call user=ann");
    team.restart("ann");
    team.wait(secs(1));
    team.forget();
    team.restart("ann");
    team.wait(secs(20));
    assert_is_told_and_refused(&mut team, Tone::CallEnd, "user=bob reason=call-ended");
}

#[test]
fn a_user_hears_of_it_when_a_dispatcher_changes_their_groups() {
    let mut team = Team::new("");
    team.act("desk", "deaffiliate group=aux user=ann");
    team.act("desk", "affiliate group=aux user=ann");
    assert_eq!(team.tones("ann"), [Tone::Redirected; 2]);
    team.forget();
    team.act("desk", "deaffiliate group=ops user=ann");
    assert_is_told_and_refused(&mut team, Tone::Redirected, "group=ops reason=redirected");
}

#[test]
fn a_rescuer_hears_of_it_when_the_alert_ends_that_their_button_is_turned_to() {
    let mut team = Team::new("");
    team.act("bob", "alert");
    team.act("ann", "talk-to user=bob");
    team.act("cat", "call user=ann");
    team.expect("ann", "private-call-incoming");
    team.act("cat", "hang-up");
    team.act("bob", "cancel-alert");
    assert_is_told_and_refused(&mut team, Tone::Redirected, "alert=bob reason=redirected");
}

#[test]
fn a_casualty_whose_alert_is_cancelled_does_not_talk_into_a_private_call_unawares() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.act("desk", "call user=ann mode=forced");
    team.act("desk", "cancel-alert user=ann");
    assert_is_told_and_refused(&mut team, Tone::Redirected, "group=ops reason=redirected");
}
