//! A gateway, which joins one group to an open channel.

use talkaround_device::Input;
use talkaround_sim::{ms, secs};

use crate::team::Team;

/// `desk` is the gateway of `ops`.
fn with_gateway() -> Team {
    let team = Team::cold("users.desk.rights = ['gateway', 'alert', 'private-call']");
    let mut team = team.equipped("desk", |it| it.gateway = Some("ops".into())).met();
    team.world.input(team.index("desk"), Input::GatewayChannel(Ok(())));
    ["ann", "desk"].into_iter().for_each(|who| team.give_speech(who));
    team
}

/// What the gateway puts on its channel while a user talks for two seconds.
fn passed_out(team: &mut Team, who: &str, press: &str) -> Vec<Vec<u8>> {
    team.forget();
    team.talk(who, press);
    team.wait(secs(2));
    team.act(who, "release");
    team.wait(secs(1));
    team.node("desk").outside.clone()
}

/// Someone on the channel talks, in packets of 20 ms.
fn talk_outside(team: &mut Team, packets: &[Vec<u8>]) {
    for packet in packets {
        // The gateway takes in nothing that has a gateway's source identifier.
        let datagram = [&packet[..8], &[1, 2, 3, 4], &packet[12..]].concat();
        team.world.input(team.index("desk"), Input::Outside(datagram));
        team.wait(ms(20));
    }
}

#[test]
fn only_the_speech_of_the_gateways_group_goes_outside() {
    let mut team = with_gateway();
    for who in ["ann", "desk"] {
        assert!(passed_out(&mut team, who, "press").len() > 50);
        assert_eq!(passed_out(&mut team, who, "press group=aux").len(), 0);
    }
    team.act("ann", "call user=desk mode=manual");
    team.act("desk", "answer");
    for who in ["ann", "desk"] {
        assert_eq!(passed_out(&mut team, who, "press").len(), 0);
    }
}

#[test]
fn an_outside_talker_takes_the_floor_until_they_stop_but_a_gateways_packets_do_not() {
    let mut team = with_gateway();
    let packets = passed_out(&mut team, "ann", "press");
    for packet in &packets {
        team.world.input(team.index("desk"), Input::Outside(packet.clone()));
    }
    team.never("bob", "talker user=desk");
    talk_outside(&mut team, &packets);
    assert_eq!(team.hears("bob"), ["desk"]);
    assert!(!team.world.is_capturing(team.index("desk")));
    team.expect("bob", "talker-ended user=desk reason=released");
}

#[test]
fn an_outside_talker_never_goes_out_as_the_mayday_of_the_gateways_user() {
    let mut team = with_gateway();
    let packets = passed_out(&mut team, "ann", "press");
    talk_outside(&mut team, &packets);
    team.send("desk", "alert");
    team.wait(secs(1));
    team.forget();
    talk_outside(&mut team, &packets);
    team.never("bob", "talker");
    assert!(team.status("desk").devices.warnings["gateway"].contains("emergency"));
}
