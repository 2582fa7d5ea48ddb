//! A microphone or a speaker that dies, and a phone that stands in for both.

use talkaround_device::{Port, Purpose};
use talkaround_protocol::Tone;
use talkaround_protocol::api::FloorState;
use talkaround_sim::secs;

use crate::team::Team;

fn kill(team: &mut Team, who: &str, port: Port) {
    team.world.set_port(team.index(who), port, false);
}

fn attach_phone(team: &mut Team, who: &str) {
    team.world.attach_phone(team.index(who)).unwrap();
}

#[test]
fn a_talker_whose_microphone_is_dead_is_told_every_few_seconds() {
    let mut team = Team::new("");
    kill(&mut team, "ann", Port::Microphone);
    team.wait(secs(100));
    assert_eq!(team.tones("ann"), []);
    team.talk("ann", "press");
    team.wait(secs(7));
    assert_eq!(team.count("ann", Tone::Fault), 3);
    team.world.set_port(team.index("ann"), Port::Microphone, true);
    team.wait(secs(7));
    assert_eq!(team.count("ann", Tone::Fault), 3);
}

#[test]
fn a_handset_without_a_screen_tells_of_a_dead_microphone_at_once_and_every_minute() {
    let mut team = Team::with_ann_worn("");
    kill(&mut team, "ann", Port::Microphone);
    team.wait(secs(130));
    assert_eq!(team.tones("ann"), [Tone::Fault; 3]);
}

#[test]
fn a_phone_stands_in_for_dead_ports_and_its_loss_gives_up_the_floor() {
    let mut team = Team::with_ann_worn("");
    [Port::Microphone, Port::Speaker].into_iter().for_each(|port| kill(&mut team, "ann", port));
    attach_phone(&mut team, "ann");
    team.forget();
    team.set_button("ann", Purpose::Talk, true);
    team.wait(secs(5));
    assert_eq!(team.tones("ann"), [Tone::Granted]);
    assert!(team.status("ann").devices.warnings.is_empty());
    assert_eq!(team.node("bob").first_words.len(), 1);
    team.world.lose_phone(team.index("ann"));
    team.within(secs(3), "ann", "warning about=headset");
    team.expect("bob", "talker-ended user=ann");
}

#[test]
fn a_burst_goes_on_with_the_handsets_own_microphone_when_the_phone_is_lost() {
    let mut team = Team::new("");
    attach_phone(&mut team, "ann");
    team.talk("ann", "press");
    team.world.lose_phone(team.index("ann"));
    team.wait(secs(4));
    assert_eq!(team.count("ann", Tone::HeadsetGone), 1);
    assert_eq!(team.floor("ann"), FloorState::Granted);
    assert!(team.world.now() - team.node("bob").last_word < secs(1));
    assert!(team.status("ann").devices.warnings.is_empty());
}

#[test]
fn a_phone_that_is_turned_off_on_purpose_leaves_no_warning_of_its_own() {
    let mut team = Team::new("");
    kill(&mut team, "ann", Port::Speaker);
    attach_phone(&mut team, "ann");
    team.world.detach_phone(team.index("ann")).unwrap();
    team.never("ann", "warning about=headset");
    assert!(team.status("ann").devices.warnings.contains_key("speaker"));
}
