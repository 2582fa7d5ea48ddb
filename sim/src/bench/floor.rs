//! The floor, on the scenarios in which NIST's model of the standard was measured.
//!
//! The channel has 2 ms of delay, independent loss and no collisions, and speech is 60 octets every
//! 20 ms. Someone talks from 1 s to 1.5 s, loss starts at 2 s, and the event comes between 60 and
//! 120 s. A talker has pressed about 1 s before it.

use std::collections::BTreeMap;

use rand::RngExt;
use rayon::prelude::*;
use talkaround_protocol::api::{Command, Event};
use talkaround_reports::TextTable;

use super::{
    PATIENCE, TRIALS_A_WORLD, at, give, pause_up_to, press_to_grant, run_while_not, shuffled, team,
    to_grant, took,
};
use crate::{Air, Distribution, World, in_ms, ms, secs};

/// One thing that is measured of the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    ColdCall,
    IdleFloor,
    Override,
    HandOver,
    LateSpeech,
    LateDetails,
    Healed,
    HealedSeparateCalls,
    TalkerDies,
    PressAfterDeath,
    /// The overlap of two grants, which is zero in most trials.
    ContentionOfTwo,
    ContentionOfFour,
    /// The number of listeners who do not hear a granted talker.
    Deaf,
}

type Samples = Vec<(Measure, f64)>;

/// A world at the time of the event. `apart` are out of everyone else's range from `apart_from_s`.
fn warmed(size: usize, loss: f64, seed: u64, call_first: bool, apart: (&[usize], f64)) -> World {
    // The last user has the higher priority, and takes part only in the override.
    let mut world = team(size, "priority = 200\n", seed);
    world.place((0..size).map(|who| (who, [who as f64, 0.0])));
    let (apart, apart_from_s) = apart;
    if apart_from_s == 0.0 {
        world.partition(&[apart]);
    }
    world.switch_all_on(ms(500));
    if call_first {
        let who =
            shuffled(&mut world, 0..size).into_iter().find(|who| !apart.contains(who)).unwrap_or(0);
        world.run_until(at(1.0));
        give(&mut world, who, Command::PRESS);
        world.run_until(at(1.5));
        give(&mut world, who, Command::Release);
    }
    world.run_until(at(2.0));
    world.set_air(Air::lossy(loss));
    world.partition(&[apart]);
    let event_s = world.rng().random_range(59.0..119.0);
    world.run_until(at(event_s));
    world.clear_log();
    world
}

fn deaf(world: &mut World, talker: usize) -> (Measure, f64) {
    let name = world.node(talker).name.clone();
    let since = world.now();
    let hears = |world: &World, who: usize| {
        world.node(who).first_words.last().is_some_and(|(at, whose)| *at >= since && *whose == name)
    };
    let count = |world: &World| {
        (0..world.size())
            .filter(|who| *who != talker && world.is_on(*who) && !hears(world, *who))
            .count()
    };
    let until = since + secs(1);
    while count(world) > 0 && world.now() < until {
        world.run_for(ms(20));
    }
    (Measure::Deaf, count(world) as f64)
}

fn contend(world: &mut World, users: usize) -> f64 {
    // The user of higher priority joins in only where there are not enough others.
    let equals = (world.size() - 1).max(users);
    let mut presses: Vec<_> = shuffled(world, 0..equals)
        .into_iter()
        .take(users)
        .map(|who| (world.now() + ms(20).mul_f64(world.rng().random()), who))
        .collect();
    presses.sort();
    for (at, who) in &presses {
        world.run_until(*at);
        give(world, *who, Command::PRESS);
    }
    let answered = |world: &World, wanted: fn(&Event) -> bool| {
        presses
            .iter()
            .filter(|(_, who)| {
                world.log().iter().any(|record| record.who == *who && wanted(&record.event))
            })
            .count()
    };
    let lost: fn(&Event) -> bool = |event| {
        matches!(
            event,
            Event::FloorQueued { .. } | Event::FloorRevoked { .. } | Event::FloorDenied { .. }
        )
    };
    let until = world.now() + PATIENCE;
    while answered(world, lost) < users - 1 && world.now() < until {
        world.run_for(ms(10));
    }
    let mut holders = 0;
    let mut since = world.now();
    let mut overlap = 0.0;
    for record in world.log() {
        match record.event {
            Event::FloorGranted { .. } => {
                (holders, since) = (holders + 1, if holders == 1 { record.at } else { since })
            }
            Event::FloorRevoked { .. } => {
                (holders, overlap) = (
                    holders - 1,
                    if holders == 2 { in_ms(record.at - since).max(0.001) } else { overlap },
                )
            }
            _ => {}
        }
    }
    if holders == 1 { overlap } else { f64::INFINITY }
}

/// Runs `trial` on `count` forks of a world, each from a slightly different moment.
fn futures(
    world: &World,
    trials: usize,
    samples: &mut Samples,
    trial: impl Fn(&mut World) -> Samples,
) {
    let base = world.now().as_micros();
    for number in 0..trials as u64 {
        let mut future = world.fork(base ^ number << 40);
        pause_up_to(&mut future, ms(100));
        samples.extend(trial(&mut future));
        assert_eq!(future.violations(), [""; 0]);
    }
}

fn talking(world: &World, talkers: &[usize], queued: Option<usize>) -> World {
    let mut world = world.fork(world.now().as_micros());
    for who in talkers {
        pause_up_to(&mut world, ms(100));
        give(&mut world, *who, Command::PRESS);
    }
    world.run_for(ms(450));
    queued.into_iter().for_each(|who| give(&mut world, who, Command::PRESS));
    world.run_for(ms(450));
    world.clear_log();
    world
}

fn one_world(size: usize, loss: f64, seed: u64, trials: usize) -> Samples {
    let mut samples = Vec::new();
    let chief = size - 1;
    let anyone = |world: &mut World| world.rng().random_range(..size);
    let timed_press = |measure| {
        move |world: &mut World, who| vec![(measure, press_to_grant(world, who)), deaf(world, who)]
    };
    let cold = warmed(size, loss, seed, false, (&[], 0.0));
    futures(&cold, trials, &mut samples, |world| {
        let who = anyone(world);
        timed_press(Measure::ColdCall)(world, who)
    });

    let mut warm = warmed(size, loss, seed + 1, true, (&[], 0.0));
    let [talker, next, ..] = shuffled(&mut warm, 0..chief)[..] else { return samples };
    futures(&warm, trials, &mut samples, |world| {
        let who = anyone(world);
        timed_press(Measure::IdleFloor)(world, who)
    });
    futures(&warm, trials, &mut samples, |world| {
        vec![(Measure::ContentionOfTwo, contend(world, 2))]
    });
    let mut equals = warm.fork(seed);
    if size == 4 {
        equals = team(size, "", seed);
        equals.switch_all_on(ms(500));
        equals.set_air(Air::lossy(loss));
        equals.run_until(warm.now());
        equals.clear_log();
    }
    futures(&equals, trials, &mut samples, |world| {
        vec![(Measure::ContentionOfFour, contend(world, 4))]
    });
    let alone = talking(&warm, &[talker], None);
    futures(&alone, trials, &mut samples, |world| timed_press(Measure::Override)(world, chief));
    futures(&alone, trials, &mut samples, |world| {
        world.crash(talker);
        world.run_for(ms(100));
        timed_press(Measure::PressAfterDeath)(world, next)
    });
    let with_queue = talking(&warm, &[talker], Some(next));
    futures(&with_queue, trials, &mut samples, |world| {
        give(world, talker, Command::Release);
        vec![(Measure::HandOver, to_grant(world, next)), deaf(world, next)]
    });
    futures(&with_queue, trials, &mut samples, |world| {
        world.crash(talker);
        vec![(Measure::TalkerDies, to_grant(world, next)), deaf(world, next)]
    });

    futures(
        &talking(&warmed(size, loss, seed + 2, true, (&[next], 0.0)), &[talker], None),
        trials,
        &mut samples,
        |world| {
            let since = world.now();
            world.partition(&[]);
            let located = |world: &World| {
                world.log().iter().find(|record| record.who == next && matches!(&record.event, Event::Talker(talker) if talker.location.is_some())).map(|record| record.at)
            };
            run_while_not(world, PATIENCE, |world| {
                !world.node(next).first_words.is_empty() && located(world).is_some()
            });
            vec![
                (
                    Measure::LateSpeech,
                    took(since, world.node(next).first_words.first().map(|(at, _)| *at)),
                ),
                (Measure::LateDetails, took(since, located(world))),
            ]
        },
    );
    let half: Vec<usize> = [next]
        .into_iter()
        .chain((0..size).filter(|who| ![talker, next].contains(who)))
        .take(size / 2)
        .collect();
    for (measure, one_call) in [(Measure::Healed, true), (Measure::HealedSeparateCalls, false)] {
        futures(
            &talking(&warmed(size, loss, seed + 3, one_call, (&half, 2.0)), &[talker, next], None),
            trials,
            &mut samples,
            |world| {
                world.partition(&[]);
                vec![(
                    measure,
                    took(
                        world.now(),
                        world.run_to(PATIENCE, |record| {
                            matches!(record.event, Event::FloorRevoked { .. })
                        }),
                    ),
                )]
            },
        );
    }
    samples
}

/// Takes at least `trials` samples of each measure.
pub fn measure(
    size: usize,
    loss: f64,
    trials: usize,
    progress: &(impl Fn() + Sync),
) -> BTreeMap<Measure, Distribution> {
    let run = |index: usize| {
        let samples = one_world(
            size,
            loss,
            (size * 1_000_000 + index * 4) as u64,
            trials.min(TRIALS_A_WORLD),
        );
        progress();
        samples
    };
    let mut samples: Samples =
        (0..trials.div_ceil(TRIALS_A_WORLD)).into_par_iter().flat_map(run).collect();
    samples.sort_by_key(|(measure, _)| *measure);
    samples
        .chunk_by(|a, b| a.0 == b.0)
        .map(|same| (same[0].0, same.iter().map(|(_, value)| *value).collect()))
        .collect()
}

const SIZES: [usize; 3] = [4, 16, 64];

/// How often [`table`] reports progress.
pub fn steps(trials: usize) -> usize {
    2 * SIZES.len() * trials.div_ceil(TRIALS_A_WORLD)
}

/// Measures each cell with at least `trials` trials.
pub fn table(trials: usize, progress: impl Fn() + Sync) -> TextTable {
    use Measure::*;
    let results = SIZES.map(|size| [0.0, 0.3].map(|loss| measure(size, loss, trials, &progress)));
    let p95: fn(&Distribution) -> String = |samples| format!("{:.0}", samples.percentile(95.0));
    let share: fn(&Distribution) -> String = |samples| {
        format!(
            "{:.1} %",
            100.0 * samples.sorted().iter().filter(|overlap| **overlap > 0.0).count() as f64
                / samples.sorted().len() as f64
        )
    };
    let worst: fn(&Distribution) -> String = |samples| format!("{:.0}", samples.percentile(100.0));
    let rows = [
        ("Cold call: press to grant", "150 / 150", "40 / 60", ColdCall, p95),
        ("Idle floor: press to grant", "120 / 120", "30 / 60", IdleFloor, p95),
        ("Override: press to grant", "4 / 120", "4 / 60", Override, p95),
        ("Hand-over to the queue", "2 / 162", "2 / 60", HandOver, p95),
        ("Late entry: to first speech", "8,700 / 18,500", "25 / 70", LateSpeech, p95),
        ("Late entry: to details and location", "not sent", "250 / 350", LateDetails, p95),
        ("Partition healed: to one talker", "29,100 / 29,100", "40 / 100", Healed, p95),
        ("The same, with separate calls", "9,400 / 19,100", "40 / 100", HealedSeparateCalls, p95),
        ("Talker dies: to the queued user's grant", "4,121 / 4,120", "600 / 600", TalkerDies, p95),
        ("Talker dies: a press 100 ms later, to grant", "220 / 220", "-", PressAfterDeath, p95),
        ("Two contend: trials with two grants", "0 / 5.4 %", "- / 1 %", ContentionOfTwo, share),
        ("Two contend: longest overlap", "0 / 30,000", "- / 250", ContentionOfTwo, worst),
        ("Four contend: trials with two grants", "0 / 6.4 %", "- / 1 %", ContentionOfFour, share),
        ("Four contend: longest overlap", "0 / 30,000", "- / 250", ContentionOfFour, worst),
        (
            "Deaf listeners 1 s after a grant, in the worst trial",
            "0 / 23 to 29 %",
            "0 / 0",
            Deaf,
            worst,
        ),
    ];
    let mut grid = TextTable::new(&[
        "No loss / 30 % loss, ms",
        "Standard",
        "Target",
        "4 handsets",
        "16",
        "64",
    ]);
    for (name, standard, target, measure, show) in rows {
        let cells = results.iter().map(|[clean, lossy]| {
            format!("{} / {}", show(&clean[&measure]), show(&lossy[&measure]))
        });
        grid.row([name, standard, target].map(str::to_owned).into_iter().chain(cells));
    }
    grid
}
