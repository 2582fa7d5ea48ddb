//! Puts the runs of a trial on one clock, although a board's time of day may be anything.
//!
//! A burst that was heard tells the offset between two handsets' own clocks. Only runs that no
//! chain of such bursts joins must trust the time of day.

use super::record::{Heard, LATEST_END_S, Run};
use crate::stats::Distribution;

/// The talker's run in which a burst was spoken, and how long after the listener's run it began.
fn tie(runs: &[Run], listener: &Run, heard: &Heard) -> Option<(usize, f64)> {
    if heard.figures.packets == 0 {
        return None;
    }
    let talkers_clock_s = listener.began_uptime_s()? - heard.figures.transit_ms / 1000.0;
    let candidate = |(index, run): (usize, &Run)| {
        let later_s = run.began_uptime_s()? - talkers_clock_s;
        let fits = (0.0..=run.end_s() + LATEST_END_S).contains(&(heard.at_s - later_s));
        let doubt_s = (run.began_unix_s()? - listener.began_unix_s()? - later_s).abs();
        (run.user == heard.talker && fits).then_some((index, later_s, doubt_s))
    };
    // A handset that was restarted has several runs with the same readings of its clock.
    let best = runs.iter().enumerate().filter_map(candidate).min_by(|a, b| a.2.total_cmp(&b.2));
    best.map(|(index, later_s, _)| (index, later_s))
}

/// When each run began, in seconds on a common clock.
pub(super) fn starts_s(runs: &[Run]) -> Vec<f64> {
    let mut ties = vec![Vec::new(); runs.len()];
    for (listener, run) in runs.iter().enumerate() {
        for (talker, later_s) in run.heard.iter().filter_map(|heard| tie(runs, run, heard)) {
            ties[listener].push((talker, later_s));
            ties[talker].push((listener, -later_s));
        }
    }
    let mut starts: Vec<Option<f64>> = vec![None; runs.len()];
    for root in 0..runs.len() {
        if starts[root].is_some() {
            continue;
        }
        starts[root] = Some(0.0);
        let mut set = vec![(root, 0.0)];
        let mut done = 0;
        while let Some(&(known, start_s)) = set.get(done) {
            for &(other, later_s) in &ties[known] {
                if starts[other].is_none() {
                    starts[other] = Some(start_s + later_s);
                    set.push((other, start_s + later_s));
                }
            }
            done += 1;
        }
        // The median is right as long as most of the set's computers know the time.
        let origins: Distribution = set
            .iter()
            .filter_map(|(index, start_s)| Some(runs[*index].began_unix_s()? - start_s))
            .collect();
        let origin_s = origins.sorted().get(origins.sorted().len() / 2).copied().unwrap_or(0.0);
        set.iter().for_each(|(index, start_s)| starts[*index] = Some(origin_s + start_s));
    }
    starts.into_iter().flatten().collect()
}
