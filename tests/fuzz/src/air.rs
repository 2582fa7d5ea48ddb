//! What comes over the air.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use talkaround_device::Input;
use talkaround_protocol::api::{CallMode, Command};
use talkaround_protocol::{DeviceId, LinkId};
use talkaround_sim::{World, ms, secs};
use talkaround_voice::{Arrival, Loss, Player};

const FLEET: &str = "organization = 'Fuzz'\ndefaults.groups = ['all']\n[groups.all]\n\
                     [users.a]\nparticipant-type = 'dispatcher'\n[users.b]\n[users.c]\nrights = ['gateway']";

/// Three handsets that have met. `a` and `b` are in a private call, and `c`, which is a
/// gateway, talks to the group.
static MET: LazyLock<Mutex<World>> = LazyLock::new(|| {
    let mut world = World::of_fleet(FLEET, 1).expect("the fleet is valid");
    world.node_mut(2).equipment.gateway = Some("all".into());
    world.switch_all_on(ms(10));
    world.run_for(secs(4));
    let call = Command::Call { user: "b".into(), mode: CallMode::Automatic, emergency: false };
    world.command(0, call).and(world.command(2, Command::PRESS)).expect("both are allowed");
    world.run_for(ms(100));
    Mutex::new(world)
});

pub(crate) fn met() -> World {
    MET.lock().expect("making it did not panic").fork(1)
}

/// Gives a handset any octets, behind a good hop tag.
pub fn frame(data: &[u8]) {
    let Some((hops, signed)) = data.split_first() else { return };
    met().with_handset(1, |handset, now| {
        let datagram = handset.fuzz_tag(*hops, signed);
        handset.handle_frame(now, LinkId::Radio(0), &datagram, None);
    });
}

/// Has `a` seal and sign any payloads, each with its scope. The other handsets must keep the rules.
pub fn message(mut data: &[u8]) {
    let mut world = met();
    let b: Option<DeviceId> =
        world.node(1).setup.profiles[0].credential.unverified().map(|b| b.keys.device());
    for _ in 0..8 {
        let Ok(((choice, payload), rest)) = postcard::take_from_bytes::<(u8, &[u8])>(data) else {
            break;
        };
        world.with_handset(0, |a, _| a.fuzz_send(choice, b.unwrap_or_default(), payload));
        world.run_for(ms(3));
        data = rest;
    }
    world.run_for(ms(20));
    world.status(1);
    // `a` itself has put words into its private call without a press.
    let mut violations = world.violations();
    violations.retain(|violation| !violation.contains("private words of a"));
    assert_eq!(violations, [""; 0]);
}

/// Gives a player any packets of speech, each with its timestamp and the time before it.
pub fn speech(mut data: &[u8]) {
    let mut player = Player::default();
    let mut now = Duration::ZERO;
    let mut sound = [0.0; 480];
    while let Ok(((wait, timestamp, payload), rest)) =
        postcard::take_from_bytes::<(u8, u32, &[u8])>(data)
    {
        let loss = Loss { share: f32::from(wait >> 4) / 16.0, run: 1.0 };
        _ = player.receive(Arrival {
            at: now,
            stream: 1,
            talker: 1,
            timestamp,
            payload,
            loss,
            can_be_repeated: true,
        });
        for _ in 0..wait % 8 {
            player.fill(now, &mut sound);
            assert!(sound.iter().all(|sample| sample.abs() <= 1.0));
            now += ms(10);
        }
        data = rest;
    }
}

/// Gives a gateway the input as datagrams on its channel. Only a few are given, because each one
/// can hold 120 ms of sound to decode.
pub fn outside(datagrams: &[u8]) {
    let mut world = met();
    world.input(2, Input::GatewayChannel(Ok(())));
    for datagram in datagrams.chunks(40).take(4) {
        world.input(2, Input::Outside(datagram.to_vec()));
    }
    world.run_for(ms(20));
}
