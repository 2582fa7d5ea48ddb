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
use self::scene::KINDS;
pub use self::scene::{Kind, Scene};
use super::{at, give};
use crate::users::{STEP, walk};
use crate::{Distribution, SPEECH, World, in_ms, ms};

/// The handsets have been on for this long before the first word.
const MET_FOR_S: f64 = 20.0;
/// The two ends take turns, and the last turn is a mayday.
const TURNS: [CallType; 4] =
    [CallType::Normal, CallType::Normal, CallType::Normal, CallType::Emergency];
/// A turn and the pause after it, in the walkers' steps.
const TURN_STEPS: u32 = 8;
const PAUSE_STEPS: u32 = 3;
const LOOKS_A_STEP: u32 = 5;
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

/// Plays the scene of each seed, and calls `progress` after each.
pub fn table(seeds: Range<u64>, progress: impl Fn() + Sync) -> TextTable {
    let one = |seed| {
        let scene = Scene::draw(seed);
        let ours = play(&scene, Relaying::AsNeeded, seed);
        let both = ours.is_passable.then(|| [ours, play(&scene, Relaying::Flood, seed)]);
        progress();
        (scene.kind, both)
    };
    let played: Vec<_> = seeds.into_par_iter().map(one).collect();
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
    for kind in KINDS.map(Some).into_iter().chain([None]) {
        let drawn = || played.iter().filter(|(drawn, _)| kind.is_none_or(|kind| kind == *drawn));
        let passable: Vec<_> = drawn().filter_map(|(_, both)| *both).collect();
        if passable.is_empty() {
            continue;
        }
        let each = |figure: fn(&[Outcome; 2]) -> f64| passable.iter().map(figure).collect();
        let at_rank = |figure, rank| Distribution::percentile(&each(figure), rank);
        grid.row([
            kind.map_or("All".to_owned(), |kind| format!("{kind:?}")),
            format!("{} of {}", passable.len(), drawn().count()),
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
