//! What must hold of the talk button, whenever it is pressed or let go.

use talkaround_protocol::api::FloorState;
use talkaround_sim::{Air, ms, secs};

use crate::team::Team;

#[test]
fn a_release_in_any_state_leaves_nothing_on_the_air() {
    for (busy, held_ms) in [false, true].into_iter().flat_map(|b| (0..40).map(move |ms| (b, ms))) {
        let mut team = Team::cold("");
        team.world.switch_all_on(ms(0));
        if busy {
            team.talk("bob", "press");
        }
        team.send("ann", "press");
        team.wait(ms(held_ms));
        // The grant may be on its way already.
        team.send("bob", "release");
        team.send("ann", "release");
        let sent = team.world.traffic().speech_sent;
        team.wait(ms(600));
        assert_eq!(team.world.traffic().speech_sent, sent);
        assert_eq!([team.floor("ann"), team.floor("cat")], [FloorState::Idle; 2], "{held_ms} ms");
    }
}

#[test]
fn the_floor_frees_itself_when_every_release_message_is_lost() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.world.set_air(Air::lossy(1.0));
    team.send("ann", "release");
    team.wait(ms(100));
    team.world.set_air(Air::default());
    team.expect("bob", "talker-ended user=ann reason=lost");
    team.talk("bob", "press");
}

#[test]
fn private_speech_never_reaches_the_group() {
    let mut team = Team::new("");
    team.act("ann", "call user=bob");
    team.talk("ann", "press");
    team.send("ann", "release");
    team.talk("ann", "press");
    team.send("bob", "hang-up");
    team.expect("ann", "floor-revoked user=bob reason=call-ended");
    let sent = team.world.traffic().speech_sent;
    team.wait(secs(2));
    assert_eq!(team.world.traffic().speech_sent, sent);
    team.never("cat", "talker");
}

#[test]
fn selecting_another_group_does_not_move_a_burst() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.act("ann", "select group=aux");
    team.never("bob", "talker group=aux");
    assert_eq!(team.hears("bob"), ["ann"]);
}
