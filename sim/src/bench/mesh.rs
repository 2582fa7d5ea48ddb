//! Relaying: what it costs, and how much speech it brings how far.

use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rayon::prelude::*;
use talkaround_protocol::Relaying;
use talkaround_protocol::api::Command;
use talkaround_reports::TextTable;

use super::{at, give, pause_up_to, press_to_grant, run_while_not, team, took};
use crate::users::{Route, STEP, Walker, somewhere, walk};
use crate::{Air, Distribution, SPEECH, Topology, World, in_ms, ms, secs};

/// The channel's rate in a measurement. With `None`, frames take no airtime, and so never wait or
/// collide.
pub type Rate = Option<u32>;

fn mesh(size: usize, loss: f64, rate: Rate, seed: u64) -> World {
    let mut world =
        team(size, &format!("[network]\nchannel-kbit-s = {}\n", rate.unwrap_or(6000)), seed);
    world.set_air(Air { kbit_s: rate, ..Air::lossy(loss) });
    let speech: Arc<[f32]> =
        talkaround_voice::wav::decode(SPEECH[0]).expect("the built-in speech is a WAV file").into();
    (0..size).for_each(|who| world.give_speech(who, speech.clone()));
    world.tally_speech();
    world
}

fn transmissions(world: &World) -> f64 {
    world.traffic().speech_transmissions() as f64 / world.traffic().speech_sent as f64
}

/// Transmissions for each speech frame, with everyone in range and no loss.
pub fn all_in_range(size: usize, rate: Rate) -> f64 {
    let mut world = mesh(size, 0.0, rate, 1);
    world.switch_all_on(ms(500));
    world.run_until(at(40.0));
    for who in 0..4 {
        give(&mut world, who, Command::PRESS);
        world.run_for(secs(2));
        give(&mut world, who, Command::Release);
    }
    transmissions(&world)
}

/// What was measured over a chain of relays.
pub struct Chain {
    pub played_percent: f64,
    pub grant_ms: Distribution,
    pub mouth_to_ear_ms: Distribution,
}

/// Five hops that each lose 10 %. One end talks ten times, and the other listens.
pub fn chain(rate: Rate, worlds: u64) -> Chain {
    let one = |seed| {
        let mut world = mesh(6, 0.1, rate, seed);
        world.set_topology(Topology::chain(6));
        world.switch_all_on(ms(500));
        world.run_until(at(30.0));
        world.give_ear(5, false);
        let mut grants = Vec::new();
        let mut said = Duration::ZERO;
        for _ in 0..10 {
            let pressed = world.now();
            grants.push(press_to_grant(&mut world, 0));
            world.run_for(secs(3));
            give(&mut world, 0, Command::Release);
            said += world.now() - pressed;
            world.run_for(secs(1));
            pause_up_to(&mut world, secs(1));
        }
        let played = world.voice(5).tally().decoded as f64 / 48_000.0;
        // Each burst's last packet is padded, and the padding is not counted as speech.
        let padding = 10.0 * 0.0165;
        (
            (played - padding) / said.as_secs_f64(),
            grants,
            world.voice(5).mouth_to_ear.iter().map(|delay| in_ms(*delay)).collect::<Vec<_>>(),
        )
    };
    let runs: Vec<_> = (0..worlds).into_par_iter().map(one).collect();
    Chain {
        played_percent: (100.0 * runs.iter().map(|run| run.0).sum::<f64>() / worlds as f64)
            .min(100.0),
        grant_ms: runs.iter().flat_map(|run| run.1.iter().copied()).collect(),
        mouth_to_ear_ms: runs.iter().flat_map(|run| run.2.iter().copied()).collect(),
    }
}

/// What was measured among handsets that walk about.
pub struct Walk {
    /// The share of speech frames that arrived, over all listeners who had a path to the talker.
    pub reached_percent: f64,
    pub transmissions: f64,
    /// The mean number of hops between the two handsets that are farthest apart.
    pub hops: f64,
}

/// Fifty handsets walk about a square of 280 m with a range of 100 m, and take turns to talk.
pub fn walkers(rate: Rate, flood: bool, seed: u64, bursts: usize) -> Walk {
    const AREA: [f64; 2] = [280.0; 2];
    let mut world = mesh(50, 0.0, rate, seed);
    let places: Vec<_> = (0..50).map(|who| (who, somewhere(AREA, &mut world))).collect();
    let talkers: Vec<usize> = (0..bursts).map(|_| world.rng().random_range(..50usize)).collect();
    world.place(places);
    world.set_topology(Topology::Range(100.0));
    let relaying = if flood { Relaying::Flood } else { Relaying::AsNeeded };
    (0..50).for_each(|who| world.node_mut(who).setup.options.relaying = relaying);
    let mut walkers: Vec<_> = (0..50)
        .map(|who| Walker { who, speed_m_s: 1.4, route: Route::Roam(AREA), goal: None })
        .collect();
    world.switch_all_on(secs(2));
    let mut reach = Vec::new();
    let mut farthest = Vec::new();
    let mut pass = |world: &mut World, steps, talker| {
        for _ in 0..steps {
            let hops = world.hops_from(talker);
            let across = (0..50).flat_map(|who| world.hops_from(who)).flatten().max();
            farthest.push(f64::from(across.unwrap_or(0)));
            reach.push((world.now(), hops));
            world.run_for(STEP);
            walk(&mut walkers, world);
        }
    };
    pass(&mut world, 30, talkers[0]);
    for talker in talkers {
        give(&mut world, talker, Command::PRESS);
        pass(&mut world, 8, talker);
        give(&mut world, talker, Command::Release);
        pass(&mut world, 4, talker);
    }
    let mut due = 0;
    let mut reached = 0;
    for said in world.state.said.iter().flatten() {
        let (_, hops) = &reach[reach.partition_point(|(since, _)| *since <= said.at) - 1];
        for listener in
            (0..50).filter(|listener| *listener != said.talker && hops[*listener].is_some())
        {
            due += 1;
            reached += u32::from(
                world
                    .voice(listener)
                    .received
                    .as_ref()
                    .is_some_and(|frames| frames.contains(&said.timestamp)),
            );
        }
    }
    Walk {
        reached_percent: 100.0 * f64::from(reached) / f64::from(due),
        transmissions: transmissions(&world),
        hops: farthest.iter().sum::<f64>() / farthest.len() as f64,
    }
}

/// The longest silence at the far end when either of two relays dies in mid-burst.
pub fn relay_dies_ms(rate: Rate, worlds: u64) -> f64 {
    let one = |seed: u64| {
        let mut world = mesh(4, 0.1, rate, seed / 2);
        world.set_topology(Topology::both_ways([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]));
        world.switch_all_on(ms(500));
        world.run_until(at(10.0));
        give(&mut world, 0, Command::PRESS);
        world.run_for(secs(1));
        world.crash(1 + seed as usize % 2);
        // The frames that were already in the air do not count as speech that got through.
        let since = world.now();
        let flown = world.now() + ms(5);
        took(since, run_while_not(&mut world, secs(10), |world| world.node(3).last_word > flown))
    };
    (0..2 * worlds).map(one).fold(0.0, f64::max)
}

/// How often [`table`] reports progress.
pub const STEPS: usize = 3;

/// Measures each row of the table of relaying.
pub fn table(progress: impl Fn()) -> TextTable {
    let column = |rate: Rate| {
        let crowded =
            [4, 16, 64].map(|size| all_in_range(size, rate)).into_iter().fold(0.0, f64::max);
        let chain = chain(rate, 20);
        let walks: Vec<_> = (0..6)
            .into_par_iter()
            .map(|seed| {
                [false, true].map(|flood| walkers(rate, flood, seed, if flood { 3 } else { 10 }))
            })
            .collect();
        let mean = |figure: &dyn Fn(&[Walk; 2]) -> f64| {
            walks.iter().map(figure).sum::<f64>() / walks.len() as f64
        };
        // Flooding sends each frame once from every connected handset, unless collisions starve it.
        let flooding = mean(&|[_, flood]| flood.transmissions);
        progress();
        [
            format!("{crowded:.2}"),
            format!("{:.1} %", chain.played_percent),
            format!("{:.0} ms", chain.grant_ms.percentile(95.0)),
            format!("{:.0} ms", chain.mouth_to_ear_ms.percentile(95.0)),
            format!("{:.1}", mean(&|[ours, _]| ours.hops)),
            format!("{:.1} %", mean(&|[ours, _]| ours.reached_percent)),
            format!(
                "{:.0} % ({:.1} of {flooding:.1})",
                100.0 * mean(&|[ours, _]| ours.transmissions) / flooding,
                mean(&|[ours, _]| ours.transmissions)
            ),
            format!("{:.0} ms", relay_dies_ms(rate, 50)),
        ]
    };
    let columns = [None, Some(6000), Some(1000)].map(column);
    let rows = [
        ("All in range: transmissions for each speech frame", "1.1"),
        ("Chain of 5 hops: speech played at the far end", "97 %"),
        ("Chain: press to grant, 95 %", "150 ms"),
        ("Chain: mouth to ear, 95 %", "250 ms"),
        ("50 walkers: hops across", "about 4"),
        ("50 walkers: speech that reaches connected listeners", "97 %"),
        ("50 walkers: transmissions, against flooding", "40 %"),
        ("A relay dies: longest wait for speech", "1,000 ms"),
    ];
    let mut grid = TextTable::new(&[
        "Measure",
        "Target",
        "Free channel",
        "Shared, 6 Mbit/s",
        "Shared, 1 Mbit/s",
    ]);
    for (index, (name, target)) in rows.into_iter().enumerate() {
        grid.row(
            [name.to_owned(), target.to_owned()]
                .into_iter()
                .chain(columns.iter().map(|column| column[index].clone())),
        );
    }
    grid
}
