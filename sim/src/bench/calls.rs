//! Alerts, emergency presses, acknowledged set-up, presence and the spread of an update.

use rayon::prelude::*;
use talkaround_config::Source;
use talkaround_protocol::api::{CallType, Command, Event};
use talkaround_provisioning::{Fleet, Revocation};
use talkaround_reports::TextTable;

use super::{
    PATIENCE, TRIALS_A_WORLD, at, give, pause_up_to, press_to_grant, shuffled, team, to_grant, took,
};
use crate::scenario::crowd;
use crate::{Air, Distribution, World, ms, secs};

const MEMBERS: usize = 16;

/// Runs trials. `prepare` gets each warmed-up world once, and `trial` gets each fork of it, with
/// the users shuffled.
fn trials(
    extra: &str,
    air: &Air,
    count: usize,
    prepare: impl Fn(&mut World) + Sync,
    trial: impl Fn(&mut World, &[usize]) -> Vec<f64> + Sync,
) -> Distribution {
    let one_world = |seed: u64| {
        let mut world = team(MEMBERS, extra, seed);
        world.set_air(air.clone());
        world.switch_all_on(ms(500));
        world.run_until(at(30.0));
        prepare(&mut world);
        world.clear_log();
        let future = |number| {
            let mut future = world.fork(seed << 20 | number);
            pause_up_to(&mut future, ms(100));
            // The first user is left out, because `prepare` uses them.
            let cast = shuffled(&mut future, 1..MEMBERS);
            trial(&mut future, &cast)
        };
        (0..count.min(TRIALS_A_WORLD) as u64).flat_map(future).collect::<Vec<_>>()
    };
    (0..count.div_ceil(TRIALS_A_WORLD) as u64)
        .into_par_iter()
        .flat_map(one_world)
        .collect::<Vec<_>>()
        .into_iter()
        .collect()
}

fn someone_talks(world: &mut World) {
    give(world, 0, Command::PRESS);
    world.run_for(secs(1));
}

/// Milliseconds until each of the others has an event that fits.
fn to_each(world: &mut World, others: usize, fits: fn(&Event) -> bool) -> Vec<f64> {
    let since = world.now();
    let mut times = Vec::new();
    world.run_to(PATIENCE * 2, |record| {
        times.extend(fits(&record.event).then(|| took(since, Some(record.at))));
        times.len() == others
    });
    times.resize(others, f64::INFINITY);
    times
}

/// The time from an alert to each member, while someone talks.
pub fn alert_ms(air: &Air, count: usize) -> Distribution {
    trials("", air, count, someone_talks, |world, cast| {
        give(world, cast[0], Command::Alert);
        to_each(world, MEMBERS - 1, |event| matches!(event, Event::Alert(_)))
    })
}

/// The time from an emergency press to its grant, while someone else talks.
pub fn emergency_press_ms(air: &Air, count: usize) -> Distribution {
    trials("", air, count, someone_talks, |world, cast| {
        give(world, cast[0], Command::Press { call_type: CallType::Emergency, group: None });
        vec![to_grant(world, cast[0])]
    })
}

/// The time from a press to its grant, when every other member must acknowledge.
pub fn acknowledged_ms(air: &Air, count: usize) -> Distribution {
    let all = format!("[groups.all.acknowledge]\nminimum = {}\ntimeout = 'never'\n", MEMBERS - 1);
    trials(&all, air, count, |_| (), |world, cast| vec![press_to_grant(world, cast[0])])
}

/// The time from installing a bundle on one handset until the last of the others has its new
/// profile.
pub fn update_ms(air: &Air, count: usize) -> Distribution {
    let source = Source {
        name: String::new(),
        text: format!("organization = 'Bench'\n{}", crowd(MEMBERS, 1)),
    };
    let fleet = Fleet::parse(&source).expect("a crowd is a valid fleet");
    trials("", air, count, someone_talks, |world, cast| {
        let lost = world.node(cast[0]).name.clone();
        let revoked = world.authority().revoke(&lost, Revocation::default());
        revoked.and_then(|()| world.issue(&fleet, cast[1])).expect("a crowd can be issued");
        to_each(world, MEMBERS - 1, |event| matches!(event, Event::ProfileUpdated { .. }))
            .split_off(MEMBERS - 2)
    })
}

/// The share of a 1 Mbit/s channel that idle handsets use, once they have met.
pub fn presence_percent(size: usize) -> f64 {
    let span = secs(60) + ms(800) * size as u32;
    let mut world = team(size, "", size as u64);
    world.set_air(Air { kbit_s: Some(1000), ..Air::default() });
    world.switch_all_on(ms(40) * size as u32);
    world.run_for(span / 2);
    let before = world.traffic().airtime[0];
    world.run_for(span);
    100.0 * (world.traffic().airtime[0] - before).div_duration_f64(span)
}

/// How often [`table`] reports progress.
pub const STEPS: usize = 12;

/// Measures each row with `count` trials.
pub fn table(count: usize, progress: impl Fn()) -> TextTable {
    let mut grid = TextTable::new(&["16 members", "Target", "Free channel", "Shared, 1 Mbit/s"]);
    type Measure = fn(&Air, usize) -> Distribution;
    let rows: [(&str, &str, Measure, f64, f64, usize); 4] = [
        ("Alert to each member, 30 % loss, 99 %", "100 ms", alert_ms, 0.3, 99.0, count),
        (
            "Emergency press to grant, 30 % loss, 99 %",
            "150 ms",
            emergency_press_ms,
            0.3,
            99.0,
            count,
        ),
        (
            "Call that all must acknowledge, 10 % loss, 95 %",
            "300 ms",
            acknowledged_ms,
            0.1,
            95.0,
            count,
        ),
        (
            "Revocation to the last member, 10 % loss, 99 %",
            "5,000 ms",
            update_ms,
            0.1,
            99.0,
            count.div_ceil(5),
        ),
    ];
    for (name, target, measure, loss, percent, count) in rows {
        let cell = |kbit_s| {
            let figure = measure(&Air { kbit_s, ..Air::lossy(loss) }, count).percentile(percent);
            progress();
            format!("{figure:.0} ms")
        };
        grid.row([name.to_owned(), target.to_owned(), cell(None), cell(Some(1000))]);
    }
    for size in [4, 16, 64, 250] {
        grid.row([
            format!("Presence with {size} handsets"),
            "2 %".to_owned(),
            "-".to_owned(),
            format!("{:.2} %", presence_percent(size)),
        ]);
        progress();
    }
    grid
}
