//! Teams of twelve in adjoining sectors, each in its own group, with several talking at once.

use std::fmt::Write;
use std::time::Duration;

use rand::RngExt;
use talkaround_protocol::api::{CallType, Command, Event};
use talkaround_voice::RATE;

use super::{RANGE_M, Radio, give_voices};
use crate::bench::{at, give, pause_up_to, shuffled, took};
use crate::users::somewhere;
use crate::{Distribution, Topology, World, in_ms, ms, secs};

const TEAM: usize = 12;
const BURST: Duration = secs(6);
/// A word that is on its way at the release is still played within this time.
const AFTERMATH: Duration = ms(1500);

/// Who is where, and how many talk.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub teams: usize,
    /// The side of a team's square. With zero, all teams stand in one spot.
    pub sector_m: f64,
    /// The number of teams that talk at once.
    pub talkers: usize,
    /// Each team's leader and a dispatcher are in a command group, which talks as well.
    pub has_command: bool,
    /// The first talker is in an emergency.
    pub has_mayday: bool,
    /// How long the handsets are on before anyone talks.
    pub quiet_for: Duration,
    /// How many bursts each talking team has, each from another member.
    pub rounds: usize,
}

impl Layout {
    /// An incident without a command group or a mayday.
    pub const fn new(teams: usize, sector_m: f64, talkers: usize) -> Layout {
        Layout {
            teams,
            sector_m,
            talkers,
            has_command: false,
            has_mayday: false,
            quiet_for: secs(30),
            rounds: 3,
        }
    }
}

/// What was measured at one incident.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// For each listener with a path to the talkers, the share of their speech that it played.
    pub played_percent: Distribution,
    /// The same, for the listeners of the mayday or of the command group alone.
    pub foremost_played_percent: Distribution,
    /// The transmissions for each speech frame.
    pub copies: f64,
    pub grant_ms: Distribution,
    pub mouth_to_ear_ms: Distribution,
    /// The talkers who were told that the channel is busy, at the press or later.
    pub refused: usize,
    /// With a command group, the time from an alert in the farthest team to the dispatcher.
    pub alert_ms: Option<f64>,
}

fn fleet(layout: Layout, radio: Radio) -> String {
    let mut text = format!("organization = 'Bench'\nnetwork.channel-kbit-s = {}\n", radio.kbit_s);
    for team in 0..layout.teams {
        _ = writeln!(text, "groups.team{team} = {{}}");
        for member in 0..TEAM {
            let command = if layout.has_command && member == 0 { ", 'command'" } else { "" };
            _ = writeln!(
                text,
                "users.h{:04}.groups = ['team{team}'{command}]",
                team * TEAM + member
            );
        }
    }
    if layout.has_command {
        text += "groups.command = {}\nusers.the-desk = { groups = ['command'], participant-type = 'dispatcher' }\n";
    }
    text
}

/// The handsets of a layout, in their places and switched on. The dispatcher is the last, and
/// stands in the first sector.
pub fn deploy(layout: Layout, radio: Radio, seed: u64) -> World {
    let mut world = World::of_fleet(&fleet(layout, radio), seed).expect("teams are a valid fleet");
    let columns = (layout.teams as f64).sqrt().ceil() as usize;
    let place = |who: usize| {
        let team = who / TEAM % layout.teams;
        let [east, north] = somewhere([layout.sector_m.max(10.0); 2], &mut world);
        let corner = [team % columns, team / columns].map(|index| index as f64 * layout.sector_m);
        (who, [corner[0] + east, corner[1] + north])
    };
    let places: Vec<_> =
        (0..layout.teams * TEAM + usize::from(layout.has_command)).map(place).collect();
    world.place(places);
    world.set_topology(Topology::Range(RANGE_M));
    world.set_air(radio.air(0.0));
    world.switch_all_on(ms(10) * world.size() as u32);
    world.run_until(at(layout.quiet_for.as_secs_f64()));
    world
}

struct Call {
    group: String,
    members: Vec<usize>,
    is_foremost: bool,
}

/// Runs one incident. The seed decides the places, the talkers and their timing.
pub fn run(layout: Layout, radio: Radio, seed: u64) -> Outcome {
    let mut world = deploy(layout, radio, seed);
    let teams = shuffled(&mut world, 0..layout.teams);
    // A leader hears only one call at a time, and so counts as the command group's listener alone.
    let first_member = usize::from(layout.has_command);
    let team_call = |(index, team): (usize, &usize)| Call {
        group: format!("team{team}"),
        members: (team * TEAM + first_member..(team + 1) * TEAM).collect(),
        is_foremost: layout.has_mayday && index == 0,
    };
    let mut calls: Vec<_> = teams.iter().enumerate().take(layout.talkers).map(team_call).collect();
    if layout.has_command {
        let members: Vec<_> = (0..world.size()).step_by(TEAM).collect();
        for (leader, team) in members.iter().zip(0..layout.teams) {
            give(
                &mut world,
                *leader,
                Command::Deaffiliate { group: format!("team{team}"), user: None },
            );
        }
        world.run_for(secs(10));
        calls.push(Call { group: "command".to_owned(), members, is_foremost: true });
    }
    calls.iter().flat_map(|call| &call.members).for_each(|who| world.give_ear(*who, false));
    let mut due = vec![Duration::ZERO; world.size()];
    let mut grants = Vec::new();
    let mut refused = 0;
    for _ in 0..layout.rounds {
        for (talker, call, grant_ms) in talk_together(&mut world, &calls, layout) {
            let Some(grant_ms) = grant_ms else {
                refused += 1;
                continue;
            };
            grants.push(grant_ms);
            let hops = world.hops_from(talker);
            for listener in
                call.members.iter().filter(|who| **who != talker && hops[**who].is_some())
            {
                due[*listener] += BURST;
            }
        }
    }
    let played = |calls: &mut dyn Iterator<Item = &Call>| {
        let listeners = calls.flat_map(|call| &call.members).filter(|who| !due[**who].is_zero());
        let share = |who: &usize| {
            world.voice(*who).tally().decoded as f64 / f64::from(RATE) / due[*who].as_secs_f64()
        };
        listeners.map(|who| (100.0 * share(who)).min(100.0)).collect()
    };
    let traffic = world.traffic();
    let delays = (0..world.size()).flat_map(|who| &world.voice(who).mouth_to_ear);
    let outcome = Outcome {
        played_percent: played(&mut calls.iter()),
        foremost_played_percent: played(&mut calls.iter().filter(|call| call.is_foremost)),
        copies: traffic.speech_transmissions() as f64 / traffic.speech_sent as f64,
        grant_ms: grants.into_iter().collect(),
        mouth_to_ear_ms: delays.map(|delay| in_ms(*delay)).collect(),
        refused,
        alert_ms: None,
    };
    Outcome {
        alert_ms: layout.has_command.then(|| alert_ms(&mut world, &calls, layout)),
        ..outcome
    }
}

/// One member of each call talks for a burst, all beginning within about a second. Returns each
/// talker and their wait for the grant, which is `None` if the channel was busy.
fn talk_together<'a>(
    world: &mut World,
    calls: &'a [Call],
    layout: Layout,
) -> Vec<(usize, &'a Call, Option<f64>)> {
    let mut presses = Vec::new();
    // The mayday comes last, when the channel is at its fullest.
    for call in calls.iter().rev() {
        let talker = call.members[world.rng().random_range(..call.members.len())];
        give_voices(world, [talker]);
        presses.push((talker, call, world.now()));
        give(world, talker, press(call, layout));
        pause_up_to(world, secs(2) / calls.len() as u32);
    }
    for (talker, _, pressed) in &presses {
        world.run_until(*pressed + BURST);
        give(world, *talker, Command::Release);
    }
    world.run_for(AFTERMATH);
    let outcome = |(talker, call, pressed)| {
        let mut own =
            world.log().iter().filter(|record| record.who == talker && record.at >= pressed);
        let answer = own.find(|record| {
            matches!(record.event, Event::FloorGranted { .. } | Event::FloorDenied { .. })
        });
        let is_refused = answer
            .is_some_and(|record| matches!(record.event, Event::FloorDenied { .. }))
            || own.any(|record| matches!(record.event, Event::FloorRevoked { .. }));
        (talker, call, (!is_refused).then(|| took(pressed, answer.map(|record| record.at))))
    };
    presses.into_iter().map(outcome).collect()
}

fn press(call: &Call, layout: Layout) -> Command {
    let call_type =
        if layout.has_mayday && call.is_foremost { CallType::Emergency } else { CallType::Normal };
    Command::Press { call_type, group: Some(call.group.clone()) }
}

/// The last team is the farthest from the dispatcher. One of it raises an alert while all talk.
fn alert_ms(world: &mut World, calls: &[Call], layout: Layout) -> f64 {
    let dispatcher = world.size() - 1;
    for call in calls {
        give_voices(world, [call.members[0]]);
        give(world, call.members[0], press(call, layout));
    }
    world.run_for(secs(1));
    give(world, dispatcher - 1, Command::Alert);
    let shown = |record: &crate::Record| {
        record.who == dispatcher && matches!(record.event, Event::Alert(_))
    };
    took(world.now(), world.run_to(secs(10), shown))
}
