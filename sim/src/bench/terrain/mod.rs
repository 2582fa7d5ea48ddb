//! Speech over drawn ground, beside plain flooding and the best path that hindsight can find.

mod hindsight;
mod scene;

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use talkaround_protocol::Relaying;
use talkaround_protocol::api::{CallType, Command};
use talkaround_reports::TextTable;

use self::hindsight::Hindsight;
pub use self::scene::{Kind, Scene};
use super::{at, give};
use crate::users::{STEP, walk};
use crate::{Air, Distribution, Fades, SPEECH, World, in_ms, ms};

/// The handsets have been on for this long before the first word.
const MET_FOR_S: f64 = 20.0;
/// The two ends take turns, and the last turn is a mayday.
const TURNS: [CallType; 4] =
    [CallType::Normal, CallType::Normal, CallType::Normal, CallType::Emergency];
/// A turn and the pause after it, in the walkers' steps.
const TURN_STEPS: u32 = 8;
const PAUSE_STEPS: u32 = 3;
const LOOKS_A_STEP: u32 = 5;
const TRIALS_OF_A_SET: u64 = 11;
const ENOUGH_PERCENT: f64 = 97.0;

/// What became of one scene. Each share is that of the worst listener.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub played_percent: f64,
    pub chatter_percent: f64,
    pub mayday_percent: f64,
    pub longest_gap_ms: f64,
    /// The share of the time in which the busiest handset found the channel in use.
    pub busy_percent: f64,
    pub hindsight_percent: f64,
    /// Links that each lose under 25 % led to every listener, in every half second of speech.
    pub is_passable: bool,
}

fn set_up(scene: &Scene, relaying: Relaying, seed: u64) -> World {
    let user = |(who, is_member): (usize, &bool)| {
        format!("users.h{who:02}.groups = ['{}']\n", if *is_member { "ours" } else { "theirs" })
    };
    let users: String = scene.members.iter().enumerate().map(user).collect();
    let fleet = format!(
        "organization = 'Bench'\nnetwork.channel-kbit-s = 6000\n\
         groups = {{ ours = {{}}, theirs = {{}} }}\n{users}"
    );
    let mut world = World::of_fleet(&fleet, seed).expect("a scene has a valid fleet");
    world.set_air(scene.air.clone());
    world.place(scene.places.iter().copied().enumerate());
    world.set_topology(scene.topology.clone());
    (0..world.size()).for_each(|who| world.node_mut(who).setup.options.relaying = relaying);
    for (who, clip) in [0, world.size() - 1].into_iter().zip(SPEECH) {
        let clip = talkaround_voice::wav::decode(clip).expect("the built-in speech is a WAV file");
        world.give_raw_speech(who, Arc::from(clip));
    }
    world.switch_all_on(ms(500));
    world.run_until(at(MET_FOR_S));
    (0..world.size()).filter(|who| scene.members[*who]).for_each(|who| world.give_ear(who, false));
    world
}

/// Plays a conversation and a mayday between the two ends of a scene.
pub fn play(scene: &Scene, relaying: Relaying, seed: u64) -> Outcome {
    let mut world = set_up(scene, relaying, seed);
    let size = world.size();
    let mut walkers = scene.walkers.clone();
    let mut hindsight = Hindsight::new(size);
    let busy_before: Vec<_> = (0..size).map(|who| world.node(who).busy).collect();
    for (turn, call_type) in TURNS.into_iter().enumerate() {
        let talker = turn % 2 * (size - 1);
        give(&mut world, talker, Command::Press { call_type, group: None });
        for _ in 0..TURN_STEPS {
            for _ in 0..LOOKS_A_STEP {
                world.run_for(STEP / LOOKS_A_STEP);
                hindsight.look(&mut world, talker);
            }
            hindsight.judge(&scene.members);
            walk(&mut walkers, &mut world);
        }
        give(&mut world, talker, Command::Release);
        for _ in 0..PAUSE_STEPS {
            world.run_for(STEP);
            walk(&mut walkers, &mut world);
        }
    }
    // A turn that was never granted has reached nobody.
    let granted = world.state.bursts.len().min(TURNS.len()) as f64 / TURNS.len() as f64;
    let worst = |fits: &dyn Fn(CallType) -> bool| {
        let heard = (0..size).filter_map(|who| world.hearing_of(who, |it| fits(it.call_type)));
        heard.map(|hearing| hearing.played_percent).reduce(f64::min).unwrap_or(0.0)
    };
    let gap = (0..size).filter_map(|who| world.hearing(who)).map(|it| it.longest_gap).max();
    let busy = (0..size).map(|who| world.node(who).busy - busy_before[who]).max();
    Outcome {
        played_percent: worst(&|_| true) * granted,
        chatter_percent: worst(&|call_type| call_type == CallType::Normal),
        mayday_percent: worst(&|call_type| call_type == CallType::Emergency),
        longest_gap_ms: in_ms(gap.unwrap_or_default()),
        busy_percent: 100.0
            * busy.unwrap_or_default().div_duration_f64(world.now() - at(MET_FOR_S)),
        hindsight_percent: hindsight.worst_percent(&scene.members),
        is_passable: hindsight.is_passable,
    }
}

/// The share of scenes that reach 97 %, and then the median, the worst tenth and the worst.
fn spread(percents: Distribution) -> String {
    let all = percents.sorted();
    let enough = all.iter().filter(|percent| **percent >= ENOUGH_PERCENT).count();
    let [median, tenth, worst] = [50.0, 10.0, 0.0].map(|rank| percents.percentile(rank));
    let share = 100.0 * enough as f64 / all.len() as f64;
    format!("{share:.0} % ({median:.1}, {tenth:.1}, {worst:.0})")
}

/// The scenes that have targets of their own, each with its name and its seed.
fn set_scenes(first_seed: u64) -> impl Iterator<Item = (String, Scene, u64)> {
    let fading = Air { fades: Some(Fades { share: 0.1, mean: ms(400) }), ..Air::default() };
    (0..TRIALS_OF_A_SET).flat_map(move |trial| {
        [
            ("A line of 15, 40 to 90 m apart", Scene::line(15, 40.0 + 5.0 * trial as f64)),
            ("11 hops that each lose 20 %", Scene::cave(11, Air::lossy(0.2))),
            ("12 drive apart at 15 m/s", Scene::spreading(12, 70.0, 15.0)),
            ("4 hops, faded for 400 ms, 10 % of the time", Scene::cave(4, fading.clone())),
        ]
        .map(|(name, scene)| (name.to_owned(), scene, first_seed.wrapping_add(trial)))
    })
}

/// How often [`table`] reports progress for this many seeds.
pub fn steps(seeds: usize) -> usize {
    seeds + set_scenes(0).count()
}

/// Plays the scene of each seed and the set scenes, and calls `progress` after each.
pub fn table(seeds: Range<u64>, progress: impl Fn() + Sync) -> TextTable {
    let one = |(name, scene, seed): (String, Scene, u64)| {
        let ours = play(&scene, Relaying::AsNeeded, seed);
        let both = ours.is_passable.then(|| [ours, play(&scene, Relaying::Flood, seed)]);
        progress();
        (name, both)
    };
    let draw = |seed| {
        let scene = Scene::draw(seed);
        (format!("{:?}", scene.kind), scene, seed)
    };
    let set: Vec<_> = set_scenes(seeds.start).collect();
    let set: Vec<_> = set.into_par_iter().map(one).collect();
    let drawn: Vec<_> = seeds.into_par_iter().map(draw).map(one).collect();
    let all = drawn.iter().map(|(_, both)| ("All drawn".to_owned(), *both));
    let mut rows = Vec::<(String, Vec<_>)>::new();
    for (name, both) in drawn.iter().cloned().chain(all).chain(set) {
        match rows.iter_mut().find(|(known, _)| *known == name) {
            Some((_, scenes)) => scenes.push(both),
            None => rows.push((name, vec![both])),
        }
    }
    let mut grid = TextTable::new(&[
        "Ground",
        "Passable",
        "Played",
        "Flooding",
        "Hindsight",
        "Mayday",
        "Longest gap, 90 %",
        "Channel busy, and with flooding",
    ]);
    for (name, scenes) in rows {
        let passable: Vec<_> = scenes.iter().flatten().collect();
        if passable.is_empty() {
            continue;
        }
        let each =
            |figure: fn(&[Outcome; 2]) -> f64| passable.iter().copied().map(figure).collect();
        let at_rank = |figure, rank| Distribution::percentile(&each(figure), rank);
        grid.row([
            name,
            format!("{} of {}", passable.len(), scenes.len()),
            spread(each(|[ours, _]| ours.played_percent)),
            spread(each(|[_, flood]| flood.played_percent)),
            spread(each(|[ours, _]| ours.hindsight_percent)),
            spread(each(|[ours, _]| ours.mayday_percent)),
            format!("{:.0} ms", at_rank(|[ours, _]| ours.longest_gap_ms, 90.0)),
            format!(
                "{:.0} %, {:.0} %",
                at_rank(|[ours, _]| ours.busy_percent, 50.0),
                at_rank(|[_, flood]| flood.busy_percent, 50.0)
            ),
        ]);
    }
    grid
}
