//! Several users on a handset, several handsets of a user, and dispatchers.

use talkaround_sim::secs;

use crate::team::Team;

#[test]
fn a_handset_holds_several_profiles_and_a_pin_has_a_limit_on_attempts() {
    let mut team = Team::cold("users.cat.pin = 'p123'\nusers.cat.pin-attempts = 2");
    let ann = team.index("ann");
    let cat = team.index("cat");
    let profile = team.world.node_mut(cat).setup.profiles.remove(0);
    team.world.node_mut(ann).setup.profiles.push(profile);
    let mut team = team.met();
    team.refused("ann", "sign-in user=cat", "needs its PIN");
    team.refused("ann", "sign-in user=cat pin=p000", "1 attempts left");
    team.refused("ann", "sign-in user=cat pin=p001", "0 attempts left");
    team.expect("ann", "refused user=cat");
    team.restart("ann");
    team.refused("ann", "sign-in user=cat pin=p123", "too many wrong PINs");
    team.wait(secs(300));
    team.send("ann", "sign-in user=cat pin=p123");
    team.talk("ann", "press");
    assert_eq!(team.hears("bob"), ["cat"]);
}

#[test]
fn a_user_is_served_on_each_of_their_handsets() {
    let mut team = Team::new("users.bob.handsets = 2");
    team.talk("ann", "press");
    assert_eq!([team.hears("bob"), team.hears("bob+2")], [["ann"]; 2]);
    team.act("ann", "release");
    team.talk("bob+2", "press");
    assert_eq!(team.hears("ann"), ["bob"]);
    team.act("bob+2", "release");
    team.send("ann", "call user=bob mode=manual");
    team.expect("bob", "private-call-incoming");
    team.expect("bob+2", "private-call-incoming");
    team.send("bob+2", "answer");
    team.expect("ann", "private-call-started");
    team.expect("bob", "private-call-ended");
}

#[test]
fn a_dispatcher_changes_affiliations_and_signs_out_and_others_cannot() {
    let mut team = Team::new("");
    team.refused("ann", "sign-out user=bob", "manage-users");
    team.send("desk", "deaffiliate group=ops user=bob");
    team.expect("bob", r#"affiliations groups=["aux"] by=desk"#);
    team.expect("desk", "instructed user=bob action=deaffiliate error=null");
    team.send("desk", "sign-out user=bob");
    team.expect("bob", "signed-out by=desk");
    team.talk("ann", "press group=aux");
    team.never("bob", "talker");
}

#[test]
fn whoever_signs_in_is_told_of_their_own_alerts_and_not_shown_the_last_users() {
    let mut team = Team::cold("users.cat.groups = ['aux']");
    let (ann, cat) = (team.index("ann"), team.index("cat"));
    let profile = team.world.node_mut(cat).setup.profiles.remove(0);
    team.world.node_mut(ann).setup.profiles.push(profile);
    let mut team = team.met();
    team.act("bob", "alert");
    team.act("ann", "dismiss-alerts user=bob");
    team.crash("bob");
    team.act("ann", "sign-out");
    team.forget();
    team.act("ann", "sign-in user=ann");
    team.expect("ann", "alert user=bob");
    team.act("ann", "sign-in user=cat");
    assert!(team.status("ann").alerts.is_empty());
}
